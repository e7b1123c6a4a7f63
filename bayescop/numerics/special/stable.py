"""Logs of gamma, positive stable and exponentially tilted stable draws.

Kanter's form of a stable draw has an angle u, uniform on (0, pi), which enters through
zeta(u) >= 1, Zolotarev's function scaled to be 1 at u = 0.
"""

import numpy as np

from bayescop.jit import compiled

_GAMMA_BELOW = 1e-10
"""For a smaller index, the tilted stable law is its gamma limit to within this much."""
_CERTAIN = 75.0
"""Above this log of the shape, a draw equals its mean to the last digit."""


@compiled
def log_gamma(rng: np.random.Generator, log_shape: float) -> float:
    if not log_shape < _CERTAIN:
        return log_shape
    shape = np.exp(log_shape)
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@compiled
def _log_sinc(x: float) -> float:
    if x > 0.05:
        return np.log(np.sin(x) / x)
    square = x * x
    return -square * (1 / 6 + square * (1 / 180 + square * (1 / 2835 + square / 37800)))


@compiled
def _log_zeta(alpha: float, u: float) -> float:
    return alpha * _log_sinc(alpha * u) + (1 - alpha) * _log_sinc((1 - alpha) * u) - _log_sinc(u)


@compiled
def log_stable(rng: np.random.Generator, alpha: float) -> float:
    """Draw from the law with the Laplace transform exp(-t^alpha)."""
    if alpha == 1:
        return 0.0
    rest = (1 - alpha) * np.log((1 - alpha) / rng.standard_exponential())
    return np.log(alpha) + (_log_zeta(alpha, np.pi * rng.random()) + rest) / alpha


@compiled
def _bend(x: float) -> float:
    """Return exp(x) - 1 - x."""
    if abs(x) > 1e-3:
        return np.expm1(x) - x
    return x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))


@compiled
def _cost(alpha: float, y: float) -> float:
    return (1 - alpha) * _bend(alpha * y) + alpha * _bend((alpha - 1) * y)


@compiled
def _height(alpha: float, mass: float, y: float) -> float:
    return alpha * y - mass * _cost(alpha, y)


@compiled
def _mode(alpha: float, mass: float) -> float:
    target = 1 / (mass * (1 - alpha))
    low, high = 0.0, min(np.log1p(target) / alpha, 1e300)
    for _ in range(80):
        middle = (low + high) / 2
        if np.expm1(alpha * middle) - np.expm1((alpha - 1) * middle) < target:
            low = middle
        else:
            high = middle
    return low


@compiled
def _reach(alpha: float, mass: float, mode: float, step: float) -> tuple[float, float]:
    """Return a step from the mode over which `_height` falls by 1 or more, and the fall."""
    top = _height(alpha, mass, mode)
    while top - _height(alpha, mass, mode + step) < 1:
        step *= 2
    return step, top - _height(alpha, mass, mode + step)


@compiled
def log_tilted_stable(rng: np.random.Generator, alpha: float, log_mean: float) -> float:
    """Draw from the Laplace transform exp(-mass ((1 + t)^alpha - 1)), with mean = alpha * mass.

    Written as mean * zeta * exp((alpha - 1) y), the draw has the density
    zeta exp(alpha y - mass zeta (1 + cost(y))) in (u, y). That lies below a half-normal density
    in u times the log-concave exp(`_height`(y)), and rejection from this product accepts at a
    rate that does not fall with the mass.
    """
    if alpha < _GAMMA_BELOW or log_mean > _CERTAIN:
        return log_gamma(rng, log_mean)
    log_mass = log_mean - np.log(alpha)
    mass = np.exp(log_mass)
    while mass < 2:
        log_x = log_mass / alpha + log_stable(rng, alpha)
        if log_x < np.log(rng.standard_exponential()):
            return log_x

    precision = (mass - 1) * alpha * (1 - alpha)
    mode = _mode(alpha, mass)
    top, first = _height(alpha, mass, mode), min(0.25 / np.sqrt(precision), 1.0)
    left, left_fall = _reach(alpha, mass, mode, -first)
    right, right_fall = _reach(alpha, mass, mode, first)
    left_area, right_area = -left / left_fall / np.exp(left_fall), right / right_fall
    right_area /= np.exp(right_fall)
    while True:
        if precision < 0.2:
            u, bound = np.pi * rng.random(), 0.0
        else:
            u = abs(rng.standard_normal()) / np.sqrt(precision)
            bound = -precision * u * u / 2
        # By concavity, a flat top and the two chords from the mode lie above the height.
        y = left - left_area + rng.random() * (right - left + left_area + right_area)
        if y < left or y > right:
            end, fall = (left, left_fall) if y < left else (right, right_fall)
            beyond = fall + rng.standard_exponential()
            y, bound = end * beyond / fall, bound - beyond
        if u >= np.pi:
            continue
        y, log_zeta = mode + y, _log_zeta(alpha, u)
        coupling = log_zeta - mass * np.expm1(log_zeta) * (1 + _cost(alpha, y))
        if _height(alpha, mass, y) - top + coupling - bound > -rng.standard_exponential():
            return log_mean + log_zeta + (alpha - 1) * y
