"""The copula of Durante, Jaworski and Mesiar: C(u, v) = u (1 - psi(r)), r = psi^-1(1 - v) / u."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.numerics.constructions.base import Construction, logit_of_log
from bayescop.numerics.constructions.frailty import Frailty
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import TINY, Tensor, at_least, log_add


@dataclass(frozen=True)
class DJM(Construction):
    generator: Generator
    theta: Tensor

    @property
    def _frailty(self) -> Frailty:
        return Frailty(self.generator, self.theta)

    def _log_r(self, x: Tensor, y: Tensor) -> Tensor:
        return self._frailty.log_inverse(-y) + pt.softplus(-x)

    def valid(self) -> Tensor:
        return self._frailty.valid()

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.sigmoid(-self._frailty.psi(self._log_r(x, y)))

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        level = self._frailty.psi(log_r := self._log_r(x, y))
        tangent = log_r - self._frailty.log_slope(level)
        below = at_least(pt.sigmoid(-level) - pt.exp(tangent), TINY)
        return pt.log(below) - log_add(-pt.softplus(-level), tangent)

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        own = self._frailty
        return logit_of_log(own.log_slope(-y) - own.log_slope(own.psi(self._log_r(x, y))))

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        bend = self._frailty.log_derivatives(log_r := self._log_r(x, y), np.array([2]), 2)[..., 0]
        return bend + log_r + pt.softplus(-x) + self._frailty.log_slope(-y)

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        rng, times = draw(pt.random.exponential, size=(*size, 2), rng=rng)
        rng, levels = self._frailty.mixed(rng, size, logs := pt.log(times))
        return rng, pt.stack([logs[..., 0] - logs[..., 1], -levels[..., 0]], axis=-1)
