"""Exchangeable Marshall-Olkin copulas, and their hierarchies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.base import along_last_axis, resolve_dimension, unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV, Part, in_order, read_blocks
from bayescop.distributions.singular.base import ShockRV, Ties, both_tails
from bayescop.numerics.constructions.tables import log_or_zero, pick
from bayescop.numerics.shocks.deaths import MarshallOlkinDeaths
from bayescop.numerics.shocks.rates import death_rates, levy_rates, log_sets, tempered
from bayescop.numerics.special.logs import Tensor, as_float, log_add


class _CuadrasAugePairs(ShockRV):
    """Every pair has a Cuadras-Augé copula."""

    @classmethod
    def alpha(cls, *params: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return cls.alpha(*params) / (2 - cls.alpha(*params))

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return 3 * cls.alpha(*params) / (4 - cls.alpha(*params))

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        return both_tails(cls.alpha(*params) >= 1, cls.alpha(*params))


class ExchangeableRV(_CuadrasAugePairs):
    """Its parameter is the log rates of `shocks.rates`, which are NaN outside the domain."""

    @classmethod
    def of(cls, title: str, rates: Tensor, valid: Tensor, domain: str, options: dict) -> Tensor:
        rates = pt.switch(valid[..., None], rates, np.nan)
        return cls.made(
            [rates], rates.type.shape[-1], options, cores=[1], title=title, domain=domain
        )

    @classmethod
    def valid(cls, rates: Tensor) -> Tensor:
        return ~pt.isnan(rates)

    @classmethod
    def weights(cls, ties: Ties, rates: Tensor) -> tuple[Tensor, Tensor]:
        """Return each value's exponent in the cdf, and the log rate in -log(u) of its shock."""
        table = death_rates(rates)
        return pt.exp(pick(table, ties.place * cls.d)), pick(
            table, ties.below * cls.d + ties.size - 1
        )

    @classmethod
    def terms(cls, x: Tensor, ties: Ties, *params: Tensor) -> tuple[Tensor, Tensor]:
        exponents, logs = cls.weights(ties, *params)
        return -exponents * pt.softplus(-x), logs + pt.softplus(-x)

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return MarshallOlkinDeaths().draw(rng, size, cls.d, death_rates(*params))

    @classmethod
    def alpha(cls, *params: Tensor) -> Tensor:
        return pt.exp(death_rates(*params)[..., 1])


def check_exchangeable(copulas: Mapping[str, Tensor]) -> list[int]:
    """Return their numbers of variables."""
    ops = {argument: unpack(copula, argument)[0] for argument, copula in copulas.items()}
    if wrong := [name for name, op in ops.items() if not isinstance(op, ExchangeableRV)]:
        raise ValueError(
            f"{wrong[0]} must be a CuadrasAuge, LevyFrailty or ExchangeableMarshallOlkin"
        )
    return [op.d for op in ops.values()]


def _dimension(d: int | None, options: dict) -> int:
    return resolve_dimension(d, options.get("shape")) or 2


