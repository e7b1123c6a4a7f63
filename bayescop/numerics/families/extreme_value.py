"""Extreme-value copulas, C(u, v) = exp(-l(a, b)) with a = -log(u) and b = -log(v).

The stable tail dependence function l is homogeneous, so l = a l_a + b l_b, and its partial
derivatives depend on z = log(a / b) alone. A family defines l_a and its slope in z.
"""

from abc import abstractmethod

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.integrated_tau import IntegratedTau
from bayescop.numerics.special.logs import (
    Tensor,
    as_float,
    at_least,
    excess_below,
    log_add,
    log_neglog,
    logit_from_neglog,
)


class ExtremeValue(IntegratedTau):
    smallest_tau = 1e-30

    @abstractmethod
    def partial(self, z: Tensor, /, *params: Tensor) -> Tensor:
        """Return the logit of l_a."""

    @abstractmethod
    def log_slope(self, z: Tensor, /, *params: Tensor) -> Tensor:
        """Return the log of the derivative of l_a in z."""

    def _partials(self, log_a: Tensor, log_b: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        swapped = self.transposed(*params)
        return self.partial(log_a - log_b, *params), self.partial(log_b - log_a, *swapped)

    def log_density(self, x: Tensor, y: Tensor, *params: Tensor) -> Tensor:
        log_a, log_b = log_neglog(x), log_neglog(y)
        p, q = self._partials(log_a, log_b, *params)
        shared = pt.softplus(-x) * pt.sigmoid(-p) + pt.softplus(-y) * pt.sigmoid(-q)
        mixed = self.log_slope(log_a - log_b, *params) - log_b
        return shared + log_add(-pt.softplus(-p) - pt.softplus(-q), mixed)

    def hfunc(self, x: Tensor, y: Tensor, *params: Tensor) -> Tensor:
        # -log(h) = b l_b - a (1 - l_a) - log(l_a), scaled up where all three terms are tiny.
        p, q = self._partials(log_neglog(x), log_neglog(y), *params)
        own, rest = log_neglog(y) - pt.softplus(-q), -pt.softplus(p)
        shift = excess_below(at_least(own, rest))
        missing = pt.exp(rest - shift)
        excess = at_least(pt.exp(own - shift) - pt.softplus(-x) * missing, 0.0)
        return logit_from_neglog(excess + pt.switch(shift < 0, missing, pt.softplus(-p)), shift)

    def cdf(self, x: Tensor, y: Tensor, *params: Tensor) -> Tensor:
        p, q = self._partials(log_neglog(x), log_neglog(y), *params)
        return pt.exp(-pt.softplus(-x) * pt.sigmoid(p) - pt.softplus(-y) * pt.sigmoid(q))

    def _pickands(self, z: Tensor, *params: Tensor) -> Tensor:
        """Return A, which is l where a + b = 1."""
        p, q = self._partials(z, as_float(0.0), *params)
        return pt.sigmoid(z) * pt.sigmoid(p) + pt.sigmoid(-z) * pt.sigmoid(q)

    def tau_density(self, z: Tensor, *params: Tensor) -> Tensor:
        # tau is the integral of a b A'' / A over a.
        return pt.exp(self.log_slope(z, *params)) * pt.sigmoid(z) / self._pickands(z, *params)

    def spearman_rho(self, *params: Tensor) -> Tensor:
        def density(z: Tensor, *params: Tensor) -> Tensor:
            excess = 12 / pt.square(1 + self._pickands(z, *params)) - 3
            return pt.sigmoid(z) * pt.sigmoid(-z) * excess

        return self.integral(density, *params)

    def tails(self, *params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        p, q = self._partials(as_float(0.0), as_float(0.0), *params)
        return 0.0, pt.sigmoid(-p) + pt.sigmoid(-q), 0.0


class FromZero(ExtremeValue):
    """A family with one parameter, which gives independence at 0."""

    domain = "0 <= theta < inf"

    def positive(self, theta: Tensor) -> Tensor:
        """Return theta, or near 0 a value that is independence to every digit of a double."""
        return at_least(theta, np.float64(1e-4))

    def focus(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        return 0.0, 1 / (1 + theta)

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= 0) & (theta < np.inf)


def squared_tail_score(odds: Tensor) -> Tensor:
    """Return roughly the r^2 at which the odds of 2 Phi(-r) are `odds`."""
    rarity = pt.log1p(1 / odds)
    return 2 * pt.square(rarity) / (1 + rarity)
