"""The Clayton copula, C(u, v) = (u^-theta + v^-theta - 1)^(-1 / theta).

Below, a = -log(u) and b = -log(v).
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.frailty import TILTED
from bayescop.numerics.special.logs import (
    Tensor,
    at_least,
    expm1_ratio,
    log_neglog,
    logit_from_neglog,
    neglog,
    scaled_log1p,
)


def log_ratio(x: Tensor, y: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
    """Return log(u / C) = log(1 + exp(-theta a) expm1(theta b)) / theta, with its shift."""
    a, (b, shift) = neglog(x)[0], neglog(y)
    return scaled_log1p(theta, b * expm1_ratio(theta * b), theta * (b - a) + shift)


class Clayton(Family):
    name = "clayton"
    domain = "0 <= theta < inf"

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        a, b = neglog(x)[0], neglog(y)[0]
        return pt.log1p(theta) + b + theta * (b - a) - (1 + 2 * theta) * log_ratio(x, y, theta)[0]

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        ratio, shift = log_ratio(x, y, theta)
        return logit_from_neglog((1 + theta) * ratio, shift)

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        a, (w, shift) = neglog(x)[0], neglog(p)
        ratio = w / (1 + theta)
        # The factor can be as small as exp(-100), so it joins the exponent before saturation.
        exponent = pt.log(ratio * expm1_ratio(theta * ratio)) + theta * (a + ratio) + shift
        return logit_from_neglog(*scaled_log1p(theta, 1.0, exponent))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.exp(-log_ratio(x, y, theta)[0])

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= 0) & (theta < np.inf)

    def to_tau(self, theta: Tensor) -> Tensor:
        return theta / (theta + 2)

    def from_tau(self, tau: Tensor) -> Tensor:
        return 2 * tau / (1 - tau)

    def tails(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return pt.exp(-np.log(2) / at_least(theta, 1e-4)), 0.0, 0.0


class ClaytonGenerator(Generator):
    """psi(t) = (1 + theta t)^(-1 / theta), from a gamma frailty."""

    family, independent, frailty, printed_scale = Clayton(), 0.0, TILTED, 1

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        exponent = theta * pt.softplus(-x)
        return exponent + log_neglog(x) + pt.log(expm1_ratio(exponent))

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        return (1 + theta) * pt.softplus(-x)

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        return logit_from_neglog(*scaled_log1p(theta, 1.0, log_t))

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        return -theta * scaled_log1p(theta, 1.0, log_t)[0]

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return theta, theta - parent
