"""The formulas of the margins that this package adds to PyMC's."""

from functools import partial

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescop.numerics.special.logs import Tensor, log_neglog, logit_from_log_neglog, sign
from bayescop.numerics.univariate.incomplete import generalized_poisson_logit
from bayescop.numerics.univariate.laws import (
    Formula,
    between_ends,
    counts,
    from_hazard,
    positive,
    t_logit,
    t_quantile,
)
from bayescop.numerics.univariate.margin import Law


def _through_zero(w: Tensor, exact: Formula, series: list[float]) -> Tensor:
    """Return exact(w) / w, by its series near 0."""
    small = pt.abs(w) < 1e-3
    near, far, total = pt.switch(small, w, 0.0), pt.switch(small, 1.0, w), 0.0
    for coefficient in series[::-1]:
        total = total * near + np.float64(coefficient)
    return pt.switch(small, total, exact(far) / far)


def _bent(z: Tensor, xi: Tensor) -> Tensor:
    """Return log(1 + xi z) / xi."""
    return z * _through_zero(xi * z, pt.log1p, [1, -1 / 2, 1 / 3, -1 / 4, 1 / 5])


def _straightened(w: Tensor, xi: Tensor) -> Tensor:
    """Invert `_bent`."""
    return w * _through_zero(xi * w, pt.expm1, [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120])


def _lomax_density(y: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    logp = pt.log(alpha / scale) - (alpha + 1) * pt.log1p(pt.switch(y < 0, 0.0, y) / scale)
    logp = pt.switch(y < 0, -np.inf, logp)
    return check_parameters(logp, alpha > 0, scale > 0, msg="alpha > 0, scale > 0")


def _from_cumulative_hazard(h: Tensor) -> Tensor:
    return h + pt.log(-pt.expm1(-h) + np.float64(5e-324))


def _lomax_logit(y: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    hazard = alpha * pt.log1p(pt.switch(y < 0, 0.0, y) / scale)
    return between_ends(y <= 0, np.False_, hazard, 1.0, _from_cumulative_hazard)


LOMAX = Law(
    _lomax_density,
    _lomax_logit,
    lambda x, alpha, scale: scale * pt.expm1(pt.softplus(x) / alpha),
    (0, 0),
)


def _extreme_density(y: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor, maxima: bool) -> Tensor:
    z = (y - mu) / sigma
    outside = (xi * z <= -1) | (np.False_ if maxima else z < 0)
    w = _bent(pt.switch(outside, 0.0, z), xi)
    logp = -pt.log(sigma) - (1 + xi) * w - (pt.exp(-w) if maxima else 0.0)
    return check_parameters(pt.switch(outside, -np.inf, logp), sigma > 0, msg="sigma > 0")


def _gev_logit(y: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    z = (y - mu) / sigma
    below, above = ((xi * z <= -1) & side for side in (z < 0, z > 0))
    return between_ends(below, above, z, 0.0, lambda z: logit_from_log_neglog(-_bent(z, xi)))


def _pareto_logit(y: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    z = (y - mu) / sigma
    return between_ends(
        np.False_, (xi * z <= -1) & (z > 0), z, 0.0,
        lambda z: positive(_bent(pt.switch(z < 0, 0.0, z), xi), from_hazard),
    )  # fmt: skip


GEV = Law(
    partial(_extreme_density, maxima=True),
    _gev_logit,
    lambda x, mu, sigma, xi: mu + sigma * _straightened(-log_neglog(x), xi),
    (0, 0, 0),
)
GENERALIZED_PARETO = Law(
    partial(_extreme_density, maxima=False),
    _pareto_logit,
    lambda x, mu, sigma, xi: mu + sigma * _straightened(pt.softplus(x), xi),
    (0, 0, 0),
)


def _skew_frame(nu: Tensor, lam: Tensor, mu: Tensor, sigma: Tensor) -> tuple[Tensor, ...]:
    """Return the mode, the mean scale of the two halves of a t, and the log of the t's peak."""
    log_peak = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2
    shift = 4 * lam * pt.exp(log_peak) * nu / (nu - 1)
    scale = sigma / pt.sqrt((1 + 3 * lam**2) * nu / (nu - 2) - shift**2)
    return mu - scale * shift, scale, log_peak


def _skew_density(y: Tensor, nu: Tensor, lam: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    mode, scale, log_peak = _skew_frame(nu, lam, mu, sigma)
    t = (y - mode) / (scale * (1 + sign(y - mode) * lam))
    logp = log_peak - pt.log(scale) - (nu + 1) / 2 * pt.log1p(t**2 / nu)
    valid = nu > 2, pt.abs(lam) < 1, sigma > 0
    return check_parameters(logp, *valid, msg="nu > 2, -1 < lam < 1, sigma > 0")


def _scaled_tail(x: Tensor, side: Tensor, factor: Tensor) -> Tensor:
    """Return the logit at which the tail on this side is `factor` times that at the logit `x`."""
    log_tail = pt.log(factor) - pt.softplus(side * x)
    return side * (pt.log1p(-pt.exp(log_tail)) - log_tail)


def _skew_logit(y: Tensor, nu: Tensor, lam: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    mode, scale, _ = _skew_frame(nu, lam, mu, sigma)
    side = sign(y - mode)
    return _scaled_tail(t_logit((y - mode) / scale / (1 + side * lam), nu), side, 1 + side * lam)


def _skew_quantile(x: Tensor, nu: Tensor, lam: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    mode, scale, _ = _skew_frame(nu, lam, mu, sigma)
    side = sign(x + 2 * pt.arctanh(lam))
    t = t_quantile(_scaled_tail(x, side, 1 / (1 + side * lam)), nu)
    return mode + scale * (1 + side * lam) * t


SKEW_T = Law(_skew_density, _skew_logit, _skew_quantile, (0, 0, 0, 0))


def _poisson_density(y: Tensor, mu: Tensor, lam: Tensor) -> Tensor:
    k, theta = pt.switch(y < 0, 0.0, y), mu * (1 - lam)
    logp = pt.log(theta) + (k - 1) * pt.log(theta + lam * k) - theta - lam * k - pt.gammaln(k + 1)
    valid = mu > 0, lam >= 0, lam < 1
    return check_parameters(pt.switch(y < 0, -np.inf, logp), *valid, msg="mu > 0, 0 <= lam < 1")


GENERALIZED_POISSON = Law(
    _poisson_density,
    lambda k, mu, lam: counts(k, lambda k: generalized_poisson_logit(mu * (1 - lam), lam, k)),
    None,
    (0, 0),
    True,
)
