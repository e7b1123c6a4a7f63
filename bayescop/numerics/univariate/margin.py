"""What a joint distribution needs from a margin, and the margin that plain formulas give."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad, iterate
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN
from bayescop.numerics.special.logs import Tensor, as_float, at_least, at_most

Params = Sequence[Tensor]


class Margin(ABC):
    """A univariate distribution without its parameters. Equal ones can share a graph."""

    cores: tuple[int, ...]
    """The number of core axes of each parameter."""
    discrete: bool
    """Whether all values are whole numbers."""
    has_atoms: bool

    @abstractmethod
    def log_p(self, y: Tensor, params: Params) -> Tensor:
        """Return the log of the mass at an atom, and of the density elsewhere."""

    @abstractmethod
    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        """Return the logits of P(Y < y) and P(Y <= y), for any `y`."""

    @abstractmethod
    def atom(self, y: Tensor, params: Params) -> Tensor:
        """Return whether `y` is a value that may have a mass."""

    def quantile(self, x: Tensor, params: Params) -> Tensor:
        """Return the least value whose cdf has the logit `x` or more, here by bisection."""

        def value(place: Tensor) -> Tensor:
            if self.discrete:
                return pt.floor(pt.sinh(place / 40))
            # Every double, in order, at an even relative spacing.
            return pt.sign(place) * pt.exp(pt.abs(place) - 746) + 0.0

        def narrow(step: Tensor, high: Tensor, x: Tensor, *params: Tensor) -> Tensor:
            y = value(high - step)
            logit = self.ends(y, params)[1]
            return pt.switch(pt.switch(pt.isnan(logit), y > 0, logit >= x), high - step, high)

        start = pt.full_like(x + self.ends(as_float(0.0), params)[1], np.float64(1440))
        # The loop must get its own variables, or it reaches into the graphs behind these.
        fixed = [disconnected_grad(own) for own in (x, *params)]
        return value(iterate(narrow, [pt.constant(1440 * 0.5 ** np.arange(55))], start, fixed)[-1])

    def shielded(self, where: Tensor, params: Params) -> list[Tensor]:
        """Return parameters that take no gradient from these cells, not even a NaN."""
        pairs = zip(params, self.cores, strict=True)
        return [shield(pt.shape_padright(where, core), x) for x, core in pairs]


def shield(where: Tensor, x: Tensor) -> Tensor:
    return pt.switch(where, disconnected_grad(x), x) if x.dtype.startswith("float") else x


class Bound(NamedTuple):
    """A margin with its parameters."""

    margin: Margin
    params: list[Tensor]


@dataclass(frozen=True)
class Law(Margin):
    """Its formulas take a value or a logit, and then the parameters.

    `logit` is that of the cdf at any finite value, or whole number, and is `OPEN` in size outside
    the support.
    """

    density: Callable[..., Tensor]
    logit: Callable[..., Tensor]
    inverse: Callable[..., Tensor] | None
    cores: tuple[int, ...]
    discrete: bool = False

    @property
    def has_atoms(self) -> bool:  # type: ignore[override]
        return self.discrete

    def log_p(self, y: Tensor, params: Params) -> Tensor:
        value = self.density(y, *params)
        return pt.switch(pt.eq(y, pt.floor(y)), value, -np.inf) if self.discrete else value

    def _logit(self, y: Tensor, params: Params) -> Tensor:
        infinite = pt.isinf(y)
        logit = self.logit(pt.switch(infinite, 0.0, y), *params)
        kept = pt.eq(pt.abs(logit), OPEN)
        logit = pt.switch(kept, logit, at_least(at_most(logit, FARTHEST), -FARTHEST))
        return pt.switch(infinite, OPEN * pt.sign(y), logit)

    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        if not self.discrete:
            return (self._logit(y, params),) * 2
        ndim = max(y.ndim, *(x.ndim - core for x, core in zip(params, self.cores, strict=True)), 0)
        y = disconnected_grad(pt.atleast_Nd(y, n=ndim))
        both = self._logit(pt.stack([pt.ceil(y) - 1, pt.floor(y)]), params)
        return both[0], both[1]

    def atom(self, y: Tensor, params: Params) -> Tensor:
        return pt.constant(self.discrete, dtype="bool")

    def quantile(self, x: Tensor, params: Params) -> Tensor:
        return self.inverse(x, *params) if self.inverse else super().quantile(x, params)
