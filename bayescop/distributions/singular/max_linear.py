"""Copulas of the largest of independent uniform variables, each under its own power."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.copula import Copula
from bayescop.distributions.singular.base import SingularRV, both_tails
from bayescop.distributions.singular.lifetimes import read_shocks, valid_rates
from bayescop.numerics.constructions.tables import log_or_zero
from bayescop.numerics.special.logs import Tensor, as_float, logit_from_log_neglog, share


class MaxLinearRV(SingularRV):
    """Its parameter is the powers by factor and variable, which sum to 1 over the factors."""

    reason = "it has mass on curves that move with its parameters"

    @classmethod
    def valid(cls, powers: Tensor) -> Tensor:
        return powers >= 0

    @classmethod
    def cdf(cls, x: Tensor, powers: Tensor) -> Tensor:
        terms = powers * pt.softplus(-x)[..., None, :]
        # Of equal terms one stands for all, or a gradient would count each.
        chosen = pt.eq(pt.argmax(terms, axis=-1, keepdims=True), np.arange(cls.d))
        return pt.exp(-pt.sum(chosen * terms, axis=(-2, -1)))

    @classmethod
    def sample(cls, rng: Any, size: Tensor, powers: Tensor) -> tuple[Any, Tensor]:
        rng, noise = draw(pt.random.exponential, size=(*size, powers.type.shape[-2], 1), rng=rng)
        return rng, logit_from_log_neglog(pt.min(pt.log(noise) - log_or_zero(powers), axis=-2))

    @classmethod
    def _pairs(cls, powers: Tensor) -> tuple[Tensor, Tensor]:
        """Return the powers of the first and of the second variable, by pair and factor."""
        sides = np.triu_indices(cls.d, 1) if cls.d > 2 else (0, 1)
        first, second = (powers.mT[..., side, :] for side in sides)
        return first, second

    @staticmethod
    def _pickands(t: Tensor, a: Tensor, b: Tensor) -> Tensor:
        t = t[..., None]
        return pt.maximum(t * a[..., None, :], (1 - t) * b[..., None, :]).sum(axis=-1)

    @classmethod
    def kendall_tau(cls, powers: Tensor) -> Tensor:
        a, b = cls._pairs(powers)
        return pt.sum(a * share(b, a) / cls._pickands(share(b, a), a, b), axis=-1)

    @classmethod
    def spearman_rho(cls, powers: Tensor) -> Tensor:
        a, b = cls._pairs(powers)
        zero = pt.zeros_like(a[..., :1])
        knots = pt.concatenate([zero, pt.sort(share(b, a), axis=-1), zero + 1], axis=-1)
        heights = 1 + cls._pickands(knots, a, b)
        return 12 * pt.sum(pt.diff(knots) / (heights[..., 1:] * heights[..., :-1]), axis=-1) - 3

    @classmethod
    def tail_dependence(cls, powers: Tensor) -> Tensor:
        a, b = cls._pairs(powers)
        return both_tails(pt.all(pt.eq(a, b), axis=-1), pt.minimum(a, b).sum(axis=-1))


class MarshallOlkinCopula(Copula):
    r"""The survival copula of `MarshallOlkin`, whose arguments `rates`, `shocks` and `d` it takes.

    .. math:: C(u) = \prod_I \min_{k \in I} u_k^{\lambda_I / \sum_{J \ni k} \lambda_J}

    It has no ``logp``: fit the lifetimes, or binned data. Its measures are by pair.

    Examples
    --------
    >>> pm.draw(bc.MarshallOlkinCopula.dist(rates=[0.2, 2.0, 1.0], size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 3.1.
    """

    @classmethod
    def dist(
        cls, rates: Tensor, shocks: Any = None, *, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        rates, hits = read_shocks(rates, shocks, d, kwargs.get("shape"))
        own, valid = rates[..., None] * hits, valid_rates(rates, hits)[..., None, None]
        powers = pt.switch(valid, own / own.sum(axis=-2, keepdims=True), np.nan)
        domain = "rates not negative, with some for each variable"
        return MaxLinearRV.made(
            [powers], hits.shape[1], kwargs, cores=[2], title=cls.__name__, domain=domain
        )


class BC2(Copula):
    r"""The building component of extreme-value pair copulas, with mass on and between two curves.

    .. math:: C(u, v) = \min(u^a, v^b) \min(u^{1 - a}, v^{1 - b})

    It has no ``logp``; fit binned data.

    Parameters
    ----------
    a, b : tensor_like of float
        From 0 to 1.

    Examples
    --------
    >>> pm.draw(bc.BC2.dist(a=0.5, b=0.2, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Example 1.9.
    """

    @classmethod
    def dist(cls, a: Tensor, b: Tensor, **kwargs: Any) -> Tensor:
        first = pt.stack(pt.broadcast_arrays(as_float(a), as_float(b)), axis=-1)
        powers, domain = pt.stack([first, 1 - first], axis=-2), "0 <= a <= 1, 0 <= b <= 1"
        return MaxLinearRV.made([powers], 2, kwargs, cores=[2], title=cls.__name__, domain=domain)
