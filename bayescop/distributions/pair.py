"""The random variable and the argument handling that all pair-copula distributions share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import CopulaRV
from bayescop.distributions.copula import Copula
from bayescop.numerics.boxes.corners import by_corners
from bayescop.numerics.boxes.ops import VineBox, vine_inputs
from bayescop.numerics.families.base import Family
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import BY_NAME
from bayescop.numerics.special.logs import TINY, Tensor, as_float
from bayescop.numerics.vines import edges
from bayescop.numerics.vines.ops import VineLogDensity, over_rows


class PairRV(CopulaRV):
    """A pair copula. Its parameters are the family's own, then the rotation in degrees."""

    family: Family

    @classmethod
    def pair(cls, *params: Tensor) -> Bivariate:
        return Pair.from_parameter(cls.family, params[-1], *params[:-1])

    @classmethod
    def every_pair(cls, *params: Tensor) -> Bivariate:
        return cls.pair(*(x[..., None] for x in params))

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return 2

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        return cls.pair(*params).valid()

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.pair(*params).log_density(x[..., 0], x[..., 1])

    @classmethod
    def log_partial(cls, x: Tensor, marks: Tensor, *params: Tensor) -> Tensor:
        """Return the log of the cdf's derivative in the variables that are marked 1."""
        pair, (u, v) = cls.pair(*params), (x[..., 0], x[..., 1])
        given = pt.switch(marks[0], pair.hfunc(u, v), pair.transposed().hfunc(v, u))
        one = pt.switch(marks.sum(), -pt.softplus(-given), pt.log(pair.cdf(u, v) + TINY))
        return pt.switch(marks.sum() > 1, pair.log_density(u, v), one)

    @classmethod
    def beside_boxes(cls, x: Tensor, *params: Tensor) -> Tensor:
        # The boxes load the family's kernel, which is faster than its graph if all rows share it.
        if any(p.ndim for p in params) or not edges.has_kernel(pair := cls.pair(*params)):
            return cls.log_density(x, *params)
        return over_rows(VineLogDensity(), x, edges.ONE_EDGE, *edges.to_edges([pair]))

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        if edges.has_kernel(pair := cls.pair(*params)):
            return pair_box(pair, lower, upper)
        return by_corners(cls.log_partial, lower, upper, params, cls.ndims_params)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return draw_pair(cls.pair(*params), rng, size)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.pair(*params).cdf(x[..., 0], x[..., 1])

    @classmethod
    def rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        return _beside(x[..., 0], cls.pair(*params).hfunc(x[..., 0], x[..., 1]))

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        return _beside(x[..., 0], edges.hinv(cls.pair(*params), x[..., 0], x[..., 1]))

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return pt.broadcast_arrays(cls.pair(*params).tau(), *params)[0]

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return cls.pair(*params).spearman_rho()

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        return cls.pair(*params).tail_dependence()


def pair_box(pair: Bivariate, lower: Tensor, upper: Tensor) -> Tensor:
    codes, params = edges.to_edges([pair])
    return VineBox()(lower, upper, *vine_inputs(edges.ONE_EDGE, codes, params))[0]


def draw_pair(pair: Bivariate, rng: Any, size: Tensor) -> tuple[Any, Tensor]:
    """Return the next generator, and logits from a `Pair`."""
    assert isinstance(pair, Pair)
    rng, w = draw(pt.random.logistic, size=(*size, 2), rng=rng)
    if pair.family.signed:
        return rng, _beside(w[..., 0], pair.hinv(w[..., 0], w[..., 1]))
    return rng, edges.invert_by_kernel(pair, w)


def _beside(first: Tensor, second: Tensor) -> Tensor:
    return pt.stack(pt.broadcast_arrays(first, second), axis=-1)


def pair_rv(title: str, module: str) -> type[PairRV]:
    """Return the class of random variables for the registered family with this title."""
    family = BY_NAME[title.lower()]
    lowest, highest = family.tau_range
    scalars = "()," * (1 + len(family.extra)) + "()"
    attributes = {
        "family": family,
        "name": family.name,
        "domain": f"{family.domain}, or {lowest:.4g} < tau < {highest:.4g}",
        "extended_signature": f"[rng],[size],{scalars}->[rng],(2)",
        "_print_name": (title, f"\\operatorname{{{title}}}"),
        "__module__": module,
    }
    return type(f"{title}RV", (PairRV,), attributes)


class PairCopula(Copula):
    """A distribution whose `rv_type` is a `PairRV`."""

    @classmethod
    def _check(cls, own: Tensor, tau: Tensor, rotation: int) -> None:
        if (own is None) == (tau is None):
            parameter = cls.rv_type.family.parameter
            raise ValueError(f"{cls.__name__} needs exactly one of {parameter} and tau")
        if not isinstance(rotation, int | np.integer) or rotation not in (0, 90, 180, 270):
            raise ValueError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}")

    @classmethod
    def _dist(
        cls, own: Tensor, tau: Tensor, *extra: Tensor, rotation: int = 0, **kwargs: Any
    ) -> Tensor:
        """With `tau`, the `extra` parameters are the shapes of a row."""
        cls._check(own, tau, rotation)
        family = cls.rv_type.family
        if tau is not None:
            tau, (lowest, highest) = as_float(tau), family.tau_range
            size = pt.abs(tau) if rotation % 180 else tau
            reached = (size > lowest) & (size < highest)
            pair = edges.from_row(family, rotation, tau, *extra)
            (own, *rest), rotation = pair.unrotated, pair.rotation
            own, extra = pt.switch(reached, own, np.nan), tuple(rest)
        params = [as_float(own), *map(as_float, extra), pt.as_tensor(rotation).astype("int64")]
        return super().dist(params, **kwargs)
