"""The Gumbel copula, C(u, v) = exp(-norm) with norm = (a^theta + b^theta)^(1 / theta).

Here a = -log(u) and b = -log(v).
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.frailty import STABLE
from bayescop.numerics.special.logs import (
    SATURATION,
    TINY,
    Tensor,
    at_least,
    at_most,
    excess_above,
    log_neglog,
    logit_from_log_neglog,
    logit_from_neglog,
    neglog,
)
from bayescop.numerics.special.roots import newton


class UpperTailed(Family):
    """What Gumbel and Joe share: independence at theta = 1 and the upper tail's coefficient."""

    domain = "1 <= theta < inf"

    def above_one(self, theta: Tensor) -> Tensor:
        """Return theta - 1, behind a switch so that no rewrite adds a small term to theta first."""
        return at_least(theta - 1, 0.0)

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= 1) & (theta < np.inf)

    def tails(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return 0.0, -2 * pt.expm1(-np.log(2) * self.above_one(theta) / theta), 0.0


class _Norm(NamedTuple):
    """What the density and both h-functions share, in terms of the larger of a and b."""

    distance: Tensor
    """|log(a / b)|."""
    rise: Tensor
    """log(norm / larger), but no smaller than `SATURATION` leaves it."""
    larger: Tensor
    shift: Tensor
    """That of `larger`, as in `neglog`."""
    excess: Tensor
    """norm - larger, with the same shift."""
    smaller: Tensor

    @classmethod
    def at(cls, x: Tensor, y: Tensor, theta: Tensor) -> "_Norm":
        first = x < y
        larger, shift = neglog(pt.switch(first, x, y))
        smaller, lower_shift = neglog(pt.switch(first, y, x))
        distance = pt.log(larger / smaller) + (shift - lower_shift)
        rise = pt.softplus(-at_most(theta * distance, SATURATION)) / theta
        excess = larger * pt.expm1(rise)
        return cls(distance, rise, larger, shift, excess, smaller * pt.exp(lower_shift))

    def conditional(self, own: Tensor, theta: Tensor, delta: Tensor) -> Tensor:
        """Return the logit of h, given a variable that has the larger term where `own` is true."""
        # -log(h) = norm - a + (theta - 1) log(norm / a), a sum of terms that are not negative.
        near = delta * self.rise + self.excess * pt.exp(self.shift)
        far = delta * self.distance + (self.larger * pt.exp(self.shift) - self.smaller)
        shift = pt.switch(own, -excess_above(theta * self.distance), 0.0)
        return logit_from_neglog(near + pt.switch(own, 0.0, far), shift)


class Gumbel(UpperTailed):
    name = "gumbel"

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        delta, n = self.above_one(theta), _Norm.at(x, y, theta)
        norm, scale = n.larger + n.excess, pt.exp(n.shift)
        curvature = pt.log(at_least(norm * scale + delta, TINY) / norm) - n.shift
        return n.smaller - n.excess * scale - delta * (n.distance + 2 * n.rise) + curvature

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return _Norm.at(x, y, theta).conditional(x < y, theta, self.above_one(theta))

    def reverse_hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return _Norm.at(x, y, theta).conditional(x >= y, theta, self.above_one(theta))

    def hinv(self, x: Tensor, p: Tensor, theta: Tensor) -> Tensor:
        delta, log_a, (w, shift) = self.above_one(theta), log_neglog(x), neglog(p)

        def error(rise: Tensor) -> Tensor:
            return delta * rise - pt.exp(log_a + rise) * pt.expm1(-rise) - w

        # The error is convex in log(norm / a). Its tangent and its larger term each bound the root.
        start = at_most(w / at_least(pt.exp(log_a) + delta, TINY), pt.softplus(pt.log(w) - log_a))
        power = theta * newton(error, start, 8)
        return logit_from_log_neglog(log_a + (power + pt.log(-pt.expm1(-power)) + shift) / theta)

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        n = _Norm.at(x, y, theta)
        return pt.exp(-(n.larger + n.excess) * pt.exp(n.shift))

    def to_tau(self, theta: Tensor) -> Tensor:
        return self.above_one(theta) / theta

    def from_tau(self, tau: Tensor) -> Tensor:
        return 1 / (1 - tau)


class GumbelGenerator(Generator):
    """psi(t) = exp(-t^(1 / theta)), from a stable frailty."""

    family, independent, frailty = Gumbel(), 1.0, STABLE

    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        return theta * log_neglog(x)

    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        return pt.log(theta) + (theta - 1) * log_neglog(x) + pt.softplus(-x)

    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        return logit_from_log_neglog(log_t / theta)

    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        return -log_t

    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        return pt.ones_like(theta), (theta - parent) / theta
