"""Cdfs that are series or continued fractions, as logits, with derivatives in every argument.

Each sums the smaller tail, in logs, and carries the derivatives along term by term.
"""

import math

import numpy as np
import pytensor.tensor as pt

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.boxes.ops import ByRow
from bayescop.numerics.special.compiled_op import CompiledOp, shaped_like
from bayescop.numerics.special.logs import Tensor, as_float

_MOST_TERMS = 200_000
"""Enough for shapes up to 5e8. A sum that needs more gives NaN."""
_EPSILON = 1e-15


@compiled_inner
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + np.log(x) - 0.5 / x - series


@compiled_inner
def _logit(log_tail: float, sign: float) -> tuple[float, float]:
    """Return the logit and its derivative, from the log of the lower (1) or upper (-1) tail."""
    rest = max(-np.expm1(log_tail), 1e-300)
    return sign * (log_tail - np.log(rest)), sign / rest


@compiled_inner
def _lentz(state: tuple, a: float, by_a: float, b: float, by_b: float) -> tuple:
    """Append a / (b + ...) to a continued fraction.

    The state is the ratios of successive numerators and denominators, and their logs' derivatives.
    """
    c, by_c, d, by_d = state
    new_c, new_d = b + a / c + 1e-300, 1 / (b + a * d + 1e-300)
    return (
        new_c,
        (by_b + (by_a - a * by_c) / c) / new_c,
        new_d,
        -(by_b + (by_a + a * by_d) * d) * new_d,
    )


@compiled_inner
def _gamma_tail(a: float, log_x: float) -> tuple[float, float, float, float]:
    """Return a tail's log, its two derivatives, and its side."""
    log_x = min(log_x, 200.0)
    x = np.exp(log_x)
    front, by_a = a * log_x - x - math.lgamma(a), log_x - _digamma(a)
    if x < a + 1:
        term = total = harmonic = 1 / a
        slope = -term * harmonic
        for n in range(1, _MOST_TERMS):
            term, harmonic = term * x / (a + n), harmonic + 1 / (a + n)
            total, slope = total + term, slope - term * harmonic
            if term < _EPSILON * total / 10:
                return front + np.log(total), by_a + slope / total, 1 / total, 1.0
    elif x >= a + 1:
        value = x + 1 - a
        state, by_a = (value, -1 / value, 0.0, 0.0), by_a + 1 / value
        for n in range(1, _MOST_TERMS):
            state = _lentz(state, n * (a - n), float(n), x + 2 * n + 1 - a, -1.0)
            value, by_a = value * state[0] * state[2], by_a - (state[1] + state[3])
            if abs(state[0] * state[2] - 1) + abs(state[1] + state[3]) < _EPSILON:
                return front - np.log(value), by_a, -value, -1.0
    return np.nan, 0.0, 0.0, 1.0


@compiled
def _gamma(a: np.ndarray, log_x: np.ndarray) -> tuple:
    out = np.full((3, a.size), np.nan)
    for i in range(a.size):
        if a[i] > 0:
            tail, by_a, by_x, side = _gamma_tail(a[i], log_x[i])
            out[0, i], slope = _logit(tail, side)
            out[1, i], out[2, i] = slope * by_a, slope * by_x
    return out[0], out[1], out[2]


@compiled_inner
def _beta_tail(a: float, b: float, z: float) -> tuple[float, float, float, float]:
    """Return the log of the lower tail at the logit `z`, and its three derivatives."""
    log_x, log_rest = -np.logaddexp(0.0, -z), -np.logaddexp(0.0, z)
    x, both, value = np.exp(log_x), _digamma(a + b), 1.0
    front = a * log_x + b * log_rest + math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b)
    by_a, by_b = log_x + both - _digamma(a + 1), log_rest + both - _digamma(b)
    first = second = (1.0, 0.0, 0.0, 0.0)
    for n in range(1, _MOST_TERMS):
        m, scale = n // 2, x / ((a + n - 1) * (a + n))
        if n % 2:
            term, in_b = -(a + m) * (a + b + m) * scale, -(a + m) * scale
            in_a = -(2 * a + b + 2 * m) * scale
        else:
            term, in_a, in_b = m * (b - m) * scale, 0.0, m * scale
        in_a -= term * (1 / (a + n - 1) + 1 / (a + n))
        first, second = _lentz(first, term, in_a, 1.0, 0.0), _lentz(second, term, in_b, 1.0, 0.0)
        ratio, step_a, step_b = first[0] * first[2], first[1] + first[3], second[1] + second[3]
        value, by_a, by_b = value * ratio, by_a - step_a, by_b - step_b
        if n % 2 and not abs(ratio - 1) + abs(step_a) + abs(step_b) > 10 * _EPSILON:
            return front - np.log(value), by_a, by_b, a * value
    return np.nan, 0.0, 0.0, 0.0


