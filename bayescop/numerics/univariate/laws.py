"""The cdfs of PyMC's distributions as logits, and their inverses where these are closed.

PyMC's own round to 0 or 1 in the tails, and several have no usable gradient in their shapes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN
from bayescop.numerics.families.studentt import scaled_score, sine_and_level
from bayescop.numerics.special.logs import (
    Tensor,
    at_least,
    at_most,
    log_add,
    log_neglog,
    logit,
    logit_from_log_neglog,
    sign,
)
from bayescop.numerics.special.student import score, score_logit
from bayescop.numerics.univariate.incomplete import beta_logit, gamma_logit
from bayescop.numerics.univariate.margin import Law

Formula = Callable[..., Tensor]


def between_ends(below: Tensor, above: Tensor, y: Tensor, safe: Tensor, f: Formula) -> Tensor:
    """Return f(y), or an open end where `y` is below or above the support."""
    inside = f(pt.switch(below | above, safe, y))
    return pt.switch(below, -OPEN, pt.switch(above, OPEN, inside))


def positive(y: Tensor, f: Formula) -> Tensor:
    """Return f(log y) on the positive half-line."""
    return between_ends(y <= 0, np.False_, y, 1.0, lambda y: f(pt.log(y)))


def counts(k: Tensor, f: Formula, most: Tensor = np.inf) -> Tensor:
    return between_ends(k < 0, k >= most, k, 0.0, f)


def _unit(y: Tensor, f: Formula) -> Tensor:
    return between_ends(y <= 0, y >= 1, y, 0.5, lambda y: f(logit(y)))


def from_hazard(log_hazard: Tensor) -> Tensor:
    """Return the logit of 1 - exp(-H), for the log of the cumulative hazard H."""
    return -logit_from_log_neglog(log_hazard)


def _within(x: Tensor, limit: float) -> Tensor:
    return at_least(at_most(x, np.float64(limit)), np.float64(-limit))


def t_logit(t: Tensor, nu: Tensor) -> Tensor:
    ratio = _within(t / pt.sqrt(nu), 1e150)
    return score_logit(scaled_score(ratio, 0.0) * pt.sqrt(nu), nu)


def t_quantile(x: Tensor, nu: Tensor) -> Tensor:
    sine, level = sine_and_level(x, nu)
    return pt.sqrt(nu) * sine * pt.exp(level)


def _normal(z: Tensor) -> Tensor:
    return score_logit(_within(z, 1e50))


def _laplace(z: Tensor) -> Tensor:
    return z + sign(z) * pt.log(2 - pt.exp(-sign(z) * z))


def _half_t(y: Tensor, nu: Tensor, sigma: Tensor) -> Tensor:
    return positive(y, lambda log: beta_logit(0.5, nu / 2, 2 * (log - pt.log(sigma)) - pt.log(nu)))


def _wald(y: Tensor, mu: Tensor, lam: Tensor, alpha: Tensor) -> Tensor:
    """PyMC 5's own cdf takes 1 / lam for lam."""

    def logit(log: Tensor) -> Tensor:
        half, scale = _within(log - pt.log(mu), 200.0) / 2, 2 * pt.sqrt(lam / mu)
        first = _normal(scale * pt.sinh(half))
        second = 2 * lam / mu - pt.softplus(_normal(scale * pt.cosh(half)))
        rest = pt.log(-pt.expm1(-at_least(-second - pt.softplus(first), 1e-15)))
        return log_add(-pt.softplus(-first), second) + pt.softplus(first) - rest

    return positive(y - alpha, logit)


def _kumaraswamy(x: Tensor, a: Tensor, b: Tensor) -> Tensor:
    power = logit_from_log_neglog(pt.log(a) + log_neglog(x))
    return from_hazard(pt.log(b) + log_neglog(-power))


def _binomial(k: Tensor, n: Tensor, p: Tensor) -> Tensor:
    def inner(k: Tensor) -> Tensor:
        return between_ends(
            p >= 1, p <= 0, p, 0.5, lambda p: -beta_logit(k + 1, at_least(n - k, 1), logit(p))
        )

    return counts(k, inner, n)


def _poisson(k: Tensor, mu: Tensor) -> Tensor:
    return counts(k, lambda k: -positive(mu, lambda log: gamma_logit(k + 1, log)))


