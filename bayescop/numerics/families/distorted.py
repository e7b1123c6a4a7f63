"""Joe's distortion of a Clayton copula B, possibly independence: C = D^-1(B(D(u), D(v))).

D(u) = (1 - (1 - c u)^theta) / eta for a c in (0, 1], and eta makes D(1) = 1.
"""

from abc import abstractmethod
from typing import NamedTuple

import pytensor.tensor as pt

from bayescop.numerics.families.integrated_tau import IntegratedTau
from bayescop.numerics.special.logs import (
    Tensor,
    expm1_ratio,
    log_add,
    log_excess,
    log_neglog,
    logit_from_log_neglog,
    logit_power,
    logit_product,
)


class Distortion(NamedTuple):
    scaled: Tensor
    """The logit of eta D(u)."""
    value: Tensor
    """The logit of D(u)."""


class Distorted(IntegratedTau):
    @abstractmethod
    def distort(self, x: Tensor, theta: Tensor, delta: Tensor) -> Distortion: ...

    @abstractmethod
    def constants(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return log(c), log(eta) and the theta of B."""

    @abstractmethod
    def base(self, x: Tensor, y: Tensor, delta: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logit of B(u, v) / u, and B's log-density."""

    def _parts(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> tuple[Tensor, ...]:
        """Return u's `scaled`, the `base`, and the logit of (1 - eta D(u)) / (1 - eta B)."""
        first, second = self.distort(x, theta, delta), self.distort(y, theta, delta)
        ratio, log_density = self.base(first.value, second.value, delta)
        return first.scaled, ratio, log_density, pt.softplus(ratio) - first.scaled

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        log_c, log_eta, clayton = self.constants(theta, delta)
        own, ratio, base, shrink = self._parts(x, y, theta, delta)
        other, other_ratio, _, _ = self._parts(y, x, theta, delta)
        slopes = (1 - 1 / theta) * (pt.softplus(other) + pt.softplus(-shrink))
        bend = log_excess(theta) - pt.log(theta) + log_eta + pt.softplus(own) - pt.softplus(-shrink)
        both_h = (1 + clayton) * (pt.softplus(-ratio) + pt.softplus(-other_ratio))
        return pt.log(theta) + log_c - log_eta - slopes + log_add(base, bend - both_h)

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        _, ratio, _, shrink = self._parts(x, y, theta, delta)
        base = pt.log1p(self.constants(theta, delta)[2]) + log_neglog(ratio)
        distortion = log_excess(theta) - pt.log(theta) + log_neglog(shrink)
        return logit_from_log_neglog(log_add(base, distortion))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        joint = logit_product(*self._parts(x, y, theta, delta)[:2])
        log_c = self.constants(theta, delta)[0]
        return pt.sigmoid(-logit_power(-joint, -pt.log(theta))) * pt.exp(-log_c)

    def tau_density(self, z: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        # tau is the integral of 1 + 4 phi / phi' over u, for the inverse generator phi.
        log_c, log_eta, clayton = self.constants(theta, delta)
        scaled, value = self.distort(z, theta, delta)
        log_slope = pt.log(theta) + log_c - log_eta - (1 - 1 / theta) * pt.softplus(scaled)
        ratio = pt.exp(log_neglog(value) - pt.softplus(-value) - log_slope)
        ratio *= expm1_ratio(clayton * pt.softplus(-value))
        return pt.sigmoid(z) * pt.sigmoid(-z) * (1 - 4 * ratio)

    def focus(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor]:
        log_c, _, clayton = self.constants(theta, delta)
        onset = pt.log(2 + clayton)
        return pt.log(onset) - pt.softplus(pt.log(theta) + log_c), 2 / (2 + onset)
