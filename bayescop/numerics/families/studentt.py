"""The Student t copula.

A t quantile overflows long before its logit does, so the formulas never form one. They hold
t / sqrt(nu) as ``sine * exp(level)``, with level = log(1 + t^2 / nu) / 2 and |sine| < 1.
"""

import pytensor.tensor as pt

from bayescop.numerics.families.base import POSITIVE
from bayescop.numerics.families.gaussian import Elliptical, residual_scale
from bayescop.numerics.special.logs import (
    SATURATION,
    Tensor,
    at_most,
    excess_above,
    expm1_ratio,
    log1p_ratio,
)
from bayescop.numerics.special.student import log_gamma_curvature, score, score_logit


def sine_and_level(x: Tensor, nu: Tensor) -> tuple[Tensor, Tensor]:
    scaled = score(x, nu) * pt.sqrt(1 / nu)
    square = pt.square(scaled)
    return scaled * pt.sqrt(expm1_ratio(square)), square / 2


def scaled_score(ratio: Tensor, excess: Tensor) -> Tensor:
    """Return the score over sqrt(nu) where t / sqrt(nu) = ratio * exp(excess)."""
    square = pt.square(ratio)
    return ratio * pt.sqrt(log1p_ratio(square) + 2 * excess / (1 + square))


class StudentT(Elliptical):
    name = "studentt"
    domain = "-1 < rho < 1, 0 < nu < inf"
    extra, shapes = ("nu",), {"nu": POSITIVE}

    def _residual(self, x: Tensor, y: Tensor, rho: Tensor, nu: Tensor) -> Tensor:
        """Return the scaled score of V given U, which is t with nu + 1 degrees of freedom."""
        (sine_x, level_x), (sine_y, level_y) = sine_and_level(x, nu), sine_and_level(y, nu)
        gap = level_y - level_x
        ratio = (sine_y * pt.exp(at_most(gap, SATURATION)) - rho * sine_x) / residual_scale(rho)
        return scaled_score(ratio, excess_above(gap))

    def log_density(self, x: Tensor, y: Tensor, rho: Tensor, nu: Tensor) -> Tensor:
        level_x, level_y = sine_and_level(x, nu)[1], sine_and_level(y, nu)[1]
        constant = log_gamma_curvature(nu) - pt.log(residual_scale(rho))
        residual = self._residual(x, y, rho, nu)
        return constant + (nu + 1) * level_y - level_x - (nu / 2 + 1) * pt.square(residual)

    def hfunc(self, x: Tensor, y: Tensor, rho: Tensor, nu: Tensor) -> Tensor:
        return score_logit(self._residual(x, y, rho, nu) * pt.sqrt(nu + 1), nu + 1)

    def hinv(self, x: Tensor, p: Tensor, rho: Tensor, nu: Tensor) -> Tensor:
        (sine_x, level_x), (sine_p, level_p) = sine_and_level(x, nu), sine_and_level(p, nu + 1)
        mix = residual_scale(rho) * sine_p + rho * sine_x * pt.exp(-level_p)
        level = level_x + level_p
        ratio = mix * pt.exp(at_most(level, SATURATION))
        return score_logit(scaled_score(ratio, excess_above(level)) * pt.sqrt(nu), nu)

    def valid(self, rho: Tensor, nu: Tensor) -> Tensor:
        return (rho < 1) & (nu > 0) & (nu < float("inf"))

    def tails(self, rho: Tensor, nu: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        def coefficient(r: Tensor) -> Tensor:
            bound = pt.sqrt((nu + 1) * pt.log1p((1 - r) / (1 + r)))
            return 2 * pt.sigmoid(-score_logit(bound, nu + 1))

        return coefficient(rho), coefficient(rho), coefficient(-rho)
