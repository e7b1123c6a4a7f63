"""The inverse Gaussian copula, with generator psi(t) = exp((1 - sqrt(1 + 2 theta t)) / theta).

Below, a = -log(u), b = -log(v), and a + excess = -log(C).
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import brentq

from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.chebyshev import ChebyshevSeries, fourth_root
from bayescop.numerics.special.frailty import INVERSE_GAUSSIAN
from bayescop.numerics.special.logs import (
    SATURATION,
    Tensor,
    at_most,
    log_neglog,
    logit_from_log_neglog,
    logit_from_neglog,
    neglog,
)
from bayescop.numerics.special.quadrature import tanh_sinh
from bayescop.numerics.special.roots import newton


def _excess(a: Tensor, b: Tensor, theta: Tensor) -> Tensor:
    twice_t, base = b * (2 + theta * b), 1 + theta * a
    return twice_t / (base + pt.sqrt(pt.square(base) + theta * twice_t))


def _neglog_h(a: Tensor, excess: Tensor, theta: Tensor) -> Tensor:
    return excess + pt.log1p(theta * excess / (1 + theta * a))


class InverseGaussian(Family):
    name = "inversegaussian"
    domain = "0 <= theta < inf"
    tau_range = (-0.5, 0.5)

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        a, b = neglog(x)[0], neglog(y)[0]
        excess = _excess(a, b, theta)
        joint = theta * (a + excess)
        slopes = pt.log1p(theta * a) + pt.log1p(theta * b)
        return b - excess + slopes + pt.log1p(theta + joint) - 3 * pt.log1p(joint)

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        a, (b, shift) = neglog(x)[0], neglog(y)
        return logit_from_neglog(_neglog_h(a, _excess(a, b, theta), theta), shift)

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        a, (w, shift) = neglog(x)[0], neglog(p)
        slope = theta / (1 + theta * a)
        # The error is convex in log(excess), and each of its terms alone bounds the root above.
        start = at_most(w, pt.expm1(at_most(w, SATURATION)) / (slope + 1e-100))
        excess = pt.exp(newton(lambda e: _neglog_h(a, pt.exp(e), theta) - w, pt.log(start), 6))
        twice_t = excess * (2 + theta * (2 * a + excess))
        return logit_from_neglog(twice_t / (1 + pt.sqrt(1 + theta * twice_t)), shift)

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.exp(-_excess(neglog(x)[0], neglog(y)[0], theta))

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= 0) & (theta < np.inf)

    def to_tau(self, theta: Tensor) -> Tensor:
        return theta / (2 + theta) * _series()[0](fourth_root(2 / (2 + theta)))

    def from_tau(self, tau: Tensor) -> Tensor:
        return tau / (1 - 2 * tau) * _series()[1](fourth_root(1 - 2 * tau))


def _tau_and_rest(theta: float) -> tuple[float, float]:
    """Return tau = exp(s) E_3(s) at s = 2 / theta, and 1 - 2 tau = s exp(s) E_2(s)."""
    nodes, weights = tanh_sinh(1 / 64)
    scale, reach = theta / (2 + theta), np.exp(-nodes)
    terms = weights * (1 + reach) ** 2 * scale * np.exp(-2 / (2 + theta) * reach)
    return terms @ (1 + scale * reach) ** -3, 2 / theta * (terms @ (1 + scale * reach) ** -2)


@cache
def _series() -> tuple[ChebyshevSeries, ChebyshevSeries]:
    """Return the series of `to_tau` and `from_tau`. Fourth roots smooth a log at theta = inf."""

    def forward(root: float) -> float:
        return _tau_and_rest(2 / root**4 - 2)[0] / (1 - root**4)

    def inverse(root: float) -> float:
        odds = (1 - root**4) / (2 * root**4)
        return brentq(lambda r: np.divide(*_tau_and_rest(r * odds)) / odds - 1, 1, 5, xtol=1e-15)

    return ChebyshevSeries.interpolate(forward, 96), ChebyshevSeries.interpolate(inverse, 96)


class InverseGaussianGenerator(Generator):
    family, independent, frailty = InverseGaussian(), 0.0, INVERSE_GAUSSIAN
    nests, printed_scale = False, -1

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        return log_neglog(x) + pt.log1p(theta * pt.softplus(-x) / 2)

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        return pt.softplus(-x) + pt.log1p(theta * pt.softplus(-x))

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        root = pt.exp(-self.log_rate(log_t, 0.0, theta) / 2)
        return logit_from_log_neglog(log_t - pt.log((1 + root) / 2))

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        return -pt.log1p(2 * theta * pt.exp(at_most(log_t, 3 * SATURATION)))

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return 2 * theta, theta
