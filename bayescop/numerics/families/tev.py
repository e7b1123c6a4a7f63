"""The extreme-value limit of the Student t copula.

l_a is the t cdf with nu + 1 degrees of freedom at (exp(z / nu) - rho) sqrt((nu + 1) / (1 - rho^2)).
The formulas take gap = -log((1 + rho) / 2), which resolves both ends of rho's range.
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import POSITIVE, Tensors
from bayescop.numerics.families.extreme_value import ExtremeValue, squared_tail_score
from bayescop.numerics.families.studentt import scaled_score
from bayescop.numerics.special.logs import SATURATION, Tensor, at_most, excess_above
from bayescop.numerics.special.student import log_gamma_curvature, score_logit


def _residual_scale(gap: Tensor) -> Tensor:
    return 2 * pt.exp(-gap / 2) * pt.sqrt(-pt.expm1(-gap))


def _residual(z: Tensor, gap: Tensor, nu: Tensor) -> Tensor:
    ratio = (pt.expm1(at_most(z / nu, SATURATION)) - 2 * pt.expm1(-gap)) / _residual_scale(gap)
    return scaled_score(ratio, excess_above(z / nu))


class TEV(ExtremeValue):
    name = "tev"
    parameter = "rho"
    domain = "-1 < rho < 1, 0 < nu < inf"
    extra, shapes = ("nu",), {"nu": POSITIVE}

    def partial(self, z: Tensor, gap: Tensor, nu: Tensor) -> Tensor:
        return score_logit(_residual(z, gap, nu) * pt.sqrt(nu + 1), nu + 1)

    def log_slope(self, z: Tensor, gap: Tensor, nu: Tensor) -> Tensor:
        constant = (pt.log((nu + 1) / (2 * np.pi)) - log_gamma_curvature(nu + 1)) / 2
        constant -= pt.log(nu * _residual_scale(gap))
        return constant + z / nu - (nu / 2 + 1) * pt.square(_residual(z, gap, nu))

    def focus(self, gap: Tensor, nu: Tensor) -> tuple[Tensor, Tensor]:
        return 0.0, 1 / (1 + pt.sqrt((nu + 1) / -pt.expm1(-gap)) / (2 * nu))

    def from_odds(self, odds: Tensor, tau: Tensor, nu: Tensor) -> Tensors:
        return squared_tail_score(odds) / (nu + 1), nu

    def printed(self, gap: Tensor) -> Tensor:
        return 2 * pt.exp(-gap) - 1

    def valid(self, gap: Tensor, nu: Tensor) -> Tensor:
        return (gap > 0) & (gap < np.inf) & (nu > 0) & (nu < np.inf)
