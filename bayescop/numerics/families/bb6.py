"""The BB6 copula: the outer power of Joe's."""

import pytensor.tensor as pt

from bayescop.numerics.families.joe import JoeGenerator
from bayescop.numerics.families.outer_power import OuterPower
from bayescop.numerics.special.logs import Tensor, log_excess, logit_from_log_neglog


class BB6(OuterPower):
    name, base = "bb6", JoeGenerator()
    domain = "1 <= theta < inf, 1 <= delta < inf"

    def log_curvature(self, log_s: Tensor, theta: Tensor) -> Tensor:
        return pt.softplus(log_excess(theta) - pt.log(theta) + logit_from_log_neglog(log_s))

    def tails(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.base.family.tails(theta * delta)
