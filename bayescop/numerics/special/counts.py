"""Logs of Poisson, logarithmic and Sibuya draws, and of sums of very many of them."""

import math

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.special.stable import log_gamma

_LOG_WHOLE = 34.0
"""Below this log, a count survives the way through its log as a whole number."""
_ONE_BY_ONE = 4096
_LARGE_TERMS = 256


@compiled
def _whole(log_x: float) -> float:
    return np.rint(np.exp(log_x))


@compiled
def log_poisson(rng: np.random.Generator, log_rate: float) -> float:
    # The arrival of rank m, a gamma draw, splits off most of a large rate exactly.
    if not log_rate < _LOG_WHOLE:
        return log_rate + rng.standard_normal() * np.exp(-log_rate / 2)
    rate, count = np.exp(log_rate), 0.0
    while rate > 1e6:
        rank = np.floor(rate - 12 * np.sqrt(rate))
        rate, count = max(rate - rng.standard_gamma(rank), 0.0), count + rank
    return np.log(count + rng.poisson(rate))


@compiled
def _log_geometric(rng: np.random.Generator, log_hazard: float) -> float:
    """Draw 1 + floor(E / hazard) for a standard exponential E."""
    log_x = np.log(rng.standard_exponential()) - log_hazard
    return log_x if log_x > _LOG_WHOLE else np.log1p(np.floor(np.exp(log_x)))


@compiled
def _log_hazard(exponent: float) -> float:
    """Return log(-log(1 - exp(-exponent)))."""
    if exponent > 40:
        return -exponent
    small = exponent < 0.5
    return np.log(-np.log(-np.expm1(-exponent)) if small else -np.log1p(-np.exp(-exponent)))


@compiled
def _log_survival(alpha: float, log_k: float) -> float:
    """Return log(P(X > k) Gamma(1 - alpha)) = log(Gamma(k + 1 - alpha) / k!) for Sibuya's X."""
    if log_k < 8:
        k = _whole(log_k)
        return math.lgamma(k + 1 - alpha) - math.lgamma(k + 1)
    shift = np.log1p((1 - alpha) / 2 * np.exp(-log_k))
    return -alpha * (log_k + shift) - alpha * (1 - alpha**2) / 24 * np.exp(-2 * (log_k + shift))


@compiled
def _log_quantile(alpha: float, level: float) -> float:
    """Return the log of the least k >= 1 whose `_log_survival` is at most `level`."""
    log_k = -level / alpha
    if log_k > _LOG_WHOLE:
        return log_k
    # Gautschi's inequality leaves two candidates.
    k = max(np.floor(np.exp(log_k)), 1.0)
    return np.log(k + (_log_survival(alpha, np.log(k)) > level))


@compiled
def _log_terms(rng: np.random.Generator, alpha: float, count: int, level: float) -> float:
    """Sum `count` Sibuya draws from the tail that starts at `level`."""
    total = -np.inf
    for _ in range(count):
        total = np.logaddexp(total, _log_quantile(alpha, level - rng.standard_exponential()))
    return total


@compiled
def log_sibuya_sum(rng: np.random.Generator, alpha: float, log_count: float) -> float:
    """Draw from the generating function (1 - (1 - z)^alpha)^count.

    Up to 4,096 terms are drawn one by one. Of more, the largest 256 or so are, and the rest are
    one gamma draw with their exact mean and variance. They are so small a part of the sum that
    this moves no probability of a copula by more than about 1e-8.
    """
    top = math.lgamma(1 - alpha)
    if log_count < np.log(_ONE_BY_ONE + 0.5):
        return _log_terms(rng, alpha, int(_whole(log_count)), top)
    log_cut = _log_quantile(alpha, top + np.log(_LARGE_TERMS) - log_count)
    level = _log_survival(alpha, log_cut)
    share = np.exp(level - top)
    if log_count < _LOG_WHOLE - 10:
        large = rng.binomial(int(_whole(log_count)), share)
    else:
        large = rng.poisson(np.exp(log_count + level - top))
    log_rest = log_count + np.log1p(-large * np.exp(-log_count))

    # The small terms less 1 each, in units of the cut: their mean and variance, over `odds`.
    log_odds, unit = level - top - np.log1p(-share), np.exp(-log_cut)
    one = np.exp(-log_cut - log_odds)
    mean = alpha / (1 - alpha) - one
    square = alpha * (1 - unit) / (2 - alpha) - unit * mean
    variance = square - np.exp(log_odds) * mean * mean
    log_small = -np.inf
    if log_cut > 0:
        log_shape = log_rest + log_odds + np.log(mean * mean / variance)
        log_small = log_cut + np.log(variance / mean) + log_gamma(rng, log_shape)
        log_small = log_small if log_small > _LOG_WHOLE else np.log(_whole(log_small))
    return np.logaddexp(np.logaddexp(log_rest, log_small), _log_terms(rng, alpha, large, level))


@compiled
def log_tilted_sibuya_sum(
    rng: np.random.Generator, parent: float, theta: float, log_count: float
) -> float:
    """Sum Sibuya(parent / theta) draws that are each tilted by (1 - exp(-theta))^k.

    At parent = 0 one such draw is logarithmic.
    """
    alpha, total = parent / theta, -np.inf
    if parent <= 1:
        for _ in range(int(_whole(log_count))):
            while True:
                log_k = _log_geometric(rng, _log_hazard(theta * (1 - rng.random())))
                before = log_k if log_k > _LOG_WHOLE else np.log(_whole(log_k) - 1)
                if _log_survival(alpha, before) - math.lgamma(1 - alpha) > np.log(rng.random()):
                    break
            total = np.logaddexp(total, log_k)
        return total

    # Untilted sums of this many terms pass the tilt with probability 1 / e or more.
    log_batch = -_log_hazard(parent)
    log_batch = log_batch if log_batch > _LOG_WHOLE else np.log(np.floor(np.exp(log_batch)))
    batches = np.exp(log_count - log_batch)
    while batches > 0:
        log_size = log_batch + np.log(min(batches, 1.0))
        if log_size < -0.5:
            break
        log_sum = log_sibuya_sum(rng, alpha, log_size)
        if log_sum + _log_hazard(theta) < np.log(rng.standard_exponential()):
            total, batches = np.logaddexp(total, log_sum), batches - 1
    return total
