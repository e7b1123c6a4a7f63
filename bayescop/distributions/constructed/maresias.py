"""The Maresias copula of the laws G(u) = u^alpha and H(u) = 2 u - G(u)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import SizedRV
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, log_add, logit_power
from bayescop.numerics.special.roots import bisect


def _logs(x: Tensor, alpha: Tensor) -> tuple[Tensor, Tensor]:
    """Return log u, and log(G(u) / u), along a last axis."""
    return -pt.softplus(-x), (1 - alpha[..., None]) * pt.softplus(-x)


class MaresiasRV(SizedRV):
    domain = "1 <= alpha <= 2"

    @classmethod
    def valid(cls, alpha: Tensor) -> Tensor:
        return (alpha >= 1) & (alpha <= 2)

    @classmethod
    def log_density(cls, x: Tensor, alpha: Tensor) -> Tensor:
        ratio, alpha = _logs(x, alpha)[1], alpha[..., None]
        second = pt.log(2 - alpha - alpha * pt.expm1(ratio) + TINY)
        return log_add(pt.sum(pt.log(alpha) + ratio, axis=-1), second.sum(axis=-1)) - np.log(2)

    @classmethod
    def cdf(cls, x: Tensor, alpha: Tensor) -> Tensor:
        log_u, ratio = _logs(x, alpha)
        return (
            sum(pt.exp(pt.sum(log_u + z, axis=-1)) for z in (ratio, pt.log1p(-pt.expm1(ratio)))) / 2
        )

    @classmethod
    def sample(cls, rng: Any, size: Tensor, alpha: Tensor) -> tuple[Any, Tensor]:
        rng, noise = draw(pt.random.logistic, size=(*size, cls.d + 1), rng=rng)

        def second(x: Tensor) -> Tensor:
            log_u, ratio = _logs(x, alpha)
            rest = at_least(2 * pt.sigmoid(-x) + pt.expm1(log_u + ratio), TINY)
            return log_u + pt.log1p(-pt.expm1(ratio)) - pt.log(rest)

        level = noise[..., 1:]
        first = logit_power(level, -pt.log(alpha)[..., None])
        return rng, pt.switch(noise[..., :1] < 0, first, bisect(lambda x: second(x) - level, level))

    @classmethod
    def spearman_rho(cls, alpha: Tensor) -> Tensor:
        return 3 * pt.square((alpha - 1) / (alpha + 1))

    @classmethod
    def kendall_tau(cls, alpha: Tensor) -> Tensor:
        return 2 / 3 * cls.spearman_rho(alpha)

    @classmethod
    def tail_dependence(cls, alpha: Tensor) -> Tensor:
        return alpha[..., None] * np.zeros(2)


class Maresias(Copula):
    r"""Variables that all follow one of two laws, as a coin decides. Its tau is at most 2/9.

    .. math:: C(u) = \frac{1}{2} \prod_k u_k^\alpha + \frac{1}{2} \prod_k (2 u_k - u_k^\alpha)

    Parameters
    ----------
    alpha : tensor_like of float
        From 1, for independence, to 2.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.Maresias.dist(alpha=1.8, d=3, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Example 1.18.
    """

    @classmethod
    def dist(cls, alpha: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        return MaresiasRV.made([as_float(alpha)], d, kwargs, cores=[0])
