"""Exchangeable shock copulas whose rates change with time."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.distributions.singular.base import ShockRV, Ties, both_tails
from bayescop.distributions.singular.marshall_olkin import check_exchangeable
from bayescop.numerics.constructions.tables import log_or_zero, or_impossible
from bayescop.numerics.shocks.deaths import SatoDeaths, UrnDeaths
from bayescop.numerics.special.logs import (
    Tensor,
    as_float,
    log_add,
    log_neglog,
    logit_from_log_neglog,
)
from bayescop.numerics.structured.ops import solved


class ExchangeableShockRV(ShockRV, CompositeRV):
    domain = "valid parameters in each copula"

    @classmethod
    def terms(cls, x: Tensor, ties: Ties, *params: Tensor) -> tuple[Tensor, Tensor]:
        (first, early), (second, late) = (
            kind.weights(ties, *own) for kind, own in cls.each(params)
        )
        spent = pt.sigmoid(-x)
        return -first * spent - second * (pt.softplus(-x) - spent), log_add(early, late - x)

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        (upper, first), (lower, second) = cls.each(params)
        rng, early = upper.log_times(rng, size, *first)
        rng, late = lower.log_times(rng, size, *second)
        # Each part's own time is 1 - u, which ends at 1, and -log(u) - (1 - u).
        early = pt.switch(early < 0, -pt.log1p(-pt.exp(pt.minimum(early, -1e-300))), np.inf)
        late = pt.exp(late)
        late = solved(lambda y, t: y + pt.expm1(-y) - t, late + pt.sqrt(2 * late), [late], 6)
        return rng, pt.log(pt.minimum(early, late))

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        upper, lower = (kind.alpha(*own) for kind, own in cls.each(params))
        return both_tails((lower >= 1) * pt.exp(upper - 1), upper)


class ExchangeableShock(Copula):
    r"""An exchangeable shock copula whose shocks change in size from one tail to the other.

    .. math:: C(u) = \prod_k g_k(u_{(k)})

    At the level u, each shock's rate is u times that under `upper`, plus 1 - u times that under
    `lower`. This keeps every shock's law a distribution and the margins uniform. Its ``logp`` is a
    density in a row's distinct values.

    Parameters
    ----------
    upper, lower : a `CuadrasAuge`, `LevyFrailty` or `ExchangeableMarshallOlkin` ``.dist()``
        With the same number of variables.

    Examples
    --------
    >>> upper, lower = bc.CuadrasAuge.dist(0.1, d=3), bc.CuadrasAuge.dist(0.9, d=3)
    >>> pm.draw(bc.ExchangeableShock.dist(upper, lower, size=500))

    References
    ----------
    Mai, Schenk and Scherer (2016), *Exchangeable exogenous shock models*.
    """

    @classmethod
    def dist(cls, upper: Tensor, lower: Tensor, **kwargs: Any) -> Tensor:
        d = check_exchangeable(named := {"upper": upper, "lower": lower})[0]
        variable, params = ExchangeableShockRV.alike(named, kwargs.get("shape"))
        return variable.made(params, d, kwargs)


class DirichletCopulaRV(ShockRV):
    domain = "0 <= theta < 1"

    @classmethod
    def valid(cls, theta: Tensor) -> Tensor:
        return (theta >= 0) & (theta < 1)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        theta = params[0][..., None]
        old = Ties.of(x).place * theta
        return pt.prod(((1 - theta) * pt.sigmoid(x) + old) / (1 - theta + old), axis=-1)

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        """This is Ewens's formula."""
        theta, (place, below, _) = params[0][..., None], Ties.of(x)
        chances = log_or_zero(pt.switch(place > below, (place - below) * theta, 1 - theta))
        return or_impossible(pt.sum(chances - pt.log1p((place - 1) * theta), axis=-1))

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return UrnDeaths().draw(rng, size, cls.d, params[0][..., None])

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return params[0] * (params[0] + 2) / 3

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return params[0]

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        return both_tails(params[0], params[0])


class DirichletCopula(Copula):
    r"""The copula of draws from one Dirichlet process.

    .. math:: C(u) = \prod_k \frac{c u_{(k)} + k - 1}{c + k - 1}, \qquad c = 1 / \theta - 1

    Its ``logp`` depends on a row's pattern of ties alone.

    Parameters
    ----------
    theta : tensor_like of float
        From 0 up to 1: the probability that two variables are equal.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.DirichletCopula.dist(theta=0.5, d=3, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 8.1.
    """

    @classmethod
    def dist(cls, theta: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        return DirichletCopulaRV.made([as_float(theta)], d, kwargs, cores=[0])


class SatoFrailtyRV(ShockRV):
    domain = "0 < beta < inf"

    @classmethod
    def valid(cls, beta: Tensor) -> Tensor:
        return (beta > 0) & (beta < np.inf)

    @classmethod
    def terms(cls, x: Tensor, ties: Ties, *params: Tensor) -> tuple[Tensor, Tensor]:
        beta = params[0][..., None]
        log_t = -logit_from_log_neglog(log_neglog(x) - pt.log(beta))

        def level(count: Tensor) -> Tensor:
            return pt.softplus(log_or_zero(as_float(count)) + log_t)

        own, size = level(ties.place + 1), as_float(ties.size)
        # The rate's denominator has a factor for each variable of the shock, and one more.
        rate = pt.gammaln(size + 1) + (size - 1) * log_t - level(ties.below) - size * own
        return beta * (level(ties.place) - own), rate + pt.softplus(log_t) + pt.softplus(-x)

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return SatoDeaths().draw(rng, size, cls.d, params[0][..., None])

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        return both_tails(pt.exp2(-params[0]), 0.0)


class SatoFrailty(Copula):
    r"""The shock copula of a self-similar gamma frailty, with dependence in the lower tail.

    .. math::

        C(u) = \prod_k \left(\frac{1 + (k - 1) t_k}{1 + k t_k}\right)^\beta,
        \qquad t_k = u_{(k)}^{-1 / \beta} - 1

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.

    Parameters
    ----------
    beta : tensor_like of float
        Above 0. A smaller beta gives more dependence.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.SatoFrailty.dist(beta=1.0, d=3, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Example 8.4.
    """

    @classmethod
    def dist(cls, beta: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        return SatoFrailtyRV.made([as_float(beta)], d, kwargs, cores=[0])
