"""Tawn's asymmetric logistic copula.

l(a, b) = (1 - psi1) a + (1 - psi2) b + ((psi1 a)^theta + (psi2 b)^theta)^(1 / theta)

Its tau stays below a limit, where 1 / limit - 1 = (1 / psi1 - 1) + (1 / psi2 - 1). In a row,
`form` is the limit's place between tau and 1, and `asymmetry` is the share of psi1 in that sum.
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import POSITIVE_SHARE, SHARE, Tensors
from bayescop.numerics.families.extreme_value import ExtremeValue
from bayescop.numerics.special.logs import Tensor, at_least, log_excess, logit_power, share


def _gumbel(z: Tensor, theta: Tensor, psi1: Tensor, psi2: Tensor) -> tuple[Tensor, Tensor]:
    """Return theta log(psi1 a / (psi2 b)), and the logit of the Gumbel part's l_a."""
    gap = theta * (z + (pt.log(psi1) - pt.log(psi2)))
    return gap, logit_power(gap, log_excess(theta) - pt.log(theta))


class Tawn(ExtremeValue):
    name = "tawn"
    domain = "1 <= theta < inf, 0 < psi1 <= 1, 0 < psi2 <= 1"
    extra, shapes = ("psi1", "psi2"), {"form": POSITIVE_SHARE, "asymmetry": SHARE}
    smallest_tau = 1e-8

    def partial(self, z: Tensor, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensor:
        gumbel, mixed = _gumbel(z, theta, psi1, psi2)[1], psi1 < 1
        odds = pt.switch(mixed, at_least(1 - psi1, 0.0) / psi1, 1.0)
        return pt.switch(mixed, pt.log(odds + pt.sigmoid(gumbel)) + pt.softplus(gumbel), gumbel)

    def log_slope(self, z: Tensor, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensor:
        gap, gumbel = _gumbel(z, theta, psi1, psi2)
        return pt.log(psi1) + log_excess(theta) - pt.softplus(-gumbel) - pt.softplus(gap)

    def transposed(self, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensors:
        return theta, psi2, psi1

    def ridge(self, y: Tensor, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensor:
        return logit_power(y, pt.log(psi2) - pt.log(psi1))

    def focus(self, theta: Tensor, psi1: Tensor, psi2: Tensor) -> tuple[Tensor, Tensor]:
        return pt.log(psi2) - pt.log(psi1), 1 / theta

    def from_odds(self, odds: Tensor, tau: Tensor, form: Tensor, asymmetry: Tensor) -> Tensors:
        total = (1 - tau) * (1 - form) / (tau + (1 - tau) * form)
        return 1 + odds / form, 1 / (1 + asymmetry * total), 1 / (1 + (1 - asymmetry) * total)

    def to_shapes(self, tau: Tensor, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensors:
        first, second = (1 - psi1) / psi1, (1 - psi2) / psi2
        return (1 / (1 + first + second) - tau) / (1 - tau), share(first, second)

    def valid(self, theta: Tensor, psi1: Tensor, psi2: Tensor) -> Tensor:
        inside = (psi1 > 0) & (psi1 <= 1) & (psi2 > 0) & (psi2 <= 1)
        return (theta >= 1) & (theta < np.inf) & inside
