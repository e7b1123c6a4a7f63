"""The general Marshall-Olkin distribution, on the scale of lifetimes."""

from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from bayescop.compat import draw
from bayescop.distributions.base import Unreachable, along_last_axis, as_points, resolve_dimension
from bayescop.distributions.on_data_scale import DataRV
from bayescop.distributions.printing import AsGiven
from bayescop.numerics.special.logs import Tensor, as_float

BASELINES = "exponential", "weibull", "generalized_exponential"
_MOST_BY_DEFAULT = 12


def every_shock(d: int) -> list[tuple[int, ...]]:
    return [own for size in range(1, d + 1) for own in combinations(range(d), size)]


def read_shocks(rates: Tensor, shocks: Any, d: int | None, shape: Any) -> tuple[Tensor, np.ndarray]:
    """Return the rates along a last axis, and by shock and variable whether it is hit."""
    rates, d = as_float(rates), resolve_dimension(d, shape)
    if shocks is None:
        d = d or max(int(rates.type.shape[-1] or 3).bit_length() if rates.ndim else 2, 2)
        if d > _MOST_BY_DEFAULT:
            raise ValueError(f"beyond {_MOST_BY_DEFAULT} variables, list the shocks")
        shocks = every_shock(d)
    sets = [np.ravel(own) for own in shocks] if np.iterable(shocks) else []
    if not sets or any(own.dtype.kind != "i" or own.min() < 0 for own in sets):
        raise ValueError(
            "shocks must list sets of variables' numbers, such as [(0,), (1,), (0, 1)]"
        )
    largest = max(own.max() for own in sets)
    hits = np.array([np.isin(np.arange(d or max(largest + 1, 2)), own) for own in sets])
    if largest >= hits.shape[1] or not hits.any(axis=0).all():
        raise ValueError(
            f"shocks must hit each of the variables 0 to {hits.shape[1] - 1}, and no other"
        )
    return along_last_axis("rates", rates, len(hits), "there are {} shocks"), hits


def valid_rates(rates: Tensor, hits: np.ndarray) -> Tensor:
    mortal = pt.all(pt.sum(rates[..., None] * hits, axis=-2) > 0, axis=-1)
    return mortal & pt.all((rates >= 0) & (rates < np.inf), axis=-1)


