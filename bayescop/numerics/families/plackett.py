"""The Plackett copula, under which every 2 x 2 table has the odds ratio theta.

The formulas take log(theta), whose sign is that of the dependence. With A = theta u + 1 - u and
B = theta (1 - u) + u, the logit p of h solves sinh(p / 2) = sqrt(A B / theta) sinh(w / 2), where
w = y - log(A / B).
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import brentq
from scipy.special import expit

from bayescop.numerics.families.base import Family
from bayescop.numerics.special.chebyshev import ChebyshevSeries, fourth_root
from bayescop.numerics.special.logs import Tensor, saturate, sign
from bayescop.numerics.special.quadrature import tanh_sinh


def _stretched(w: Tensor, factor: Tensor) -> Tensor:
    """Return 2 asinh(factor sinh(w / 2))."""
    half, below, above = saturate(w / 2)
    sine = factor * (pt.expm1(half) - pt.expm1(-half)) / 2
    square = pt.square(sine)
    size = pt.log1p(sign(sine) * sine + square / (1 + pt.sqrt(1 + square)))
    return 2 * (sign(sine) * size + below + above)


def _centre_and_factor(x: Tensor, log_theta: Tensor) -> tuple[Tensor, Tensor]:
    a, b = (1 + pt.expm1(log_theta) * pt.sigmoid(z) for z in (x, -x))
    return pt.log(a / b), pt.sqrt(a * b * pt.exp(-log_theta))


def _discord_and_square(x: Tensor, y: Tensor, log_theta: Tensor) -> tuple[Tensor, Tensor]:
    """Return (theta - 1)(u + v - 2 u v), and the discriminant of the equation for C."""
    excess = pt.expm1(log_theta)
    first, second = pt.sigmoid(x) * pt.sigmoid(-y), pt.sigmoid(-x) * pt.sigmoid(y)
    discord = excess * (first + second)
    return discord, 1 + 2 * discord + pt.square(excess * (first - second))


class Plackett(Family):
    name = "plackett"
    domain = "0 < theta < inf"
    symmetric = True

    def log_density(self, x: Tensor, y: Tensor, log_theta: Tensor) -> Tensor:
        discord, square = _discord_and_square(x, y, log_theta)
        return log_theta + pt.log1p(discord) - 1.5 * pt.log(square)

    def hfunc(self, x: Tensor, y: Tensor, log_theta: Tensor) -> Tensor:
        centre, factor = _centre_and_factor(x, log_theta)
        return _stretched(y - centre, factor)

    def hinv(self, x: Tensor, p: Tensor, log_theta: Tensor) -> Tensor:
        centre, factor = _centre_and_factor(x, log_theta)
        return centre + _stretched(p, 1 / factor)

    def cdf(self, x: Tensor, y: Tensor, log_theta: Tensor) -> Tensor:
        u, v, root = pt.sigmoid(x), pt.sigmoid(y), pt.sqrt(_discord_and_square(x, y, log_theta)[1])
        return 2 * pt.exp(log_theta) * u * v / (1 + pt.expm1(log_theta) * (u + v) + root)

    def printed(self, log_theta: Tensor) -> Tensor:
        return pt.exp(log_theta)

    def valid(self, log_theta: Tensor) -> Tensor:
        return log_theta < np.inf

    def to_tau(self, log_theta: Tensor) -> Tensor:
        return -pt.expm1(-log_theta / 2) * _series()[0](pt.exp(-log_theta / 8))

    def from_tau(self, tau: Tensor) -> Tensor:
        return 2 * pt.log1p(tau / (1 - tau) * _series()[1](fourth_root(1 - tau)))


def _tau_and_rest(excess: float) -> tuple[float, float]:
    """Return tau and 1 - tau at theta = 1 + excess, by integrals in s = u + v - 1 and u - v."""
    nodes, weights = tanh_sinh(1 / 32)
    theta, s, reach = 1 + excess, expit(nodes), expit(-nodes)
    base = 1 + excess * reach * (1 + s)
    if excess < 10:
        square = np.outer(s, reach) ** 2
        # The integrand less its value at independence, whose integral is 0.
        change = (2 + excess) * square - (square - s**2) * (reach * (1 + s) + theta * square)
        tau = 2 * excess * weights @ (change / (base + excess * theta * square)) @ (weights * reach)
        return tau, 1 - tau
    angle = np.arctan(reach * np.sqrt(excess * theta / base)) / np.sqrt(base * excess * theta)
    rest = 2 * weights @ ((base * theta / excess + s**2) * angle - reach / excess)
    return 1 - rest, rest


@cache
def _series() -> tuple[ChebyshevSeries, ChebyshevSeries]:
    """Return the series of `to_tau` and `from_tau`. Fourth roots smooth a log at theta = inf."""

    def forward(root: float) -> float:
        return _tau_and_rest(np.expm1(-8 * np.log(root)))[0] / -np.expm1(4 * np.log(root))

    def inverse(root: float) -> float:
        odds = np.expm1(-4 * np.log(root))

        def error(ratio: float) -> float:
            return np.divide(*_tau_and_rest(ratio * odds * (2 + ratio * odds))) / odds - 1

        return brentq(error, 2, 3, xtol=1e-15)

    return ChebyshevSeries.interpolate(forward, 80), ChebyshevSeries.interpolate(inverse, 80)
