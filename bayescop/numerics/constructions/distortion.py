"""A distorted copula, C(u, v) = g(B(g^-1(u), g^-1(v))), for a convex g onto [0, 1]."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.constructions.base import Construction, logit_of_log
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.logs import (
    TINY,
    Tensor,
    at_least,
    at_most,
    log_add,
    log_excess,
    logit_power,
)

KINDS = "odds", "power"
"""g divides the odds by theta, or raises to the power theta."""


@dataclass(frozen=True)
class Distortion(Construction):
    base: Bivariate
    theta: Tensor
    kind: str

    def transposed(self) -> "Distortion":
        return Distortion(self.base.transposed(), self.theta, self.kind)

    def valid(self) -> Tensor:
        return self.base.valid() & (self.theta >= 1) & (self.theta < np.inf)

    def _inner(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logits at which B is taken, and its value."""
        scale = pt.log(self.theta)
        x, y = (z + scale if self.kind == "odds" else logit_power(z, -scale) for z in (x, y))
        return x, y, at_most(at_least(self.base.cdf(x, y), TINY), 1.0)

    def _g(self, t: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logs of g, of g' and of g'' / g'."""
        log_t, scale, excess = pt.log(t), pt.log(self.theta), log_excess(self.theta)
        if self.kind == "power":
            return self.theta * log_t, scale + (self.theta - 1) * log_t, excess - log_t
        below = pt.log1p((self.theta - 1) * (1 - t))
        return log_t - below, scale - 2 * below, np.log(2) + excess - below

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return pt.exp(self._g(self._inner(x, y)[2])[0])

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        x, y, both = self._inner(x, y)
        slopes = self._g(both)[1] - self._g(pt.sigmoid(x) + TINY)[1]
        return logit_of_log(slopes - pt.softplus(-self.base.hfunc(x, y)))

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.transposed().hfunc(y, x)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        x, y, both = self._inner(x, y)
        _, slope, bend = self._g(both)
        bend -= pt.softplus(-self.base.hfunc(x, y)) + pt.softplus(
            -self.base.transposed().hfunc(y, x)
        )
        slope -= sum(self._g(pt.sigmoid(z) + TINY)[1] for z in (x, y))
        return slope + log_add(self.base.log_density(x, y), bend)
