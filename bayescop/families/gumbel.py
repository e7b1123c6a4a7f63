"""The Gumbel copula, C(u, v) = exp(-norm) with norm = (a^theta + b^theta)^(1 / theta).

Here a = -log(u) and b = -log(v).
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.families.base import Family
from bayescop.families.generator import Generator
from bayescop.special.frailty import STABLE
from bayescop.special.logs import (
    SATURATION,
    TINY,
    Tensor,
    at_least,
    at_most,
    log_neglog,
    logit_from_log_neglog,
    logit_from_neglog,
)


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


def _gap(x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
    """Return theta log(b / a)."""
    return theta * (log_neglog(y) - log_neglog(x))


def _spread(x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
    """Return log(norm / a) + log(norm / b)."""
    return (pt.softplus(_gap(x, y, theta)) + pt.softplus(_gap(y, x, theta))) / theta


def _log_norm(x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
    """Return log(norm), in a form that is the same for (y, x), so that kernels compute it once."""
    return (log_neglog(x) + log_neglog(y) + _spread(x, y, theta)) / 2


class Gumbel(UpperTailed):
    name = "gumbel"

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        delta, log_norm = self.above_one(theta), _log_norm(x, y, theta)
        norm = pt.exp(log_norm)
        spread = delta * _spread(x, y, theta)
        curvature = pt.log(at_least(norm + delta, TINY)) - log_norm
        return pt.softplus(-x) + pt.softplus(-y) - norm - spread + curvature

    def hfunc(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        # -log(h) = norm - a + (theta - 1) log(norm / a), a sum of two non-negative terms.
        gap = _gap(x, y, theta)
        floor = np.log1p(np.exp(-SATURATION))
        log_ratio = pt.switch(gap < -SATURATION, floor, pt.softplus(gap)) / theta
        norm = pt.exp(_log_norm(x, y, theta))
        neglog_h = self.above_one(theta) * log_ratio - norm * pt.expm1(-log_ratio)
        return logit_from_neglog(neglog_h, at_most(gap + SATURATION, 0.0))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.exp(-pt.exp(_log_norm(x, y, theta)))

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
