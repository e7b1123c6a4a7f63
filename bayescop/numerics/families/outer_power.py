"""The outer power of an Archimedean copula, with the generator psi(t^(1 / delta)).

With s_u and s_v the base's inverse generator at u and v, C = psi(s) at their delta-norm s. In a
row, `form` is the power's share of -log(1 - tau): 0 is the base, and 1 is Gumbel's copula.
"""

from abc import abstractmethod

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import SHARE, Family, Tensors
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import (
    Tensor,
    log_add,
    log_excess,
    log_neglog,
    logit_from_log_neglog,
    share,
)


class OuterPower(Family):
    base: Generator
    extra, shapes = ("delta",), {"form": SHARE}

    @abstractmethod
    def log_curvature(self, log_s: Tensor, theta: Tensor) -> Tensor:
        """Return log(-psi'' / psi') for the base's generator."""

    def _gap(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        return delta * (self.base.log_inverse(y, theta) - self.base.log_inverse(x, theta))

    def _log_norm(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        return self.base.log_inverse(x, theta) + pt.softplus(self._gap(x, y, theta, delta)) / delta

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        gap, log_s = self._gap(x, y, theta, delta), self._log_norm(x, y, theta, delta)
        joint = self.base.psi(log_s, theta)
        first, second, both = (self.base.log_slope(z, theta) for z in (x, y, joint))
        spread = (1 - 1 / delta) * (pt.softplus(gap) + pt.softplus(-gap))
        curvature = log_add(self.log_curvature(log_s, theta), log_excess(delta) - log_s)
        return first + second - both - spread + curvature

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        # h is (s_u / s)^(delta - 1) times the base's h-function at psi(s - s_u).
        growth = log_neglog(-self._gap(x, y, theta, delta)) - pt.log(delta)
        log_rest = self.base.log_inverse(x, theta) - logit_from_log_neglog(growth)
        base = self.base.family.hfunc(x, self.base.psi(log_rest, theta), theta)
        return logit_from_log_neglog(log_add(log_neglog(base), log_excess(delta) + growth))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        return pt.sigmoid(self.base.psi(self._log_norm(x, y, theta, delta), theta))

    def valid(self, theta: Tensor, delta: Tensor) -> Tensor:
        return self.base.valid(theta) & (delta >= 1) & (delta < np.inf)

    def to_row(self, theta: Tensor, delta: Tensor) -> Tensors:
        own, power = -pt.log1p(-self.base.family.to_tau(theta)), pt.log(delta)
        return -pt.expm1(-own - power), share(power, own)

    def from_row(self, tau: Tensor, form: Tensor) -> Tensors:
        level = -pt.log1p(-tau)
        return self.base.family.from_tau(-pt.expm1((form - 1) * level)), pt.exp(form * level)
