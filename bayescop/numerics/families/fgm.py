"""The Farlie-Gumbel-Morgenstern copula, C(u, v) = u v (1 + theta (1 - u)(1 - v))."""

import pytensor.tensor as pt

from bayescop.numerics.families.amh import QuadraticOdds
from bayescop.numerics.special.logs import Tensor


def _at_zero(x: Tensor, theta: Tensor) -> Tensor:
    """Return the density at v = 0, as a sum of terms that are not negative."""
    return (1 + theta) * pt.sigmoid(-x) + (1 - theta) * pt.sigmoid(x)


class FGM(QuadraticOdds):
    name = "fgm"
    domain = "-1 <= theta <= 1"
    tau_range, symmetric = (-2 / 9, 2 / 9), True

    def odds_terms(self, x: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return _at_zero(x, theta), _at_zero(-x, theta), 1.0

    def log_density(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.log(_at_zero(x, theta) * pt.sigmoid(-y) + _at_zero(-x, theta) * pt.sigmoid(y))

    def cdf(self, x: Tensor, y: Tensor, theta: Tensor) -> Tensor:
        return pt.sigmoid(x) * pt.sigmoid(y) * (1 + theta * pt.sigmoid(-x) * pt.sigmoid(-y))

    def valid(self, theta: Tensor) -> Tensor:
        return theta <= 1

    def to_tau(self, theta: Tensor) -> Tensor:
        return theta * 2 / 9

    def from_tau(self, tau: Tensor) -> Tensor:
        return 4.5 * tau
