"""The Fréchet bounds, and their mixtures with independence."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.copula import Copula
from bayescop.distributions.singular.base import SingularRV, both_tails
from bayescop.numerics.special.logs import Tensor, as_float


class FrechetRV(SingularRV):
    domain = "upper and lower not negative, with a sum of at most 1; lower = 0 beyond 2 variables"
    reason = "its bounds have all their mass on a diagonal"

    @classmethod
    def valid(cls, upper: Tensor, lower: Tensor) -> Tensor:
        exists = pt.eq(lower * (cls.d - 2), 0)
        return (upper >= 0) & (lower >= 0) & (upper + lower <= 1 + 1e-12) & exists

    @classmethod
    def cdf(cls, x: Tensor, upper: Tensor, lower: Tensor) -> Tensor:
        least, opposed = pt.sigmoid(x.min(axis=-1)), pt.sigmoid(-x.max(axis=-1))
        independent = (1 - upper - lower) * pt.exp(-pt.softplus(-x).sum(axis=-1))
        return upper * least + lower * pt.maximum(least - opposed, 0.0) + independent

    @classmethod
    def sample(cls, rng: Any, size: Tensor, upper: Tensor, lower: Tensor) -> tuple[Any, Tensor]:
        rng, x = draw(pt.random.logistic, size=(*size, cls.d), rng=rng)
        rng, choice = draw(pt.random.uniform, size=(*size, 1), rng=rng)
        signs = pt.switch(choice < upper[..., None], 1.0, (-1.0) ** np.arange(cls.d))
        return rng, pt.switch(choice < (upper + lower)[..., None], signs * x[..., :1], x)

    @classmethod
    def kendall_tau(cls, upper: Tensor, lower: Tensor) -> Tensor:
        return (upper - lower) * (upper + lower + 2) / 3

    @classmethod
    def spearman_rho(cls, upper: Tensor, lower: Tensor) -> Tensor:
        return upper - lower

    @classmethod
    def tail_dependence(cls, upper: Tensor, lower: Tensor) -> Tensor:
        return both_tails(upper, upper + 0 * lower)


class Frechet(Copula):
    r"""A mixture of the upper and the lower Fréchet bound with independence.

    .. math:: C(u, v) = a \min(u, v) + b \max(u + v - 1, 0) + (1 - a - b) u v

    It has no ``logp``; fit binned data.

    Parameters
    ----------
    upper, lower : tensor_like of float
        The weights a and b. With 1, either gives its bound. The lower one is for two variables.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.Frechet.dist(upper=0.35, lower=0.2, size=500))
    """

    @classmethod
    def dist(
        cls, upper: Tensor = 0.0, lower: Tensor = 0.0, *, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        return FrechetRV.made([as_float(upper), as_float(lower)], d, kwargs, cores=[0, 0])