class MarshallOlkinRV(DataRV):
    name = "marshall_olkin"
    domain = "rates not negative, with some for each variable; theta and upper above 0"
    extended_signature = "[rng],[size],(m),(),(d)->[rng],(d)"
    _print_name = ("MarshallOlkin", "\\operatorname{MarshallOlkin}")
    hits: np.ndarray
    baseline: str

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        rates, theta, upper = params
        return valid_rates(rates, cls.hits) & (theta > 0) & (theta < np.inf) & pt.all(upper > 0, -1)

    @classmethod
    def _clock(cls, y: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Return the time in which shocks have constant rates, and the log of its slope's size."""
        if cls.baseline == "generalized_exponential":
            time = -pt.log1mexp(-theta * y)
            return time, pt.log(theta) - theta * y + time
        return y**theta, pt.log(theta) + (theta - 1) * pt.log(y)

    @classmethod
    def log_p(cls, y: Tensor, *params: Tensor) -> Tensor:
        (rates, theta, upper), y = params, as_points(y, cls.hits.shape[1])
        inside = (y > 0) & (y <= upper) & (y < np.inf)
        y, seen = pt.switch(inside, y, 1.0), y < upper
        time, log_slope = cls._clock(y, theta[..., None])
        own, other = y[..., :, None], y[..., None, :]
        alive = other <= own if cls.baseline == "generalized_exponential" else other >= own
        group = pt.eq(own, other) & seen[..., None, :]
        # A shock explains a death if the living whom it hits are just those who die then.
        size, hits = group.sum(axis=-1, keepdims=True), cls.hits.T.astype(float)
        explains = pt.eq(pt.dot(as_float(group), hits), size) & pt.eq(
            pt.dot(as_float(alive), hits), size
        )
        rate = pt.switch(seen, pt.sum(explains * rates[..., None, :], axis=-1), 1.0)
        deaths = seen * (pt.log(rate) + log_slope) / pt.maximum(size[..., 0], 1)
        # Of equal times one stands for all, or a gradient would count each.
        latest = pt.switch(cls.hits, time[..., None, :], 0.0)
        chosen = pt.eq(pt.argmax(latest, axis=-1, keepdims=True), np.arange(len(hits)))
        exposure = pt.sum(rates * pt.sum(chosen * latest, axis=-1), axis=-1)
        return pt.switch(inside.all(axis=-1), deaths.sum(axis=-1) - exposure, -np.inf)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rates, theta, upper = params
        rng, noise = draw(pt.random.exponential, size=(*size, len(cls.hits)), rng=rng)
        time = pt.switch(cls.hits, (noise / rates)[..., None], np.inf).min(axis=-2)
        if cls.baseline == "generalized_exponential":
            return rng, -pt.log1mexp(-time) / theta[..., None]
        return rng, pt.minimum(time ** (1 / theta[..., None]), upper)


@_default_transform.register(MarshallOlkinRV)
def _transform(op: MarshallOlkinRV, rv: Tensor) -> Any:
    return Unreachable()


class MarshallOlkin(AsGiven):
    r"""Lifetimes that end at the first shock to hit them, where each set has its own shocks.

    .. math:: P(T > t) = \exp\left(-\sum_I \lambda_I \max_{k \in I} t_k\right)

    Its ``logp`` is a density in a row's distinct values, so exact ties carry information.
    `MarshallOlkinCopula` has its cdf and its measures of dependence.

    Parameters
    ----------
    rates : tensor_like of float, shape (..., shocks)
    shocks : sequence of tuples of int, optional
        The variables that each one hits. By default all sets, by size and then in order: for two
        variables, (0,), (1,) and (0, 1).
    baseline : {"exponential", "weibull", "generalized_exponential"}
        A Weibull baseline puts t^theta for t. The generalised exponential is Kundu and Gupta's
        model of maxima, where a shock's time has the cdf (1 - exp(-theta t))^rate.
    theta : tensor_like of float, optional
        For those two.
    upper : tensor_like of float, optional
        Censoring times, by row and variable. A value that equals its own is right-censored.
    d : int, optional

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.MarshallOlkin("t", pm.Exponential("rates", 1, shape=3), upper=10.0, observed=t)

    References
    ----------
    Marshall and Olkin (1967), *A multivariate exponential distribution*. Kundu and Gupta (2009),
    *Bivariate generalized exponential distribution*.
    """

    @classmethod
    def rv_op(cls, *params: Tensor, variable: type[DataRV], **kwargs: Any) -> Tensor:
        return variable.rv_op(*params, **kwargs)

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None and not isinstance(observed, pt.TensorVariable):
            values = np.atleast_2d(np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan))
            if (outside := ~((values > 0) & (values < np.inf))).any():
                *row, column = np.argwhere(outside)[0]
                raise ValueError(
                    f"the observed values of {name!r} must be above 0, but row {row[-1]}, column "
                    f"{column} is {values[(*row, column)]}"
                )
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        rates: Tensor,
        shocks: Any = None,
        *,
        baseline: str = "exponential",
        theta: Tensor = None,
        upper: Tensor = None,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        if baseline not in BASELINES:
            raise ValueError(f"baseline must be one of {', '.join(BASELINES)}, not {baseline!r}")
        if (theta is None) != (baseline == "exponential"):
            raise ValueError(
                "theta is needed by every baseline but the exponential, which has none"
            )
        if upper is not None and baseline == "generalized_exponential":
            raise ValueError("the generalized_exponential baseline takes no censoring")
        rates, hits = read_shocks(rates, shocks, d, kwargs.get("shape"))
        upper = as_float(np.inf if upper is None else upper)
        upper = along_last_axis("upper", upper, hits.shape[1], "there are {} variables")
        attributes = {"hits": hits, "baseline": baseline, "support": hits.shape[1:]}
        variable = type("MarshallOlkinRV", (MarshallOlkinRV,), attributes)
        params = [rates, as_float(1.0 if theta is None else theta), upper]
        return super().dist(params, variable=variable, **kwargs)
