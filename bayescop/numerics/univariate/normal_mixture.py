"""The mixture of N(mu, 1), with some weight, and N(-mu, 1): its cdf and its quantiles."""

import math

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.special.logs import Tensor, at_least, log_add
from bayescop.numerics.special.student import score, score_logit
from bayescop.numerics.univariate.incomplete import Elementwise


def mixed(weight: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return the log of the weighted mean of two exponentials."""
    return log_add(pt.log(weight) + first, pt.log1p(-weight) + second)


def logit(z: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
    first, second = score_logit(z - mu), score_logit(z + mu)
    below, above = (
        mixed(weight, -pt.softplus(side * first), -pt.softplus(side * second)) for side in (-1, 1)
    )
    return below - above


def log_kernel(z: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
    """Return the log of the density times sqrt(2 pi)."""
    return mixed(weight, -pt.square(z - mu) / 2, -pt.square(z + mu) / 2)


@compiled_inner
def _log_cdf(z: float) -> float:
    if z > -35:
        return np.log(math.erfc(-z / 2**0.5) / 2)
    return -z * z / 2 - np.log(-z - 1 / (z + 2 / z)) - 0.9189385332046727


@compiled
def _roots(x: np.ndarray, normal: np.ndarray, weight: np.ndarray, mu: np.ndarray) -> tuple:
    """Bisect within |mu| of the normal quantile, and take Newton's step where it stays inside."""
    roots = np.empty(x.size)
    for i in range(x.size):
        side = -1.0 if x[i] > 0 else 1.0
        z, m, goal = side * normal[i], side * mu[i], -np.logaddexp(0.0, abs(x[i]))
        low, high, first, second = z - abs(m), z + abs(m), np.log(weight[i]), np.log1p(-weight[i])
        for _ in range(100):
            value = np.logaddexp(first + _log_cdf(z - m), second + _log_cdf(z + m))
            slope = np.logaddexp(first - (z - m) ** 2 / 2, second - (z + m) ** 2 / 2) - value
            low, high = (z, high) if value < goal else (low, z)
            step = (goal - value) * np.exp(0.9189385332046727 - slope)
            if not abs(step) > 1e-13 * (1 + abs(z)) or high - low < 1e-14:
                break
            z = z + step if low < z + step < high else (low + high) / 2
        roots[i] = side * z
    return roots, np.zeros(x.size)


class _Roots(Elementwise):
    function, dtypes, varying = _roots, "dddd", 1


def quantile(x: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
    """Invert `logit`, with the implicit gradient."""
    root = disconnected_grad(_Roots.at(x, score(x), weight, mu))
    log_slope = log_kernel(root, weight, mu) + pt.softplus(x) + pt.softplus(-x)
    inverse = disconnected_grad(np.sqrt(2 * np.pi) * pt.exp(-at_least(log_slope, -600.0)))
    error = x - logit(root, weight, mu)
    return root + (error - disconnected_grad(error)) * inverse
