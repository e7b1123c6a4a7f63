"""The distribution of a sum under a copula, and those that a `ConvolutionAR` implies."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad
from scipy.special import log_ndtr, ndtr

from bayescop.distributions.base import as_points, unpack
from bayescop.distributions.convolution_ar import as_process, checked_log_densities, unpack_process
from bayescop.distributions.convolution_grid import warn_of_grid
from bayescop.distributions.functions import as_bivariate, to_logits
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.special.quadrature import gauss_panels

_REACH = 8.0
_FINER = 4
"""The values at which a cdf is wanted need not be a series, whose changes would set the grid."""


def _sum_cdf(pair: Bivariate, given: Tensor, other: Tensor, y: Tensor) -> Tensor:
    """Integrate over the quantiles of `given`, along a new first axis."""
    shares, weights = (x.reshape(-1, *[1] * y.ndim) for x in gauss_panels(1024))
    z = _REACH * (2 * shares - 1)
    log_p = pm.logcdf(other, y - pm.icdf(given, ndtr(z), warn_rvs=False), warn_rvs=False)
    inside = (log_p > -700) & (log_p < -1e-300)
    safe = pt.switch(inside, log_p, -1.0)
    h = pt.sigmoid(pair.hfunc(as_float(log_ndtr(z) - log_ndtr(-z)), safe - pt.log1mexp(safe)))
    weights = weights * np.exp(-(z**2) / 2)
    return pt.sum(weights / weights.sum() * pt.switch(inside, h, log_p > -1), axis=0)


def c_convolution(copula: Tensor, first: Tensor, second: Tensor, y: Tensor) -> Tensor:
    """Return P(X + Y <= y), where X and Y have these margins and this copula.

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
    first, second : ``.dist()``
        Continuous PyMC distributions with ``logcdf`` and ``icdf``.
    y : tensor_like of float

    Notes
    -----
    This is equation 1.1 of Cherubini and Gobbi (2013), on 4,096 nodes. The error is absolute:
    below 1e-9 for smooth margins, and about 1e-6 where a density jumps.

    Examples
    --------
    >>> bc.c_convolution(bc.Clayton.dist(tau=0.5), pm.Normal.dist(), pm.Normal.dist(), -3.0).eval()
    """
    pair, (op, params) = as_bivariate(copula), unpack(copula)
    y = as_float(y)
    y = pt.shape_padleft(y, max(y.ndim, copula.ndim - 1, first.ndim, second.ndim) - y.ndim)
    # The integrand is smooth in the margin that is narrower.
    widths = [
        pm.icdf(x, 0.75, warn_rvs=False) - pm.icdf(x, 0.25, warn_rvs=False) for x in (first, second)
    ]
    both = _sum_cdf(pair, first, second, y), _sum_cdf(pair.transposed(), second, first, y)
    return op.checked(pt.switch(widths[0] <= widths[1], *both), *params)


def marginal_cdf(process: Tensor, y: Tensor) -> Tensor:
    """Return F_t(y_t) under a `ConvolutionAR`, for values y_1, y_2, ... along a last axis.

    Parameters
    ----------
    process : a `ConvolutionAR` ``.dist()``
    y : tensor_like of float, shape (..., steps)

    Examples
    --------
    >>> process = bc.ConvolutionAR.dist(bc.Frank.dist(tau=-0.2), sigma=1.0, steps=3)
    >>> bc.marginal_cdf(process, [0.3, -0.4, 0.9]).eval()
    """
    return pt.sigmoid(as_process(process).levels(pt.atleast_1d(as_float(y)), _FINER))


def logp_by_step(process: Tensor, y: Tensor) -> Tensor:
    """Return the log-density of each value given those before it, under a `ConvolutionAR`.

    The values y_1, y_2, ... lie along a last axis, and the results sum to ``pm.logp``. `process` is
    a ``.dist()``, or a model's variable: in a ``pm.Deterministic``, this is then the pointwise
    log-likelihood that ``az.loo`` needs.

    Parameters
    ----------
    process : a `ConvolutionAR`
    y : tensor_like of float, shape (..., steps)

    Examples
    --------
    >>> process = bc.ConvolutionAR.dist(bc.Frank.dist(tau=-0.2), sigma=1.0, steps=3)
    >>> bc.logp_by_step(process, [0.3, -0.4, 0.9]).eval()
    """
    return checked_log_densities(as_process(process), pt.atleast_1d(as_float(y)))


def implied_copula(process: Tensor, t: int, u: Tensor) -> tuple[Tensor, Tensor]:
    """Return the cdf and the log-density of the copula of (Y_{t-1}, Y_t) under a `ConvolutionAR`.

    `t` is 2 or more, and `u` has the shape (..., 2). The log-density has no gradient.

    Parameters
    ----------
    process : a `ConvolutionAR` ``.dist()``
    t : int
        The step.
    u : tensor_like of float, shape (..., 2)

    Examples
    --------
    >>> process = bc.ConvolutionAR.dist(bc.Frank.dist(tau=-0.2), sigma=1.0, steps=3)
    >>> cdf, log_density = bc.implied_copula(process, 3, [0.2, 0.4])
    """
    if not isinstance(t, int | np.integer) or t < 2:
        raise ValueError(f"t must be a whole number, 2 or more, not {t!r}")
    u, own = as_points(u, 2), as_process(process)
    inside = pt.all((u > 0) & (u < 1), axis=-1)
    x = to_logits(pt.switch(inside[..., None], u, 0.5))
    log_density = pt.switch(inside, own.copula_log_density(t, x), -np.inf)
    cdf = pt.switch(inside, own.copula_cdf(t, x), pt.clip(u, 0, 1).prod(axis=-1))
    return cdf, undefined_grad(log_density)


def check_grid(process: Tensor, y: Tensor) -> float:
    """Return the discretisation error of a series' log-likelihood under a `ConvolutionAR`.

    It is the change when the resolution doubles. The parameters must be fixed: for your own model,
    use posterior draws. ``pm.logp`` runs this check when all is fixed, and ``bc.fit`` always does.

    Parameters
    ----------
    process : a `ConvolutionAR` ``.dist()``
    y : tensor_like of float, shape (..., steps)

    Warns
    -----
    GridWarning
        If the error is above 0.1, or the series leaves the grid.

    Examples
    --------
    >>> process = bc.ConvolutionAR.dist(bc.Frank.dist(tau=-0.2), sigma=1.0, steps=3)
    >>> bc.check_grid(process, [0.3, -0.4, 0.9])
    """
    return warn_of_grid(*unpack_process(process), as_float(np.asarray(y, dtype=float)))
