"""A periodic copula: V - U has the wrapped Cauchy distribution on a circle of length 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayescop.compat import draw
from bayescop.numerics.constructions.base import Construction
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.logs import TINY, Tensor, logit
from bayescop.numerics.special.quadrature import tanh_sinh

_THIN = -7.0
"""Below this logit the cdf integrates h, since its closed form would cancel."""


def _distance(radius: Tensor, turns: Tensor) -> Tensor:
    """Return the squared distance from 1 of the complex number with this size and angle."""
    return pt.square(1 - radius) + 4 * radius * pt.square(pt.sin(np.pi * turns))


@dataclass(frozen=True)
class Periodic(Construction):
    concentration: Tensor
    shift: Tensor

    def transposed(self) -> "Periodic":
        return Periodic(self.concentration, -self.shift)

    def valid(self) -> Tensor:
        return (self.concentration >= 0) & (self.concentration < 1) & (pt.abs(self.shift) < np.inf)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        turns = pt.sigmoid(y) - pt.sigmoid(x) - self.shift
        return pt.log1p(-pt.square(self.concentration)) - pt.log(
            _distance(self.concentration, turns)
        )

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        r, v = self.concentration, pt.sigmoid(y)
        rise = (1 - r**2) * pt.sin(np.pi * pt.sigmoid(pt.switch(y < 0, y, -y))) + TINY
        middle = v - 2 * (pt.sigmoid(x) + self.shift)
        run = (1 + r**2) * pt.cos(np.pi * v) - 2 * r * pt.cos(np.pi * middle)
        return pt.log(pt.arctan2(rise, run)) - pt.log(pt.arctan2(rise, -run))

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.transposed().hfunc(y, x)

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        # Four dilogarithms, each as an integral along the radius.
        (nodes, weights), u, v = tanh_sinh(1 / 12), pt.sigmoid(x), pt.sigmoid(y)
        radius = self.concentration[..., None] * expit(nodes)

        def dilogarithm(turns: Tensor) -> Tensor:
            bend = 2 * pt.cos(2 * np.pi * (turns - self.shift))[..., None]
            return -pt.sum(weights / expit(nodes) * pt.log1p(radius * (radius - bend)), axis=-1) / 2

        waves = dilogarithm(v - u) - dilogarithm(v) - dilogarithm(-u) + dilogarithm(0.0)
        thin = pt.minimum(x, y) < _THIN
        return pt.switch(thin, Bivariate.cdf(self, x, y), u * v + waves / (2 * np.pi**2))

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        rng, noise = draw(pt.random.uniform, size=(*size, 2), rng=rng)
        spread = (1 - self.concentration) / (1 + self.concentration)
        turns = pt.arctan(spread * pt.tan(np.pi * noise[..., 1])) / np.pi + self.shift
        return rng, logit(pt.stack([noise[..., 0], (noise[..., 0] + turns) % 1], axis=-1))
