"""The BB1 copula: the outer power of Clayton's."""

import pytensor.tensor as pt

from bayescop.numerics.families.clayton import ClaytonGenerator
from bayescop.numerics.families.gumbel import Gumbel
from bayescop.numerics.families.outer_power import OuterPower
from bayescop.numerics.special.logs import Tensor


class BB1(OuterPower):
    name, base = "bb1", ClaytonGenerator()
    domain = "0 <= theta < inf, 1 <= delta < inf"

    def log_curvature(self, log_s: Tensor, theta: Tensor) -> Tensor:
        return pt.log1p(theta) + self.base.log_rate(log_s, 0.0, theta)

    def tails(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.base.family.tails(theta * delta)[0], Gumbel().tails(delta)[1], 0.0
