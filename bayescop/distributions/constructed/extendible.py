"""Extendible and hierarchical extreme-value copulas as PyMC distributions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import along_last_axis
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import SizedRV, in_order, read_blocks
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO
from bayescop.numerics.constructions.extendible import KERNELS, Partitions, TimesRV, log_partials
from bayescop.numerics.constructions.tables import log_or_zero
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import (
    Tensor,
    as_float,
    log_add,
    log_neglog,
    logit_from_log_neglog,
)

MOST_VARIABLES = 10


class ExtendibleEVRV(SizedRV):
    """Its parameters are the common theta, and with `blocks` the weight and each one's theta."""

    domain = "every theta above 0, and 0 <= weight <= 1"
    kernel: str
    blocks: Sequence[np.ndarray] = ()

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        each = [(x > 0) & (x < np.inf) for x in params[::2]] + [
            (x >= 0) & (x <= 1) for x in params[1:2]
        ]
        return pt.all(pt.stack([pt.all(x) for x in each]))

    @classmethod
    def _within(cls, params: Sequence[Tensor]) -> Iterator[tuple[np.ndarray, Tensor]]:
        return ((block, 1 / params[2][..., j]) for j, block in enumerate(cls.blocks))

    @classmethod
    def _partials(cls, log_t: Tensor, sets: np.ndarray, params: Sequence[Tensor]) -> Tensor:
        common = log_partials(log_t, 1 / params[0], cls.kernel, sets)
        if not cls.blocks:
            return common
        # A set that lies in one block also has that block's derivative.
        parts, places, first = [], np.full(len(sets), -1), 0
        for block, a in cls._within(params):
            inside = np.flatnonzero(sets[:, block].sum(axis=1) == sets.sum(axis=1))
            parts.append(log_partials(log_t[..., block], a, cls.kernel, sets[inside][:, block]))
            places[inside], first = first + np.arange(inside.size), first + inside.size
        within = pt.switch(places < 0, LOG_ZERO, pt.concatenate(parts, axis=-1)[..., places])
        weight = params[1][..., None]
        return log_add(log_or_zero(weight) + common, log_or_zero(1 - weight) + within)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        slopes = cls._partials(log_t := log_neglog(x), np.eye(cls.d, dtype=bool), params)
        return pt.exp(-pt.exp(log_t + slopes).sum(axis=-1))

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        if cls.d > MOST_VARIABLES:
            raise NotImplementedError(
                f"the density sums over partitions, so it ends at {MOST_VARIABLES} variables"
            )
        sets = np.arange(1, 2**cls.d)[:, None] >> np.arange(cls.d) & 1 > 0
        logs = cls._partials(log_t := log_neglog(x), sets, params)
        shared = -pt.sum(pt.exp(log_t) * pt.expm1(logs[..., 2 ** np.arange(cls.d) - 1]), axis=-1)
        by_row = logs[..., np.r_[0, : len(sets)]].reshape((-1, 2**cls.d))
        return shared + shaped_like(Partitions()(by_row)[0], shared)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        def times(rng: Any, a: Tensor, count: int) -> tuple[Any, Tensor]:
            own = pt.stack([a, pt.full_like(a, KERNELS.index(cls.kernel))], axis=-1)
            return draw(TimesRV(), own, np.zeros(count), size=size, rng=rng)

        (rng, found), parts = times(rng, 1 / params[0], cls.d), []
        for block, a in cls._within(params):
            rng, own = times(rng, a, block.size)
            parts.append(own)
        if parts:
            weight = params[1][..., None]
            found = pt.minimum(found / weight, in_order(parts, cls.blocks) / (1 - weight))
        return rng, logit_from_log_neglog(pt.log(found))

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        def upper(theta: Tensor) -> Tensor:
            slopes = log_partials(
                as_float(np.zeros(2)), 1 / theta, cls.kernel, np.eye(2, dtype=bool)
            )
            return 2 - pt.exp(slopes).sum(axis=-1)

        found = upper(params[0])
        if cls.blocks:
            own = upper(params[2])[..., np.r_[0, : len(cls.blocks)]] * (
                np.arange(len(cls.blocks) + 1) > 0
            )
            found = (params[1] * found)[..., None] + (1 - params[1])[..., None] * own
        return pt.stack([pt.zeros_like(found), found], axis=-1)


def _checked(kernel: str) -> str:
    if kernel not in KERNELS:
        raise ValueError(f'kernel must be "log" or "linear", not {kernel!r}')
    return kernel


class ExtendibleEV(Copula):
    r"""An extreme-value copula of variables that are independent given a subordinator.

    The subordinator integrates a kernel, log(t / s) or 1 - s / t, against a compound Poisson
    process. Draws and the cdf work in any dimension, and the exact density up to 10.

    Parameters
    ----------
    theta : tensor_like of float
        Above 0, and Mai and Scherer's 1 / a. A larger theta gives more dependence.
    kernel : {"log", "linear"}
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.ExtendibleEV.dist(theta=1.0, kernel="linear", d=3, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Example 8.6.
    """

    @classmethod
    def dist(
        cls, theta: Tensor, kernel: str = "log", *, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        return ExtendibleEVRV.made([as_float(theta)], d, kwargs, cores=[0], kernel=_checked(kernel))


class HierarchicalEV(Copula):
    r"""An `ExtendibleEV` copula of all variables, times one within each block.

    .. math:: C(u) = C_0(u)^w \prod_j C_j(u_{B_j})^{1 - w}

    `tail_dependence` gives that between blocks, and then that within each.

    Parameters
    ----------
    blocks : sequence
        A label for each variable.
    common : tensor_like of float
        The theta of all variables.
    within : tensor_like of float, shape (..., blocks)
        Each block's theta, in the order of their first variables.
    weight : tensor_like of float
        From 0 to 1.
    kernel : {"log", "linear"}

    Examples
    --------
    >>> pm.draw(bc.HierarchicalEV.dist(["a", "a", "b"], 1.0, [3.0, 1.0], weight=0.4, size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, Lemma 8.6.
    """

    @classmethod
    def dist(
        cls,
        blocks: Any,
        common: Tensor,
        within: Tensor,
        weight: Tensor,
        kernel: str = "log",
        **kwargs: Any,
    ) -> Tensor:
        members = read_blocks(blocks)
        within = along_last_axis("within", as_float(within), len(members), "there are {} blocks")
        more = {
            "cores": [0, 0, 1],
            "kernel": _checked(kernel),
            "blocks": members,
            "title": cls.__name__,
        }
        params = [as_float(common), as_float(weight), within]
        return ExtendibleEVRV.made(params, sum(map(len, members)), kwargs, **more)