_FORMULAS: dict[Any, tuple[Formula, Formula | None]] = {
    pm.Normal: (lambda y, mu, s: _normal((y - mu) / s), lambda x, mu, s: mu + s * score(x)),
    pm.Wald: (_wald, None),
    pm.LogNormal: (
        lambda y, mu, s: positive(y, lambda log: _normal((log - mu) / s)),
        lambda x, mu, s: pt.exp(mu + s * score(x)),
    ),
    pm.StudentT: (
        lambda y, nu, mu, s: t_logit((y - mu) / s, nu),
        lambda x, nu, mu, s: mu + s * t_quantile(x, nu),
    ),
    pm.Cauchy: (
        lambda y, mu, s: t_logit((y - mu) / s, 1.0),
        lambda x, mu, s: mu + s * t_quantile(x, 1.0),
    ),
    pm.Logistic: (lambda y, mu, s: (y - mu) / s, lambda x, mu, s: mu + s * x),
    pm.Laplace: (
        lambda y, mu, s: _laplace((y - mu) / s),
        lambda x, mu, s: mu + s * sign(x) * (pt.softplus(pt.abs(x)) - np.log(2)),
    ),
    pm.Gumbel: (
        lambda y, mu, s: logit_from_log_neglog((mu - y) / s),
        lambda x, mu, s: mu - s * log_neglog(x),
    ),
    pm.Moyal: (lambda y, mu, s: -gamma_logit(0.5, (mu - y) / s - np.log(2)), None),
    pm.SkewStudentT: (
        lambda y, a, b, mu, s: beta_logit(a, b, 2 * pt.arcsinh((y - mu) / s / pt.sqrt(a + b))),
        None,
    ),
    pm.Exponential: (
        lambda y, s: positive(y / s, from_hazard),
        lambda x, s: s * pt.softplus(x),
    ),
    pm.Weibull: (
        lambda y, a, s: positive(y / s, lambda log: from_hazard(a * log)),
        lambda x, a, s: s * pt.exp(log_neglog(-x) / a),
    ),
    pm.Pareto: (
        lambda y, a, m: positive((y - m) / m, lambda z: from_hazard(pt.log(a) + log_neglog(-z))),
        lambda x, a, m: m * pt.exp(pt.softplus(x) / a),
    ),
    pm.Gamma: (lambda y, a, s: positive(y, lambda log: gamma_logit(a, log - pt.log(s))), None),
    pm.InverseGamma: (
        lambda y, a, s: positive(y, lambda log: -gamma_logit(a, pt.log(s) - log)),
        None,
    ),
    pm.HalfNormal: (
        lambda y, mu, s: positive((y - mu) / s, lambda z: gamma_logit(0.5, 2 * z - np.log(2))),
        None,
    ),
    pm.HalfStudentT: (_half_t, None),
    pm.HalfCauchy: (lambda y, s: _half_t(y, np.float64(1), s), None),
    pm.Uniform: (
        lambda y, a, b: between_ends(
            y <= a, y >= b, y, (a + b) / 2, lambda y: pt.log(y - a) - pt.log(b - y)
        ),
        lambda x, a, b: a + (b - a) * pt.sigmoid(x),
    ),
    pm.Beta: (lambda y, a, b: _unit(y, lambda x: beta_logit(a, b, x)), None),
    pm.Kumaraswamy: (lambda y, a, b: _unit(y, lambda x: _kumaraswamy(x, a, b)), None),
    pm.Poisson: (_poisson, None),
    pm.NegativeBinomial: (
        lambda k, n, p: counts(k, lambda k: _unit(p, lambda x: beta_logit(n, k + 1, x))),
        None,
    ),
    pm.Binomial: (_binomial, None),
    pm.Geometric: (
        lambda k, p: positive(k, lambda log: _unit(p, lambda x: from_hazard(log + log_neglog(-x)))),
        None,
    ),
    pm.DiscreteWeibull: (
        lambda k, q, b: positive(k + 1, lambda log: from_hazard(b * log + pt.log(-pt.log(q)))),
        None,
    ),
    pm.DiscreteUniform: (
        lambda k, a, b: between_ends(
            k < a, k >= b, k, a - 0.5, lambda k: pt.log(k - a + 1) - pt.log(b - k)
        ),
        lambda x, a, b: a + pt.minimum(pt.floor((b - a + 1) * pt.sigmoid(x)), b - a),
    ),
}
FORMULAS = {distribution.rv_type: formulas for distribution, formulas in _FORMULAS.items()}
"""By class of random variables. The parameters are the random variable's own."""


def _possible(log_mass: Tensor, valid: Tensor) -> Tensor:
    logp = pt.switch(log_mass < -FARTHEST, -np.inf, log_mass)
    return check_parameters(logp, valid, msg="probabilities from 0 to 1 that sum to 1")


BINARY = Law(
    lambda y, x: _possible(
        pt.switch((y < 0) | (y > 1), -OPEN, -pt.softplus((1 - 2 * y) * x)), ~pt.isnan(x)
    ),
    lambda k, x: counts(k, lambda k: -x, 1),
    lambda x, odds: (x > -odds).astype("float64"),
    (0,),
    True,
)
"""Its parameter is the logit of a 1."""


def _part(logs: Tensor, compare: Formula, k: Tensor) -> Tensor:
    chosen = compare(pt.arange(logs.shape[-1]), k[..., None])
    return log_sum(pt.switch(chosen, logs, -OPEN))


def _finite_quantile(x: Tensor, logs: Tensor) -> Tensor:
    below = pt.cumsum(pt.exp(logs), axis=-1)
    return pt.sum(below < pt.sigmoid(x)[..., None] * below[..., -1, None], axis=-1).astype(
        "float64"
    )


FINITE = Law(
    lambda y, logs: _possible(_part(logs, pt.eq, y), pt.abs(log_sum(logs)) < 1e-6),
    lambda k, logs: _part(logs, pt.le, k) - _part(logs, pt.gt, k),
    _finite_quantile,
    (1,),
    True,
)
"""Its parameter is the log of the masses at 0, 1, 2, ..., with -OPEN for none."""
