"""Draw a frailty given its parent's, in log space: frailties overflow long before tau is 0.99.

Every draw takes a bounded expected time. The laws are those of Mai and Scherer (2017), chapter 2.
"""

import math

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.special.counts import log_poisson, log_sibuya_sum, log_tilted_sibuya_sum
from bayescop.numerics.special.stable import log_gamma, log_stable, log_tilted_stable

(
    STABLE,
    TILTED,
    SIBUYA,
    LOGARITHMIC,
    GEOMETRIC,
    INVERSE_GAUSSIAN,
    GAMMA,
    COMPOUND_POISSON,
) = range(8)
"""The first six take the parent's theta and the child's. `GAMMA` takes its intensity.
`COMPOUND_POISSON` takes the index of its stable jumps, its drift and its intensity."""


@compiled
def log_frailty(rng: np.random.Generator, kind: int, log_parent: float, p: np.ndarray) -> float:
    """Return the log of one draw, or NaN if the parameters `p` are invalid."""
    if not (math.isfinite(log_parent + p.sum()) and p.min() >= 0):
        return np.nan
    if p[0] == 0 and kind not in (TILTED, LOGARITHMIC, GEOMETRIC, INVERSE_GAUSSIAN):
        return np.nan
    if kind == GAMMA:
        return log_gamma(rng, log_parent + np.log(p[0]))
    if kind == COMPOUND_POISSON:
        jumps = log_poisson(rng, log_parent + np.log(p[2])) / p[0] + log_stable(rng, p[0])
        return np.logaddexp(log_parent + np.log(p[1]), jumps)
    parent, theta = p[0], p[1]
    if theta <= parent:
        return log_parent if theta == parent else np.nan
    alpha = parent / theta
    if kind == STABLE:
        return log_parent / alpha + log_stable(rng, alpha)
    if kind == TILTED:
        return np.log(theta) + log_tilted_stable(rng, alpha, log_parent - np.log(theta))
    if kind == INVERSE_GAUSSIAN:
        return np.log(2 * theta) + log_tilted_stable(rng, 0.5, log_parent - np.log(2 * theta))
    if kind == SIBUYA:
        return log_sibuya_sum(rng, alpha, log_parent)
    if kind == LOGARITHMIC:
        return log_tilted_sibuya_sum(rng, parent, theta, log_parent)
    log_odds = np.log(theta - parent) - np.log1p(-theta)
    return np.logaddexp(log_parent, log_poisson(rng, log_odds + log_gamma(rng, log_parent)))
