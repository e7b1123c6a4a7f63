"""The copula of a pair, given that its first variable lies below a level."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.numerics.constructions.base import Construction, logit_of_log
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.logs import TINY, Tensor, at_least, at_most, logit, logit_product
from bayescop.numerics.special.roots import bisect
from bayescop.numerics.vines.edges import hinv

_FARTHEST = 600.0


@dataclass(frozen=True)
class Conditioned(Construction):
    base: Bivariate
    level: Tensor

    def valid(self) -> Tensor:
        return self.base.valid() & (self.level > 0) & (self.level < 1)

    def _inner(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logits of the quantiles of both variables under the condition."""
        limit, wanted = logit(self.level), pt.log(self.level) - pt.softplus(-y)

        def bounded(z: Tensor) -> Tensor:
            return at_most(at_least(z, -_FARTHEST), _FARTHEST)

        root = bisect(lambda z: pt.log(self.base.cdf(limit, bounded(z)) + TINY) - wanted, y)
        return logit_product(limit, x), bounded(root)

    def _log_below(self, x: Tensor, y: Tensor) -> Tensor:
        return -pt.softplus(-self.base.transposed().hfunc(y, x))

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return self.base.cdf(*self._inner(x, y)) / self.level

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.base.hfunc(*self._inner(x, y))

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        x, y = self._inner(x, y)
        return logit_of_log(self._log_below(x, y) - self._log_below(logit(self.level), y))

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        x, y = self._inner(x, y)
        margin = self._log_below(logit(self.level), y) - pt.log(self.level)
        return self.base.log_density(x, y) - margin

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        rng, noise = draw(pt.random.logistic, size=(*size, 2), rng=rng)
        limit = logit(self.level)
        y = hinv(self.base, logit_product(limit, noise[..., 0]), noise[..., 1])
        second = logit_of_log(pt.log(self.base.cdf(limit, y) + TINY) - pt.log(self.level))
        return rng, pt.stack([noise[..., 0], second], axis=-1)
