"""The Galambos copula: l(a, b) = a + b - (a^-theta + b^-theta)^(-1 / theta)."""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Tensors
from bayescop.numerics.families.extreme_value import FromZero
from bayescop.numerics.special.logs import Tensor, logit_power


class Galambos(FromZero):
    name = "galambos"

    def partial(self, z: Tensor, theta: Tensor) -> Tensor:
        theta = self.positive(theta)
        return -logit_power(-theta * z, pt.log1p(1 / theta))

    def log_slope(self, z: Tensor, theta: Tensor) -> Tensor:
        theta = self.positive(theta)
        return pt.log1p(theta) - (1 + 1 / theta) * pt.softplus(theta * z) - pt.softplus(-theta * z)

    def from_odds(self, odds: Tensor, tau: Tensor) -> Tensors:
        return (np.log(2) / pt.log1p(1 / odds),)
