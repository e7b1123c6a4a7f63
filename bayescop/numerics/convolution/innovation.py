"""What the process needs of its innovation's law."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.numerics.convolution import tables
from bayescop.numerics.families.studentt import scaled_score
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.special.student import score_logit

_EXACT_TO, _FLAT_FROM = 9.0, 30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Innovation(ABC):
    log_density: Callable[[Tensor], Tensor]
    centre: Tensor
    resolution: int
    mirrored: bool
    """Whether the process flips its sign at random, so that the table must be centred on 0."""

    @property
    @abstractmethod
    def scale(self) -> Tensor:
        """The unit of the grids. The results do not depend on it, so it has no gradient."""

    @abstractmethod
    def logit(self, e: Tensor) -> Tensor:
        """Return the logit of the cdf."""

    @property
    @abstractmethod
    def table(self) -> Tensor:
        """The `logit` at `origin` + `scale` times the tables' abscissae."""

    @cached_property
    def origin(self) -> Tensor:
        """The middle of the table."""
        return as_float(0.0) if self.mirrored else disconnected_grad(self.centre)


@dataclass(frozen=True)
class Elliptical(Innovation):
    """Student's t, or without `nu` the normal law."""

    sigma: Tensor
    nu: Tensor = None

    @cached_property
    def scale(self) -> Tensor:
        return disconnected_grad(self.sigma)

    def _score(self, e: Tensor) -> tuple[Tensor, Tensor]:
        t = (e - self.centre) / self.sigma
        if self.nu is None:
            return t, np.inf
        return pt.sqrt(self.nu) * scaled_score(t / pt.sqrt(self.nu), 0.0), self.nu

    def logit(self, e: Tensor) -> Tensor:
        return score_logit(*self._score(e))

    @cached_property
    def table(self) -> Tensor:
        # Exact logits are slow beyond probabilities of 1e-19, where the leading term will do.
        score, nu = self._score(self.origin + self.scale * tables.abscissae(self.resolution))
        near, far = pt.clip(score, -_EXACT_TO, _EXACT_TO), pt.clip(score, -_FLAT_FROM, _FLAT_FROM)
        return score_logit(near, nu) + (far * pt.abs(far) - near * pt.abs(near)) / 2


@dataclass(frozen=True)
class Integrated(Innovation):
    """Any law on the whole line. Its cdf is integrated from both ends, for precise tails."""

    @cached_property
    def scale(self) -> Tensor:
        return disconnected_grad(pt.exp(-self.log_density(self.centre)) / np.sqrt(2 * np.pi))

    def logit(self, e: Tensor) -> Tensor:
        size = tables.abscissae(self.resolution).size
        return tables.look_up(self.table, size, (e - self.origin) / self.scale)

    @cached_property
    def table(self) -> Tensor:
        # Half cells, so that a kink at the centre lies between two.
        size = tables.abscissae(self.resolution).size
        half = tables.REACH / (size - 1)
        at = half * (np.arange(-size, size)[:, None] + (1 + _NODES) / 2)
        points = self.origin + self.scale * np.sinh(at)
        # Far out, a formula can overflow where the density is 0, and its gradient be NaN.
        matters = self.log_density(points) + pt.log(self.scale) > -500
        density = pt.exp(self.log_density(pt.switch(matters, points, self.centre)))
        masses = pt.sum(
            self.scale * matters * density * (half / 2 * _WEIGHTS * np.cosh(at)), axis=1
        )
        below, above = pt.cumsum(masses)[::2], pt.cumsum(masses[::-1])[::-1][1::2]
        return pt.log(below + 1e-200) - pt.log(above + 1e-200)
