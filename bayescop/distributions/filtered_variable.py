"""Series whose location and scale follow their past, with innovations that a copula joins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import LogTransform, _default_transform, log
from pymc.logprob.abstract import _logprob
from pytensor.tensor.basic import infer_static_shape

from bayescop.distributions import boxed
from bayescop.distributions.base import as_points, begin_draw
from bayescop.distributions.coupled import CoupledRV
from bayescop.distributions.independence import IndependenceRV
from bayescop.numerics.recursions.ops import Recursion
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.univariate.columns import Cells, Columns
from bayescop.numerics.univariate.margin import Margin


class Filter(NamedTuple):
    """Series have the shape (..., steps, d).

    Without `mu`, `size` is the conditional mean of a positive series. With it, `size` is the
    variance around mu and any `arma` terms.
    """

    size: Recursion
    mu: Tensor = None
    arma: Recursion | None = None

    def moments(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return each value's location and scale, given the earlier ones."""
        if self.mu is None:
            return as_float(0.0), self.size.expected(y)
        location = self.mu + self.arma.expected(y - self.mu) if self.arma else self.mu
        return location, pt.sqrt(self.size.expected(pt.square(y - location)))

    def paths(self, history: Tensor, innovations: Tensor) -> Tensor:
        """Return the values that these innovations give after the one series `history`."""
        zero, one = as_float(0.0), as_float(1.0)
        if self.mu is None:
            return innovations * self.size.continued(history, innovations, zero)
        before = pt.square(history - self.moments(history)[0])
        shocks = innovations * pt.sqrt(self.size.continued(before, pt.square(innovations), zero))
        pull = self.arma.continued(history - self.mu, one, shocks) if self.arma else zero
        return self.mu + pull + shocks


class FilteredRV(CoupledRV):
    """Its parameters are the copula's, the innovation's, and the `Filter`'s in their order."""

    name = "filtered"
    domain: str
    innovation: Margin

    @classmethod
    def split(cls, params: Sequence[Tensor]) -> tuple[list[Tensor], ...]:
        first = len(cls.copula.ndims_params)
        second = first + len(cls.innovation.cores)
        return list(params[:first]), list(params[first:second]), list(params[second:])

    @classmethod
    def filter(cls, params: Sequence[Tensor]) -> Filter:
        own = cls.split(params)[2]
        return Filter(Recursion(*own[:4]), *own[4:5], arma=Recursion(*own[5:]) if own[5:] else None)  # type: ignore[misc]

    @classmethod
    def checked(cls, result: Tensor, params: Sequence[Tensor], in_logp: bool) -> Tensor:
        omega, a, b, start = cls.filter(params).size
        valid = omega > 0, a >= -1e-14, b >= 0, (start > 0) & (start < np.inf)
        return check_parameters(result, *valid, msg=cls.domain, can_be_replaced_by_ninf=in_logp)

    @classmethod
    def _by_series(cls, params: Sequence[Tensor]) -> list[Tensor]:
        """Return the innovation's parameters for a last axis of steps.

        Functions of a shape, such as the t cdf, are fast only while neighbours share its value.
        """
        pairs = zip(cls.split(params)[1], cls.innovation.cores, strict=True)
        return [x[:, None] if x.ndim > core else x for x, core in pairs]

    @classmethod
    def innovations(cls, logits: Tensor, params: Sequence[Tensor]) -> Tensor:
        return cls.innovation.quantile(logits.mT, cls._by_series(params)).mT

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, params, size, rng)
        own, shapes, _ = cls.split(inputs[2:])
        rng, x = cls.copula.sample(inputs[0], batch, *own)
        d = cls.copula.dimension(*own)
        z = cls.innovations(x, inputs[2:])
        z = Columns((cls.innovation,)).checked(z, shapes, ["innovation"])
        y = cls.filter(inputs[2:]).paths(pt.zeros((0, d)), z)
        y = cls.checked(cls.copula.checked(y, *own), inputs[2:], False)
        y = pt.specify_shape(y, (*infer_static_shape(batch)[1], d))
        return cls(inputs=inputs, outputs=[rng, y if cls.ndim_supp else y[..., 0]])(*inputs)

    @classmethod
    def cells(cls, value: Tensor, params: Sequence[Tensor]) -> Cells:
        own = cls.split(params)[0]
        y = as_points(value if cls.ndim_supp else value[..., None], cls.copula.dimension(*own))
        if y.ndim < 2:
            raise ValueError("the value must be a series, with an axis of steps")
        location, scale = cls.filter(params).moments(y)
        z, shapes = ((y - location) / scale).mT, cls._by_series(params)
        log_p, (lower, upper) = cls.innovation.log_p(z, shapes), cls.innovation.ends(z, shapes)
        return Cells(log_p.mT - pt.log(scale), lower.mT, upper.mT)


@_logprob.register(FilteredRV)
def _filtered_logp(op: FilteredRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    params = inputs[2:]
    log_p, lower, upper = op.cells(as_float(values[0]), params)
    logp = log_p.sum(axis=-1)
    if op.copula is not IndependenceRV:
        logp += boxed.log_copula(op.copula, lower, upper, op.split(params)[0])
    return op.checked(pt.switch(pt.isnan(logp), -np.inf, logp), params, True)


@_support_point.register(FilteredRV)
def _filtered_support_point(op: FilteredRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    size, mu, _ = op.filter(inputs[2:])
    return pt.full(rv.shape, size.start if mu is None else mu)


class _RowLog(LogTransform):
    ndim_supp = 1

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum(axis=-1)


@_default_transform.register(FilteredRV)
def _filtered_transform(op: FilteredRV, rv: Tensor) -> Any:
    if op.filter(rv.owner.inputs[2:]).mu is not None:
        return None
    return _RowLog() if op.ndim_supp else log
