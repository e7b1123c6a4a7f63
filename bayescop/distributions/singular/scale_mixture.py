"""Exchangeable Marshall-Olkin copulas under an Archimedean frailty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayescop.distributions.base import resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.distributions.generated import DOMAIN, read_frailty
from bayescop.distributions.singular.base import SingularRV, Ties
from bayescop.distributions.singular.marshall_olkin import (
    ExchangeableMarshallOlkin,
    check_exchangeable,
)
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.constructions.frailty import Frailty
from bayescop.numerics.constructions.tables import log_or_zero, or_impossible
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import Tensor, as_float, log_add, logit_product
from bayescop.numerics.special.quadrature import tanh_sinh


class ScaleMixtureRV(SingularRV, CompositeRV):
    domain, leading = f"{DOMAIN}, and valid parameters of the shocks", (0,)
    generator: Generator

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return [cls.generator.valid(leading[0])]

    @classmethod
    def _split(cls, params: Sequence[Tensor]) -> tuple[Frailty, Any, Tensor]:
        ((kind, (rates,)),) = cls.each(params)
        return Frailty(cls.generator, params[0]), kind, rates

    @classmethod
    def _sums(cls, x: Tensor, ties: Ties, params: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return the log of the generator's argument, and the log rate of each value's shock."""
        frailty, kind, rates = cls._split(params)
        exponents, logs = kind.weights(ties, rates)
        return log_sum(log_or_zero(exponents) + frailty.per_variable().log_inverse(x)), logs

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return pt.sigmoid(cls._split(params)[0].psi(cls._sums(x, Ties.of(x), params)[0]))

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        frailty, (log_t, logs) = cls._split(params)[0], cls._sums(x, ties := Ties.of(x), params)
        distinct = pt.eq(ties.place, ties.below).sum(axis=-1, keepdims=True)
        shocks = pt.sum((logs + frailty.per_variable().log_slope(x)) / ties.size, axis=-1)
        return or_impossible(shocks + frailty.log_derivatives(log_t, distinct, cls.d)[..., 0])

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        frailty, kind, rates = cls._split(params)
        rng, logs = kind.log_times(rng, size, rates)
        return frailty.mixed(rng, size, logs)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        frailty, kind, rates = cls._split(params)
        return frailty.tau_with(kind.kendall_tau(rates))

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        (frailty, kind, rates), (nodes, weights) = cls._split(params), tanh_sinh(1 / 10)
        own, (y, ratio) = (
            frailty.per_variable(),
            (as_float(z.ravel()) for z in np.meshgrid(nodes, nodes)),
        )
        larger = log_or_zero(1 - kind.alpha(rates))[..., None] + own.log_inverse(y)
        heights = pt.sigmoid(own.psi(log_add(own.log_inverse(logit_product(y, ratio)), larger)))
        return 24 * pt.sum(np.outer(weights, weights * expit(nodes)).ravel() * heights, -1) - 3

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        frailty, kind, rates = cls._split(params)
        return frailty.tails_with(kind.alpha(rates))


def _mixed(title: str, frailty: Frailty, shocks: Tensor, options: dict, **more: Any) -> Tensor:
    (d,) = check_exchangeable({"shocks": shocks})
    variable, params = ScaleMixtureRV.of({"shocks": shocks})
    more |= {"title": title, "generator": frailty.generator}
    return variable.made([frailty.theta, *params], d, options, **more)


class ScaleMixture(Copula):
    r"""A scale mixture of Marshall-Olkin copulas: one frailty speeds up all shocks.

    .. math:: C(u) = \psi\left(\sum_k a_{k - 1} \psi^{-1}(u_{(k)})\right)

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
    shocks : a `CuadrasAuge`, `LevyFrailty` or `ExchangeableMarshallOlkin` ``.dist()``
    theta, tau : tensor_like of float
        One of the two, for the family alone.

    Examples
    --------
    >>> pm.draw(bc.ScaleMixture.dist("clayton", bc.CuadrasAuge.dist(0.3, d=3), tau=0.3, size=500))

    References
    ----------
    Mai, Scherer and Zagst (2013), *CIID Frailty Models and Implied Copulas*, section 10.3.
    """

    @classmethod
    def dist(
        cls, family: str, shocks: Tensor, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any
    ) -> Tensor:
        return _mixed(cls.__name__, read_frailty(cls.__name__, family, theta, tau), shocks, kwargs)


class Armageddon(Copula):
    r"""An Archimedean copula with one shock that takes all the variables that are left.

    .. math::

        C(u) = \psi\left((1 - \alpha) \psi^{-1}(u_{(1)}) + \alpha \sum_k \psi^{-1}(u_k)\right)

    Only a row's smallest values can be equal; any other tie has the ``logp`` -inf.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
    alpha : tensor_like of float
        From 0, where all variables are equal, to 1, where there is no shock.
    theta, tau : tensor_like of float
        One of the two, for the family alone.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.Armageddon.dist("joe", alpha=0.7, tau=0.3, d=3, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Example A.8.
    """

    @classmethod
    def dist(
        cls,
        family: str,
        alpha: Tensor,
        theta: Tensor = None,
        *,
        tau: Tensor = None,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        sizes, alpha = (
            np.eye(resolve_dimension(d, kwargs.get("shape")) or 2),
            as_float(alpha)[..., None],
        )
        shocks = ExchangeableMarshallOlkin.dist(
            alpha * sizes[0] + (1 - alpha) * sizes[-1], d=len(sizes)
        )
        frailty = read_frailty(cls.__name__, family, theta, tau)
        return _mixed(cls.__name__, frailty, shocks, kwargs, domain=f"{DOMAIN}; 0 <= alpha <= 1")
