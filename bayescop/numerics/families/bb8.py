"""The BB8 copula: Joe's distortion of independence, with c = delta.

In a row, `form` is delta: towards 0 it becomes Frank's copula, and 1 is Joe's.
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import POSITIVE_SHARE, Tensors
from bayescop.numerics.families.distorted import Distorted, Distortion
from bayescop.numerics.families.joe import Joe
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, logit_power


def _log_rest(delta: Tensor) -> Tensor:
    return pt.log(at_least(1 - delta, 0.0) + TINY)


class BB8(Distorted):
    name = "bb8"
    domain = "1 <= theta < inf, 0 < delta <= 1"
    extra, shapes = ("delta",), {"form": POSITIVE_SHARE}

    def distort(self, x: Tensor, theta: Tensor, delta: Tensor) -> Distortion:
        scaled = -logit_power(pt.softplus(x + _log_rest(delta)) - x - pt.log(delta), pt.log(theta))
        # With r = (1 - delta) / (1 - delta u), eta (1 - D) is (1 - delta u)^theta (1 - r^theta).
        r = _log_rest(delta) - pt.log(delta) + pt.softplus(x)
        return Distortion(scaled, scaled + pt.softplus(logit_power(r, pt.log(theta))))

    def constants(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_eta = -pt.softplus(logit_power(_log_rest(delta) - pt.log(delta), pt.log(theta)))
        return pt.log(delta), log_eta, as_float(0.0)

    def base(self, x: Tensor, y: Tensor, delta: Tensor) -> tuple[Tensor, Tensor]:
        return y, as_float(0.0)

    def from_odds(self, odds: Tensor, tau: Tensor, form: Tensor) -> Tensors:
        return 1 + odds * (6 / form - 4), form

    def valid(self, theta: Tensor, delta: Tensor) -> Tensor:
        return (theta >= 1) & (theta < np.inf) & (delta > 0) & (delta <= 1)

    def tails(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return 0.0, pt.switch(delta < 1, 0.0, Joe().tails(theta)[1]), 0.0
