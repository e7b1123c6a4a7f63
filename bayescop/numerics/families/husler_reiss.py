"""The Hüsler-Reiss copula: l_a = Phi(1 / theta + theta z / 2)."""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Tensors
from bayescop.numerics.families.extreme_value import FromZero, squared_tail_score
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.student import score_logit


class HuslerReiss(FromZero):
    name = "huslerreiss"

    def _score(self, z: Tensor, theta: Tensor) -> Tensor:
        return 1 / self.positive(theta) + theta / 2 * z

    def partial(self, z: Tensor, theta: Tensor) -> Tensor:
        return score_logit(self._score(z, theta))

    def log_slope(self, z: Tensor, theta: Tensor) -> Tensor:
        scale = self.positive(theta) / np.sqrt(8 * np.pi)
        return pt.log(scale) - pt.square(self._score(z, theta)) / 2

    def from_odds(self, odds: Tensor, tau: Tensor) -> Tensors:
        return (1 / pt.sqrt(squared_tail_score(odds)),)