class ExchangeableMarshallOlkin(Copula):
    r"""The copula of lifetimes that end in shocks, whose rates depend on their size alone.

    .. math:: C(u) = \prod_k u_{(k)}^{a_{k - 1}}, \qquad u_{(1)} \le \ldots \le u_{(d)}

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.

    Parameters
    ----------
    w : tensor_like of float, shape (..., d)
        The shares of a variable's hazard from the shocks to 1, 2, ..., d variables. They sum to 1.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.ExchangeableMarshallOlkin.dist(w=[0.5, 0.35, 0.15], size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 3.2.
    """

    @classmethod
    def dist(cls, w: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        w = as_float(w)
        d = _dimension(d or (w.type.shape[-1] if w.ndim else None), kwargs)
        w = along_last_axis("w", w, d, "there are {} variables")
        valid = pt.all(w >= 0, axis=-1) & (pt.abs(w.sum(axis=-1) - 1) < 1e-6)
        domain = "w not negative, with the sum 1"
        return ExchangeableRV.of(cls.__name__, log_or_zero(w) - log_sets(d), valid, domain, kwargs)


class CuadrasAuge(Copula):
    r"""The Cuadras-Augé copula: each shock takes each living variable with the chance alpha.

    .. math:: C(u) = \prod_k u_{(k)}^{(1 - \alpha)^{k - 1}}, \qquad u_{(1)} \le \ldots \le u_{(d)}

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.

    Parameters
    ----------
    alpha : tensor_like of float
        From 0, for independence, to 1. It is the upper tail dependence.
    d : int, optional
        By default it comes from the data or the shape, or else is 2.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.CuadrasAuge("u", pm.Beta("alpha", 1, 1), observed=u)

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 3.3.
    """

    @classmethod
    def dist(cls, alpha: Tensor, d: int | None = None, **kwargs: Any) -> Tensor:
        alpha, others = as_float(alpha), np.arange(_dimension(d, kwargs))
        hit, spared = (log_or_zero(x)[..., None] for x in (alpha, 1 - alpha))
        rates, valid = others * hit + others[::-1] * spared, (alpha >= 0) & (alpha <= 1)
        return ExchangeableRV.of(cls.__name__, rates, valid, "0 <= alpha <= 1", kwargs)


class LevyFrailty(Copula):
    r"""The copula of the times at which one subordinator passes independent exponential levels.

    .. math:: C(u) = \prod_k u_{(k)}^{\Psi(k) - \Psi(k - 1)}, \qquad \Psi(1) = 1

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.

    Parameters
    ----------
    subordinator : {"compound_poisson", "gamma", "inverse_gaussian", "stable"}
        The jumps' part of Psi(x) is proportional to x / (x + theta), log(1 + x / theta),
        sqrt(2 x + theta^2) - theta, or x^theta.
    theta : tensor_like of float
        Above 0, and below 1 for the stable one. A smaller theta gives more dependence.
    drift : tensor_like of float
        From 0 to 1: the share of Psi(1) from a drift, which kills one variable at a time.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.LevyFrailty.dist("gamma", theta=2.0, drift=0.3, d=10, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 3.3.
    """

    @classmethod
    def dist(
        cls,
        subordinator: str,
        theta: Tensor,
        drift: Tensor = 0.0,
        *,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        index, decay, valid = tempered(subordinator, as_float(theta), drift := as_float(drift))
        rates = levy_rates(index, decay, drift, _dimension(d, kwargs))
        domain = "theta > 0, and below 1 if stable; 0 <= drift <= 1"
        return ExchangeableRV.of(cls.__name__, rates, valid, domain, kwargs)


class HierarchicalMarshallOlkinRV(_CuadrasAugePairs, CompositeRV):
    domain, leading = "0 <= weight <= 1, and valid parameters in each copula", (0,)
    blocks: list[np.ndarray]

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return [leading[0] >= 0, leading[0] <= 1]

    @classmethod
    def _split(cls, params: Sequence[Tensor]) -> tuple[Tensor, Part, list[tuple]]:
        common, *within = cls.each(params)
        return params[0][..., None], common, list(zip(cls.blocks, within, strict=True))

    @classmethod
    def terms(cls, x: Tensor, ties: Ties, *params: Tensor) -> tuple[Tensor, Tensor]:
        weight, common, within = cls._split(params)
        exponents, logs = common.kind.weights(ties, *common.params)
        each = []
        for block, (kind, own) in within:
            inner = Ties.of(x[..., block])
            powers, rates = kind.weights(inner, *own)
            each.append((powers, rates + log_or_zero(pt.eq(inner.size, ties.size[..., block]))))
        powers, rates = (in_order(parts, cls.blocks) for parts in zip(*each, strict=True))
        logs = log_add(log_or_zero(weight) + logs, log_or_zero(1 - weight) + rates)
        return -(weight * exponents + (1 - weight) * powers) * pt.softplus(-x), logs + pt.softplus(
            -x
        )

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        (weight, common, within), parts = cls._split(params), []
        rng, shared = common.kind.log_times(rng, size, *common.params)
        for block, (kind, own) in within:
            rng, logs = kind.log_times(rng, size, *own)
            parts.append(logs[..., : block.size])
        inner = in_order(parts, cls.blocks) - log_or_zero(1 - weight)
        return rng, pt.minimum(shared - log_or_zero(weight), inner)

    @classmethod
    def alpha(cls, *params: Tensor) -> Tensor:
        common, *within = (kind.alpha(*own) for kind, own in cls.each(params))
        each = [params[0] * common + (1 - params[0]) * x for x in (0.0, *within)]
        return pt.stack(pt.broadcast_arrays(*each), axis=-1)


class HierarchicalMarshallOlkin(Copula):
    r"""Shocks to all variables, and further ones within each block.

    .. math:: C(u) = C_0(u)^w \prod_j C_j(u_{B_j})^{1 - w}

    `kendall_tau` and the other measures give that between blocks, and then that within each.

    Parameters
    ----------
    blocks : sequence
        A label for each variable.
    common : a `CuadrasAuge`, `LevyFrailty` or `ExchangeableMarshallOlkin` ``.dist()``
        With all the variables.
    within : one such ``.dist()``, or one per block in the order of their first variables
        Each has at least as many variables as its block.
    weight : tensor_like of float
        From 0 to 1: the share of each variable's hazard that `common` gives.

    Examples
    --------
    >>> common, within = bc.CuadrasAuge.dist(0.3, d=3), bc.CuadrasAuge.dist(0.8, d=3)
    >>> pm.draw(bc.HierarchicalMarshallOlkin.dist(["a", "a", "b"], common, within, 0.6, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, sections 3.2.4 and 3.3.4.
    """

    @classmethod
    def dist(
        cls, blocks: Any, common: Tensor, within: Any, weight: Tensor, **kwargs: Any
    ) -> Tensor:
        members = read_blocks(blocks)
        within = within if isinstance(within, list | tuple) else [within] * len(members)
        if len(within) != len(members):
            raise ValueError(
                f"within has {len(within)} entries, but there are {len(members)} blocks"
            )
        named = {"common": common} | {f"within[{j}]": x for j, x in enumerate(within)}
        needed = [d := sum(map(len, members)), *map(len, members)]
        for name, size, least in zip(named, check_exchangeable(named), needed, strict=True):
            if size < least or (name == "common" and size > d):
                raise ValueError(f"{name} has {size} variables, but needs {least}; give it d")
        variable, params = HierarchicalMarshallOlkinRV.of(named)
        return variable.made([as_float(weight), *params], d, kwargs, blocks=members)
