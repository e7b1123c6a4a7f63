"""Intervals of the copula scale, whose ends are logits, on graphs and on arrays."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_expit

from bayescop.numerics.special.logs import TINY, Tensor, at_least, log_add

OPEN = np.float64(1e100)
"""The logit of 1 at an interval's end. Unlike infinity, it leaves gradients finite."""
FARTHEST = np.float64(1e90)
"""No other logit is larger, so an end is open if it is beyond this."""
NARROW = 1e-6
"""An interval shorter than this is its midpoint to 12 digits, and a difference would keep fewer."""


def log_mass(lower: Tensor, upper: Tensor) -> Tensor:
    """Return the log of the interval's width on the copula scale."""
    gap = -pt.expm1(-at_least(upper - lower, TINY))
    return pt.log(gap) - pt.softplus(-upper) - pt.softplus(lower)


def between(lower: Tensor, upper: Tensor, place: Tensor) -> Tensor:
    """Return the logit of the point that has the share sigmoid(place) of the interval below it."""
    first, second = -pt.softplus(place), -pt.softplus(-place)
    below, above = (
        log_add(first - pt.softplus(side * lower), second - pt.softplus(side * upper))
        for side in (-1, 1)
    )
    return below - above


def array_log_mass(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    gap = -np.expm1(-np.maximum(upper - lower, TINY))
    return np.log(gap) + log_expit(upper) + log_expit(-lower)


def array_between(lower: np.ndarray, upper: np.ndarray, place: np.ndarray) -> np.ndarray:
    below, above = (
        np.logaddexp(
            log_expit(-place) + log_expit(side * lower), log_expit(place) + log_expit(side * upper)
        )
        for side in (1, -1)
    )
    return below - above
