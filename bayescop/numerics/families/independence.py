"""The independence copula, C(u, v) = u v."""

import pytensor.tensor as pt

from bayescop.numerics.families.base import Family
from bayescop.numerics.special.logs import Tensor, as_float


class Independence(Family):
    """Takes a dependence parameter and ignores it, so that an edge can switch to it."""

    name = "independence"
    domain = "any value"
    symmetric = True

    def log_density(self, x: Tensor, y: Tensor, unused: Tensor) -> Tensor:
        return as_float(0.0)

    def hfunc(self, x: Tensor, y: Tensor, unused: Tensor) -> Tensor:
        return y

    hinv = hfunc

    def cdf(self, x: Tensor, y: Tensor, unused: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.sigmoid(y)

    def valid(self, unused: Tensor) -> Tensor:
        return pt.constant(True, dtype="bool")

    def to_tau(self, unused: Tensor) -> Tensor:
        return pt.zeros_like(unused)

    from_tau = to_tau
