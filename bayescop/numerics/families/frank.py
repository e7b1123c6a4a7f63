"""The Frank copula, C(u, v) = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta.

The textbook denominator cancels for large theta. Divided by theta, it equals the sum
``exp(-theta u) rise(v) + exp(-theta v) rise(1 - v)``, with rise(v) = (1 - exp(-theta v)) / theta.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import brentq

from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.chebyshev import ChebyshevSeries
from bayescop.numerics.special.frailty import LOGARITHMIC
from bayescop.numerics.special.logs import (
    Tensor,
    expm1_ratio,
    log_neglog,
    logit_from_log_neglog,
    scaled_log1p,
)


def _damping(y: Tensor, theta: Tensor) -> Tensor:
    """Return rise(v) / v."""
    return expm1_ratio(theta * pt.sigmoid(y))


def _rise(y: Tensor, theta: Tensor) -> Tensor:
    return pt.sigmoid(y) * _damping(y, theta)


def _log_denominator(x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
    """Return the log of the denominator, plus theta (u + v) / 2."""
    gap = theta * (pt.sigmoid(y) - pt.sigmoid(x))
    above, lower, upper = gap > 0, _rise(y, theta), _rise(-y, theta)
    size = pt.switch(above, gap, -gap)
    leading, other = pt.switch(above, lower, upper), pt.switch(above, upper, lower)
    return size / 2 + pt.log(leading + pt.exp(-size) * other)


class Frank(Family):
    name = "frank"
    domain = "theta finite"
    symmetric = True

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.log(expm1_ratio(theta)) - 2 * _log_denominator(x, y, theta)

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        gap = theta * (pt.sigmoid(y) - pt.sigmoid(x))
        return y + gap + pt.log(_damping(y, theta) / _damping(-y, theta))

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        def log_v(x: Tensor, p: Tensor) -> Tensor:
            lead = p + theta * pt.sigmoid(x)
            value, shift = scaled_log1p(
                theta, expm1_ratio(theta), theta - pt.softplus(theta - lead)
            )
            return pt.log(value) + shift

        # Radial symmetry gives 1 - v as precisely as v.
        return log_v(x, p) - log_v(-x, -p)

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        exponent = theta * (pt.sigmoid(x) + pt.sigmoid(y)) / 2 - _log_denominator(x, y, theta)
        return scaled_log1p(theta, _rise(x, theta) * _rise(y, theta), exponent)[0]

    def valid(self, theta: Tensor) -> Tensor:
        return theta < np.inf

    def to_tau(self, theta: Tensor) -> Tensor:
        bounded = theta / (theta + _SCALE)
        return bounded * _series()[0](bounded)

    def from_tau(self, tau: Tensor) -> Tensor:
        return tau * _series()[1](tau) / (1 - tau)


_SCALE = 8.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def _tau(theta: float) -> float:
    """Return tau = (4 / theta^2) * integral from 0 to theta of (t / 2) coth(t / 2) - 1."""
    if theta > 40:
        return 1 - 4 / theta + 2 * np.pi**2 / (3 * theta**2)
    half = theta * (_NODES + 1) / 4
    # Lambert's continued fraction gives the integrand without cancellation near zero.
    fraction = np.full_like(half, 123.0)
    for odd in range(121, 1, -2):
        fraction = odd + half**2 / fraction
    return float(2 / theta * (_WEIGHTS @ (half**2 / fraction)))


@cache
def _series() -> tuple[ChebyshevSeries, ChebyshevSeries]:
    """Return series for tau / z in z = theta / (theta + 8), and theta (1 - tau) / tau in tau."""

    def inverse(tau: float) -> float:
        theta = brentq(lambda t: _tau(t) - tau, tau, 10 / (1 - tau), xtol=1e-300, rtol=1e-15)
        return theta * (1 - tau) / tau

    forward = ChebyshevSeries.interpolate(lambda z: _tau(_SCALE * z / (1 - z)) / z, 56)
    return forward, ChebyshevSeries.interpolate(inverse, 64)


class FrankGenerator(Generator):
    """psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta, from a logarithmic frailty."""

    family, independent, frailty, discrete = Frank(), 0.0, LOGARITHMIC, True

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        ratio = _damping(x, theta) / _damping(-x, theta)
        return log_neglog(x + theta * pt.sigmoid(x) + pt.log(ratio))

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        return pt.softplus(-x) - theta * pt.sigmoid(x) - pt.log(_damping(x, theta))

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        rest = theta - pt.softplus(logit_from_log_neglog(log_t))
        u, shift = scaled_log1p(theta, expm1_ratio(theta), self.log_rate(log_t, 0.0, theta))
        above, shift_above = scaled_log1p(theta, expm1_ratio(theta), rest)
        return pt.log(u / above) + shift - shift_above

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        return theta - pt.softplus(theta - logit_from_log_neglog(log_t))

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return theta * expm1_ratio(theta), (theta - parent) * expm1_ratio(theta)
