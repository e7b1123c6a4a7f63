"""What constructed pair copulas share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import Tensor, as_float, at_least, logit_from_neglog
from bayescop.numerics.vines.edges import hinv


def logit_of_log(log_p: Tensor) -> Tensor:
    """Return the logit of a probability whose log may have been rounded up to 0 or beyond."""
    return logit_from_neglog(at_least(-log_p, 0.0), 0.0)


class Construction(Bivariate):
    """A dataclass whose fields are pair copulas, generators, names and tensors."""

    @abstractmethod
    def cdf(self, x: Tensor, y: Tensor) -> Tensor: ...

    @abstractmethod
    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the logit of P(U <= u | V = v)."""

    def transposed(self) -> Bivariate:
        return Transposed(self)

    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        parts: list[Any] = []
        scalars = []
        for value in (getattr(self, field.name) for field in fields(self)):  # type: ignore[arg-type]
            if isinstance(value, Bivariate):
                value, own = value.take_apart()
                scalars += own
            elif not isinstance(value, Generator | str):
                scalars.append(as_float(value))
                value = None
            parts.append(value)
        return Blueprint(type(self), tuple(parts)), scalars

    @classmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> Bivariate:
        def field(part: Any) -> Any:
            if part is None:
                return next(scalars)
            return part(scalars) if isinstance(part, Blueprint) else part

        return cls(*map(field, parts))

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        """Return the next generator and logits. `draw_part` draws from any pair copula."""
        rng, noise = draw(pt.random.logistic, size=(*size, 2), rng=rng)
        x = noise[..., 0]
        return rng, pt.stack([x, hinv(self, x, noise[..., 1])], axis=-1)


@dataclass(frozen=True)
class Transposed(Construction):
    copula: Construction

    def transposed(self) -> Bivariate:
        return self.copula

    def valid(self) -> Tensor:
        return self.copula.valid()

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return self.copula.cdf(y, x)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        return self.copula.log_density(y, x)

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.copula.reverse_hfunc(y, x)

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.copula.hfunc(y, x)
