"""The BB7 copula: Joe's distortion, with c = 1, of Clayton's copula with the parameter delta.

In a row, `form` is the share of theta - 1 in theta - 1 + delta: 0 is Clayton, and 1 is Joe.
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import SHARE, Tensors
from bayescop.numerics.families.clayton import Clayton, log_ratio
from bayescop.numerics.families.distorted import Distorted, Distortion
from bayescop.numerics.families.joe import Joe
from bayescop.numerics.special.logs import Tensor, as_float, logit_from_neglog, logit_power, share


class BB7(Distorted):
    name = "bb7"
    domain = "1 <= theta < inf, 0 <= delta < inf"
    extra, shapes = ("delta",), {"form": SHARE}

    def distort(self, x: Tensor, theta: Tensor, delta: Tensor) -> Distortion:
        value = -logit_power(-x, pt.log(theta))
        return Distortion(value, value)

    def constants(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return as_float(0.0), as_float(0.0), delta

    def base(self, x: Tensor, y: Tensor, delta: Tensor) -> tuple[Tensor, Tensor]:
        return logit_from_neglog(*log_ratio(x, y, delta)), Clayton().log_density(x, y, delta)

    def from_odds(self, odds: Tensor, tau: Tensor, form: Tensor) -> Tensors:
        return 1 + 2 * odds * form, 2 * odds * (1 - form)

    def to_shapes(self, tau: Tensor, theta: Tensor, delta: Tensor) -> Tensors:
        return (share(Joe().above_one(theta), delta),)

    def valid(self, theta: Tensor, delta: Tensor) -> Tensor:
        return (theta >= 1) & (theta < np.inf) & Clayton().valid(delta)

    def tails(self, theta: Tensor, delta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return Clayton().tails(delta)[0], Joe().tails(theta)[1], 0.0