@compiled
def _beta(a: np.ndarray, b: np.ndarray, z: np.ndarray) -> tuple:
    out = np.full((4, a.size), np.nan)
    for i in range(a.size):
        if a[i] > 0 and b[i] > 0:
            side = 1.0 if z[i] < np.log((a[i] + 1) / (b[i] + 1)) else -1.0
            if side > 0:
                tail, by_a, by_b, by_z = _beta_tail(a[i], b[i], z[i])
            else:
                tail, by_b, by_a, by_z = _beta_tail(b[i], a[i], -z[i])
            out[0, i], slope = _logit(tail, side)
            out[1, i], out[2, i], out[3, i] = slope * by_a, slope * by_b, side * slope * by_z
    return out[0], out[1], out[2], out[3]


@compiled_inner
def _poisson_tail(k: float, theta: float, lam: float, step: float) -> tuple[float, float, float]:
    """Sum the generalised Poisson's masses from `k` on, upwards or downwards."""
    top, total, by_theta, by_lam = -np.inf, 0.0, 0.0, 0.0
    for _ in range(_MOST_TERMS):
        rate = theta + lam * k
        log = np.log(theta) + (k - 1) * np.log(rate) - rate - math.lgamma(k + 1)
        old, term, top = np.exp(min(top - log, 0.0)), np.exp(min(log - top, 0.0)), max(top, log)
        slope, total = (k - 1) / rate - 1, old * total + term
        by_theta, by_lam = old * by_theta + term * slope, old * by_lam + term * slope * k
        if k + step < 0 or k + step == k or not term > _EPSILON * total / 100:
            return top + np.log(total), 1 / theta + by_theta / total, by_lam / total
        k += step
    return np.nan, 0.0, 0.0


@compiled
def _generalized_poisson(theta: np.ndarray, lam: np.ndarray, k: np.ndarray) -> tuple:
    out = np.zeros((3, k.size))
    for i in range(k.size):
        tail, by_theta, by_lam, side = 0.0, 0.0, 0.0, 1.0
        if k[i] < 10_000 + theta[i] / (1 - lam[i]):
            tail, by_theta, by_lam = _poisson_tail(k[i], theta[i], lam[i], -1.0)
        if tail > -1e-4:
            (tail, by_theta, by_lam), side = _poisson_tail(k[i] + 1, theta[i], lam[i], 1.0), -1.0
        out[0, i], slope = _logit(tail, side)
        out[1, i], out[2, i] = slope * by_theta, slope * by_lam
    return out[0], out[1], out[2]


class Elementwise(ByRow, CompiledOp):
    """A compiled function of vectors, applied to tensors that broadcast."""

    @classmethod
    def at(cls, *arguments: Tensor) -> Tensor:
        full = pt.broadcast_arrays(*map(as_float, arguments))
        return shaped_like(cls().make_node(*(x.ravel() for x in full)).outputs[0], full[0])


class _Gamma(Elementwise):
    function, dtypes, varying = _gamma, "dd", 2


class _Beta(Elementwise):
    function, dtypes, varying = _beta, "ddd", 3


class _GeneralizedPoisson(Elementwise):
    function, dtypes, varying = _generalized_poisson, "ddd", 2


gamma_logit, beta_logit, generalized_poisson_logit = _Gamma.at, _Beta.at, _GeneralizedPoisson.at
"""Of (shape, log x), of (a, b, logit x), and of (theta, lam, count)."""
