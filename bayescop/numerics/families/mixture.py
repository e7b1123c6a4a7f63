"""A finite mixture of pair copulas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import pytensor.tensor as pt

from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.special.logs import TINY, Tensor, log_add


@dataclass(frozen=True)
class Mixture(Bivariate):
    components: tuple[Bivariate, ...]
    weights: tuple[Tensor, ...]

    @classmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> "Mixture":
        return cls(tuple(part(scalars) for part in parts), tuple(next(scalars) for _ in parts))

    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        parts, scalars = zip(*(c.take_apart() for c in self.components), strict=True)
        return Blueprint(Mixture, parts), [*(x for own in scalars for x in own), *self.weights]

    def transposed(self) -> "Mixture":
        return Mixture(tuple(c.transposed() for c in self.components), self.weights)

    def valid(self) -> Tensor:
        each = [c.valid() & (w >= 0) for c, w in zip(self.components, self.weights, strict=True)]
        return reduce(pt.and_, each, pt.abs(sum(self.weights) - 1) < 1e-6)

    def _mean(self, measure: Callable[[Bivariate], Tensor], core_ndim: int = 0) -> Tensor:
        pairs = zip(self.components, self.weights, strict=True)
        return sum(pt.shape_padright(w, core_ndim) * measure(c) for c, w in pairs)

    def _log_mean(self, logs: list[Tensor]) -> Tensor:
        pairs = zip(logs, self.weights, strict=True)
        return reduce(log_add, (log + pt.log(w + TINY) for log, w in pairs))

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        return self._log_mean([c.log_density(x, y) for c in self.components])

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        each = [c.hfunc(x, y) for c in self.components]
        below, above = (self._log_mean([-pt.softplus(side * h) for h in each]) for side in (-1, 1))
        return below - above

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return self._mean(lambda c: c.cdf(x, y))

    def spearman_rho(self) -> Tensor:
        return self._mean(lambda c: c.spearman_rho())

    def tail_dependence(self) -> Tensor:
        return self._mean(lambda c: c.tail_dependence(), 1)
