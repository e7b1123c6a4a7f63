"""The Joe copula, C(u, v) = 1 - S^(1 / theta) with S = P + Q - P Q.

Here P = (1 - u)^theta = exp(-theta a) and Q = (1 - v)^theta = exp(-theta b).
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import brentq
from scipy.special import zeta

from bayescop.numerics.families.generator import Generator
from bayescop.numerics.families.gumbel import UpperTailed
from bayescop.numerics.special.chebyshev import ChebyshevSeries
from bayescop.numerics.special.frailty import SIBUYA
from bayescop.numerics.special.logs import (
    SATURATION,
    TINY,
    Tensor,
    at_least,
    at_most,
    excess_below,
    log_neglog,
    logit_from_log_neglog,
    logit_from_neglog,
    logit_power,
    neglog,
)
from bayescop.numerics.special.roots import newton


def _exponent(x: Tensor, theta: Tensor) -> Tensor:
    """Return theta a."""
    return theta * neglog(-x)[0]


def _log_complement(x: Tensor, theta: Tensor) -> Tensor:
    """Return log(1 - P)."""
    return pt.log1mexp(-_exponent(x, theta)) + neglog(-x)[1]


def _log_ratio(x: Tensor, y: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
    """Return log(S / P) = log(1 + (1 - P) Q / P), with the shift that keeps Q / P in range."""
    gap = _exponent(x, theta) - _exponent(y, theta)
    ratio = pt.softplus(at_least(gap, -SATURATION) + _log_complement(x, theta))
    return ratio, excess_below(gap)


class Joe(UpperTailed):
    name = "joe"

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        delta = self.above_one(theta)
        log_s = _log_ratio(x, y, theta)[0] - _exponent(x, theta)
        margins = (delta / theta) * (_exponent(x, theta) + _exponent(y, theta))
        return (1 / theta - 2) * log_s - margins + pt.log(at_least(delta + pt.exp(log_s), TINY))

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        # -log(h) = (1 - 1 / theta) log(S / P) - log(1 - Q), a sum of two non-negative terms.
        ratio, shift = _log_ratio(x, y, theta)
        shifted_q = pt.exp(-_exponent(x, theta) - SATURATION)
        own = pt.switch(shift < 0, shifted_q, -_log_complement(y, theta))
        return logit_from_neglog((self.above_one(theta) / theta) * ratio + own, shift)

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        # In the logit s of Q, -log(h) is a weighted mean of softplus(s + theta a) and softplus(s).
        weight, lead, (w, shift) = self.above_one(theta) / theta, _exponent(x, theta), neglog(p)

        def error(s: Tensor) -> Tensor:
            return weight * pt.softplus(s + lead) + pt.softplus(s) / theta - w

        # The error is convex. Jensen's inequality and its first term each bound the root.
        alone = -logit_from_neglog(w / (weight + np.float64(1e-200)), 0.0) - lead
        root = newton(error, at_most(-at_most(p, SATURATION) - weight * lead, alone), 7)
        return -logit_power(root + shift, -pt.log(theta))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        # 1 - S = (1 - P)(1 - Q) is the precise form while it is small.
        log_product = _log_complement(x, theta) + _log_complement(y, theta)
        small = log_product < -1
        log_s = pt.switch(
            small,
            pt.log1mexp(at_most(log_product, -1.0)),
            _log_ratio(x, y, theta)[0] - _exponent(x, theta),
        )
        return -pt.expm1(log_s / theta)

    def to_tau(self, theta: Tensor) -> Tensor:
        gumbel_tau = self.above_one(theta) / theta
        return gumbel_tau * _series()[0](gumbel_tau)

    def from_tau(self, tau: Tensor) -> Tensor:
        return 1 + tau * _series()[1](tau) / (1 - tau)


def _tau_ratio(gumbel_tau: float) -> float:
    """Return tau / (1 - 1 / theta) = 2 s sum_k 1 / ((k + 1)(k + s)(k + s - 1)), s = 2 / theta.

    This is the usual series for tau with its zero at theta = 1 factored out. The terms beyond
    the 2,000th are summed as Hurwitz zeta functions.
    """
    s = 2 * (1 - gumbel_tau)
    k = np.arange(1.0, 2001.0)
    terms = 1 / ((k + 1) * (k + s) * (k + s - 1))
    centre = 2001 + 2 * s / 3
    spread = ((1 - 2 * s / 3) ** 2 + (s / 3) ** 2 + (s / 3 - 1) ** 2) / 2
    return float(2 * s * (terms.sum() + zeta(3, centre) + spread * zeta(5, centre)))


@cache
def _series() -> tuple[ChebyshevSeries, ChebyshevSeries]:
    """Return series for `_tau_ratio`, and for (theta - 1)(1 - tau) / tau as a function of tau."""

    def inverse(tau: float) -> float:
        g = brentq(lambda g: g * _tau_ratio(g) - tau, 0, 1 - 1e-12, xtol=1e-300, rtol=1e-15)
        return g / (1 - g) * (1 - tau) / tau

    return ChebyshevSeries.interpolate(_tau_ratio, 26), ChebyshevSeries.interpolate(inverse, 26)


def _survival_power(x: Tensor, log_power: Tensor) -> Tensor:
    """Return the logit of 1 - (1 - u)^power."""
    return -logit_power(-x, log_power)


class JoeGenerator(Generator):
    """psi(t) = 1 - (1 - exp(-t))^(1 / theta), from a Sibuya frailty."""

    family, independent, frailty, discrete = Joe(), 1.0, SIBUYA, True

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        return log_neglog(_survival_power(x, pt.log(theta)))

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        t = pt.softplus(-_survival_power(x, pt.log(theta)))
        return pt.log(theta) - (theta - 1) * pt.softplus(x) + t

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        return _survival_power(logit_from_log_neglog(log_t), -pt.log(theta))

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        return logit_from_log_neglog(log_t)

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return pt.ones_like(theta), (theta - parent) / theta
