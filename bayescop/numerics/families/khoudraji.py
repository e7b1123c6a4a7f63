"""Khoudraji's device: C(u, v) = first(u^a, v^b) second(u^(1 - a), v^(1 - b))."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pytensor.tensor as pt

from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.special.logs import TINY, Tensor, at_least, at_most, log_add, logit_power


class _Factor(NamedTuple):
    """One copula at its own arguments, with the logs of its two powers."""

    copula: Bivariate
    x: Tensor
    y: Tensor
    log_a: Tensor
    log_b: Tensor

    def log_ratio(self) -> Tensor:
        """Return log(C / u)."""
        return pt.log(at_least(self.copula.cdf(self.x, self.y), TINY)) + pt.softplus(-self.x)


@dataclass(frozen=True)
class Khoudraji(Bivariate):
    first: Bivariate
    second: Bivariate
    a: Tensor
    b: Tensor

    @classmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> "Khoudraji":
        return cls(parts[0](scalars), parts[1](scalars), next(scalars), next(scalars))

    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        (first, own), (second, other) = self.first.take_apart(), self.second.take_apart()
        return Blueprint(Khoudraji, (first, second)), [*own, *other, self.a, self.b]

    def transposed(self) -> "Khoudraji":
        return Khoudraji(self.first.transposed(), self.second.transposed(), self.b, self.a)

    def valid(self) -> Tensor:
        inside = (self.a >= 0) & (self.a <= 1) & (self.b >= 0) & (self.b <= 1)
        return inside & self.first.valid() & self.second.valid()

    def factors(self, x: Tensor, y: Tensor) -> list[_Factor]:
        found = []
        for copula, *powers in (self.first, self.a, self.b), (self.second, 1 - self.a, 1 - self.b):
            log_a, log_b = (pt.log(at_least(power, 0.0) + 1e-100) for power in powers)
            found.append(
                _Factor(copula, logit_power(x, log_a), logit_power(y, log_b), log_a, log_b)
            )
        return found

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        first, second = (f.copula.cdf(f.x, f.y) for f in self.factors(x, y))
        return first * second

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        factors, terms = self.factors(x, y), []
        for own, other in (factors, factors[::-1]):
            both = own.log_b + own.copula.log_density(own.x, own.y)
            both += other.log_ratio() + pt.softplus(-other.y)
            apart = other.log_b - pt.softplus(-other.copula.transposed().hfunc(other.y, other.x))
            apart += pt.softplus(-other.x) + pt.softplus(-own.y)
            apart -= pt.softplus(-own.copula.hfunc(own.x, own.y))
            terms.append(own.log_a + log_add(both, apart))
        return log_add(*terms)

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        factors, below, above = self.factors(x, y), [], []
        for own, other in (factors, factors[::-1]):
            log_h = at_most(other.log_ratio(), 0.0) - pt.softplus(-own.copula.hfunc(own.x, own.y))
            below.append(own.log_a + log_h)
            above.append(own.log_a + pt.log(at_least(-pt.expm1(log_h), TINY)))
        return log_add(*below) - log_add(*above)
