"""The Gaussian copula."""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Family
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.student import score, score_logit


def residual_scale(rho: Tensor) -> Tensor:
    """Return sqrt(1 - rho^2), factored so that it stays precise as rho nears 1."""
    return pt.sqrt((1 - rho) * (1 + rho))


class Elliptical(Family):
    """What the Gaussian and Student t copulas share: tau = 2 arcsin(rho) / pi."""

    parameter = "rho"
    symmetric = True

    def to_tau(self, rho: Tensor) -> Tensor:
        return pt.arcsin(rho) * (2 / np.pi)

    def from_tau(self, tau: Tensor) -> Tensor:
        return pt.sin(tau * (np.pi / 2))


class Gaussian(Elliptical):
    name = "gaussian"
    domain = "-1 < rho < 1"

    def _residual(self, x: Tensor, y: Tensor, rho: Tensor) -> Tensor:
        return (score(y) - rho * score(x)) / residual_scale(rho)

    def log_density(self, x: Tensor, y: Tensor, rho: Tensor) -> Tensor:
        squares = pt.square(score(y)) - pt.square(self._residual(x, y, rho))
        return squares / 2 - pt.log(residual_scale(rho))

    def hfunc(self, x: Tensor, y: Tensor, rho: Tensor) -> Tensor:
        return score_logit(self._residual(x, y, rho))

    def hinv(self, x: Tensor, p: Tensor, rho: Tensor) -> Tensor:
        return score_logit(rho * score(x) + residual_scale(rho) * score(p))

    def valid(self, rho: Tensor) -> Tensor:
        return rho < 1
