"""The Ali-Mikhail-Haq copula, C(u, v) = u v / (1 - theta (1 - u)(1 - v))."""

from abc import abstractmethod
from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import brentq
from scipy.special import xlog1py

from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.chebyshev import ChebyshevSeries, fourth_root
from bayescop.numerics.special.frailty import GEOMETRIC
from bayescop.numerics.special.logs import (
    Tensor,
    at_least,
    at_most,
    log_neglog,
    logit_from_log_neglog,
)

_SMALLEST_TAU = (5 - 8 * np.log(2)) / 3
_LARGEST_THETA = np.nextafter(1.0, 0.0)


def _denominator(x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
    """Return 1 - theta (1 - u)(1 - v), which does not cancel in this form as theta nears 1."""
    either = pt.sigmoid(x) + pt.sigmoid(-x) * pt.sigmoid(y)
    return either + (1 - theta) * pt.sigmoid(-x) * pt.sigmoid(-y)


class QuadraticOdds(Family):
    """A family whose h / (1 - h) is w (w + a) / (b w + c) in the odds w of v."""

    @abstractmethod
    def odds_terms(self, x: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return (a, b, c)."""

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        (a, b, c), v, rest = self.odds_terms(x, theta), pt.sigmoid(y), pt.sigmoid(-y)
        return y + pt.log(v + a * rest) - pt.log(b * v + c * rest)

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        (a, b, c), share, rest = self.odds_terms(x, theta), pt.sigmoid(p), pt.sigmoid(-p)
        middle = b * share - a * rest
        root = pt.abs(middle) + pt.sqrt(pt.square(middle) + 4 * c * share * rest)
        return pt.switch(
            middle > 0, pt.log(root / 2) + pt.softplus(p), pt.log(2 * c / root) - pt.softplus(-p)
        )


class AMH(QuadraticOdds):
    name = "amh"
    domain = "-1 <= theta < 1"
    tau_range, signed = (_SMALLEST_TAU, 1 / 3), True

    def odds_terms(self, x: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        u, rest = pt.sigmoid(x), pt.sigmoid(-x)
        at_zero = u + (1 - theta) * rest
        return 1 - theta, (1 + theta) * u + (1 - theta) * rest, pt.square(at_zero)

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        # The numerator is bilinear in (u, v), and its values at the corners are not negative.
        u, v, below_u, below_v = (pt.sigmoid(z) for z in (x, y, -x, -y))
        mixed = u * below_v + below_u * v + (1 - theta) * below_u * below_v
        numerator = (1 + theta) * u * v + (1 - theta) * mixed
        return pt.log(numerator) - 3 * pt.log(_denominator(x, y, theta))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.sigmoid(y) / _denominator(x, y, theta)

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= -1) & (theta < 1)

    def to_tau(self, theta: Tensor) -> Tensor:
        return theta * _series()[0](fourth_root((1 - theta) / 2))

    def from_tau(self, tau: Tensor) -> Tensor:
        theta = tau * _series()[1](fourth_root((1 - 3 * tau) / (1 - 3 * _SMALLEST_TAU)))
        return at_most(at_least(theta, -1.0), _LARGEST_THETA)


def _tau_ratio(theta: float) -> float:
    """Return tau / theta, by its power series where the closed form cancels."""
    if abs(theta) < 0.5:
        k = np.arange(1, 60)
        return float(4 / 3 * np.sum(theta ** (k - 1) / (k * (k + 1) * (k + 2))))
    return (1 - 2 * (theta + xlog1py((1 - theta) ** 2, -theta)) / (3 * theta**2)) / theta


@cache
def _series() -> tuple[ChebyshevSeries, ChebyshevSeries]:
    """Return series for tau / theta and its inverse. Fourth roots smooth the log at theta = 1."""

    def inverse(root: float) -> float:
        tau = (1 - root**4 * (1 - 3 * _SMALLEST_TAU)) / 3
        theta = (
            brentq(lambda t: t * _tau_ratio(t) - tau, -1, 1, xtol=1e-300, rtol=1e-15)
            if tau < _tau_ratio(1.0)
            else 1.0
        )
        return 1 / _tau_ratio(theta)

    forward = ChebyshevSeries.interpolate(lambda root: _tau_ratio(1 - 2 * root**4), 64)
    return forward, ChebyshevSeries.interpolate(inverse, 64)


class AMHGenerator(Generator):
    """psi(t) = (1 - theta) / (exp(t) - theta), from a geometric frailty."""

    family, independent, frailty, discrete = AMH(), 0.0, GEOMETRIC, True
    limit = 1.0

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        return log_neglog(x - pt.log1p(-theta))

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        return pt.log1p(-theta) + 2 * pt.softplus(-x) - pt.softplus(pt.log1p(-theta) - x)

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        return logit_from_log_neglog(log_t) + pt.log1p(-theta)

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        odds = logit_from_log_neglog(log_t)
        return odds - pt.softplus(odds + pt.log1p(-theta) - pt.log1p(-parent))

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        own = (theta - parent) / (1 - parent)
        return own, 2 * own
