"""Archimax copulas, C(u, v) = psi(l(a, b)) with a = psi^-1(u) and b = psi^-1(v).

l is the stable tail dependence function of an extreme-value copula; see `ExtremeValue`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.constructions.base import Construction, logit_of_log
from bayescop.numerics.constructions.frailty import Frailty
from bayescop.numerics.families.extreme_value import ExtremeValue
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import BY_NAME
from bayescop.numerics.special.logs import Tensor, as_float, log_add, log_neglog


@dataclass(frozen=True)
class Archimax(Construction):
    generator: Generator
    theta: Tensor
    extreme: Pair

    @property
    def _frailty(self) -> Frailty:
        return Frailty(self.generator, self.theta)

    def _parts(self, x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
        """Return the logs of l, of l_a, of l_b and of -l_ab."""
        family, params = self.extreme.family, self.extreme.params
        if not isinstance(family, ExtremeValue):
            family, params = BY_NAME["tawn"], (*params, as_float(1.0), as_float(1.0))
        assert isinstance(family, ExtremeValue)
        a, b = self._frailty.log_inverse(x), self._frailty.log_inverse(y)
        by_a = -pt.softplus(-family.partial(a - b, *params))
        by_b = -pt.softplus(-family.partial(b - a, *family.transposed(*params)))
        return log_add(a + by_a, b + by_b), by_a, by_b, family.log_slope(a - b, *params) - b

    def valid(self) -> Tensor:
        return self._frailty.valid() & self.extreme.valid() & pt.eq(self.extreme.rotation, 0)

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return pt.sigmoid(self._frailty.psi(self._parts(x, y)[0]))

    def _given(self, known: Tensor, log_l: Tensor, log_partial: Tensor) -> Tensor:
        own = self._frailty
        return logit_of_log(log_partial + own.log_slope(known) - own.log_slope(own.psi(log_l)))

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self._given(x, *self._parts(x, y)[:2])

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self._given(y, *self._parts(x, y)[::2])

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        own, (log_l, by_a, by_b, mixed) = self._frailty, self._parts(x, y)
        psi = own.log_derivatives(log_l, np.array([1, 2]), 2)
        both = log_add(psi[..., 1] + by_a + by_b, psi[..., 0] + mixed)
        return both + own.log_slope(x) + own.log_slope(y)

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        rng, x = draw_part(self.extreme, rng, size)
        return self._frailty.mixed(rng, size, log_neglog(x))

    def tau(self) -> Tensor:
        return self._frailty.tau_with(self.extreme.tau())

    def tail_dependence(self) -> Tensor:
        return self._frailty.tails_with(self.extreme.tail_dependence()[..., 1])
