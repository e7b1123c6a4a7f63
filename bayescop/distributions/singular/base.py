"""What copulas with a singular part share."""

from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayescop.distributions.coupled import SizedRV
from bayescop.numerics.boxes.intervals import FARTHEST, log_mass
from bayescop.numerics.constructions.tables import log_or_zero, or_impossible, pick
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import CERTAIN, Tensor, as_float, logit_from_log_neglog
from bayescop.numerics.special.quadrature import tanh_sinh

MOST_BINNED = 10
_ROUNDING = 1e-14


class SingularRV(SizedRV):
    """Boxes get their probability from the `cdf` at their corners."""

    singular = True
    reason: str
    """Why there is no likelihood of exact values."""

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        raise NotImplementedError(
            f"{cls._print_name[0]} has no likelihood, because {cls.reason}. It has a cdf and "
            "draws. Fit binned data: bc.Joint with discrete margins, or bc.fit with bins"
        )

    @classmethod
    def times(cls, x: Tensor, *params: Tensor) -> Tensor:
        """Return what the cdf needs of each value on its own, where that is expensive to find."""
        return x

    @classmethod
    def cdf_of_times(cls, times: Tensor, *params: Tensor) -> Tensor:
        return cls.cdf(times, *params)

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        logs = log_or_zero(cls.box_mass(lower, upper, *params))
        return or_impossible(logs - log_mass(lower, upper).sum(axis=-1))

    @classmethod
    def box_mass(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        if cls.d > MOST_BINNED:
            raise NotImplementedError(f"a bin has 2^d corners, so d is at most {MOST_BINNED}")
        low = np.indices((2,) * cls.d, dtype=bool).reshape(cls.d, -1).T[:, None]
        ends = pt.stack([lower, upper])
        ends = pt.switch(ends < -FARTHEST, 0.0, pt.minimum(ends, CERTAIN))
        shared = all(x.ndim == n for x, n in zip(params, cls.ndims_params, strict=True))
        if shared and (known := known_value(ends)) is not None:
            levels, places = np.unique(known, return_inverse=True)
            times = pick(cls.times(pt.constant(levels), *params), places.reshape(known.shape))
        else:
            times = cls.times(ends, *params)
        corners = pt.specify_shape(pt.switch(low, times[0], times[1]), (len(low), None, cls.d))
        empty, values = low & (lower < -FARTHEST), cls.cdf_of_times(corners, *params)
        mass = pt.sum((-1.0) ** low.sum(axis=-1) * pt.switch(empty.any(axis=-1), 0.0, values), 0)
        return pt.switch(mass > _ROUNDING * values[0], mass, 0.0)


class Ties(NamedTuple):
    """For each value: its place from 0 in the sorted row, how many are less, and how many equal."""

    place: Tensor
    below: Tensor
    size: Tensor

    @classmethod
    def of(cls, x: Tensor) -> Self:
        own, other = x[..., :, None], x[..., None, :]
        below, equal = pt.sum(other < own, axis=-1), pt.eq(other, own)
        earlier = pt.tri(x.shape[-1], k=-1, dtype="bool")
        return cls(
            below + pt.sum(equal & earlier, axis=-1), below, pt.maximum(equal.sum(axis=-1), 1)
        )


class ShockRV(SingularRV):
    """Variables die in shocks, from u = 1 downwards, and those of one shock are equal.

    The likelihood is a density in a row's distinct values, on its pattern of ties.
    """

    @classmethod
    def terms(cls, x: Tensor, ties: Ties, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Return in logs each value's factor of the cdf, and the rate in u of its shock."""
        raise NotImplementedError

    @classmethod
    def log_times(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and draws of log(-log(u))."""
        raise NotImplementedError

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        factors, rates = cls.terms(x, ties := Ties.of(x), *params)
        return or_impossible(pt.sum(factors + rates / ties.size, axis=-1))

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return pt.exp(cls.terms(x, Ties.of(x), *params)[0].sum(axis=-1))

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, logs = cls.log_times(rng, size, *params)
        return rng, logit_from_log_neglog(logs)

    @classmethod
    def _moment(cls, u_power: int, g_power: int, params: tuple) -> Tensor:
        """Integrate over u, where a pair's cdf is the smaller value times g(the larger)."""
        nodes, weights = tanh_sinh(1 / 16)
        second = Ties(*[pt.constant(np.ones(1, dtype=np.int64))] * 3)
        log_g = cls.terms(as_float(nodes), second, *params)[0]
        return pt.sum(weights * expit(nodes) ** u_power * pt.exp(g_power * log_g), axis=-1)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return 4 * cls._moment(1, 2, params) - 1

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return 12 * cls._moment(2, 1, params) - 3


def both_tails(lower: Tensor, upper: Tensor) -> Tensor:
    return pt.stack(pt.broadcast_arrays(as_float(lower), as_float(upper)), axis=-1)
