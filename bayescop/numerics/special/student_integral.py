"""Student's t distribution between logits and scores, by quadrature, for any nu > 0.

The *score* of a t variate is r = sign(t) sqrt(nu log(1 + t^2 / nu)). It never overflows, it is the
normal score at nu = inf, and its density is proportional to exp(-r^2 / 2) / sqrt(m(r^2 / nu)) with
m(z) = (1 - exp(-z)) / z. That decays like a normal density for every nu, so one Gauss-Legendre
rule serves all tails, and differentiating under the integral gives the derivative in nu.
"""

import math

import numpy as np

from bayescop.jit import compiled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# The density falls by exp(-40) over the last panel's end. The short first panels resolve the
# poles of m, which approach the origin as nu falls.
_PANELS = np.array([0.0, 0.03, 0.25, 1.0])
_REACH = 80.0


@compiled
def _weight(r: float, nu: float) -> tuple[float, float]:
    """Return 1 / sqrt(m(r^2 / nu)) and the derivative of its logarithm in nu."""
    z = r * r / nu
    if z < 1e-3:
        return 1 + z * (1 / 4 + z * (1 / 96 - z / 384)), -z * (1 / 4 - z / 24 + z**3 / 1440) / nu
    rise = -math.expm1(-z)
    return math.sqrt(z / rise), -(1 - z * (1 - rise) / rise) / (2 * nu)


@compiled
def _tail(r: float, nu: float) -> tuple[float, float]:
    """Return the unnormalised mass above r >= 0, times exp(r^2 / 2), and d log(mass) / d nu."""
    length = _REACH / (r + math.sqrt(r * r + _REACH))
    mass = slope = 0.0
    for panel in range(_PANELS.size - 1):
        width = length * (_PANELS[panel + 1] - _PANELS[panel])
        for i in range(_NODES.size):
            step = length * _PANELS[panel] + width * _NODES[i]
            weight, log_slope = _weight(r + step, nu)
            term = width * _WEIGHTS[i] * weight * math.exp(-step * (r + step / 2))
            mass += term
            slope += term * log_slope
    return mass, slope / mass


@compiled
def _upper_logit(r: float, nu: float, half: tuple[float, float]) -> tuple[float, float, float]:
    mass, slope = _tail(r, nu)
    log_tail = math.log(mass / (2 * half[0])) - r * r / 2
    body = -math.expm1(log_tail)
    return math.log(body) - log_tail, _weight(r, nu)[0] / (mass * body), (half[1] - slope) / body


@compiled
def logit_of_score(r: float, nu: float) -> tuple[float, float, float]:
    """Return the logit of the cdf at the score `r`, and its derivatives in `r` and `nu`."""
    x, x_r, x_nu = _upper_logit(abs(r), nu, _tail(0.0, nu))
    return (x, x_r, x_nu) if r >= 0 else (-x, x_r, -x_nu)


@compiled
def score_of_logit(x: float, nu: float) -> tuple[float, float, float]:
    """Return the score whose cdf has the logit `x`, and its derivatives in `x` and `nu`."""
    half = _tail(0.0, nu)
    target = abs(x)
    r = math.sqrt(2 * target)
    x_r = x_nu = 0.0
    # The logit is convex in the score, so Newton's method descends to the root without a bracket.
    for _ in range(50):
        value, x_r, x_nu = _upper_logit(r, nu, half)
        step = (value - target) / x_r
        r = abs(r - step)
        if not abs(step) > 1e-14 * (1 + r):
            break
    return (r, 1 / x_r, -x_nu / x_r) if x >= 0 else (-r, 1 / x_r, x_nu / x_r)
