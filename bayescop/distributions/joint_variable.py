"""The random variable of a `Joint` distribution: its draws, its likelihood and its transform."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import infer_static_shape

from bayescop.compat import disconnected_grad, draw
from bayescop.distributions import boxed
from bayescop.distributions.base import Unreachable, as_points, begin_draw
from bayescop.distributions.coupled import CoupledRV
from bayescop.distributions.singular.base import Ties
from bayescop.numerics.boxes.intervals import between
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.student import score_logit
from bayescop.numerics.univariate.columns import Cells, Columns


class JointRV(CoupledRV):
    """Its parameters are the copula's, the margins', and the normal scores of any latent cells."""

    name = "joint"
    _print_name = ("Joint", "\\operatorname{Joint}")
    columns: Columns
    latent: np.ndarray
    """Marks the cells of the observed data that have a latent position."""
    integrated: bool
    """Whether the other intervals are integrated. If not, there must be none."""
    shared: bool
    """Whether a singular copula has one margin throughout, so that equal values are its ties."""

    @classmethod
    def split(cls, params: Sequence[Tensor]) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
        first = len(cls.copula.ndims_params)
        second = first + len(cls.columns.cores)
        return list(params[:first]), list(params[first:second]), list(params[second:])

    @classmethod
    def is_recursive(cls) -> bool:
        """Return whether a vine's edges join discrete variables, and not latent continuous ones."""
        discrete = cls.columns.discrete
        return cls.copula.recursive and cls.integrated and any(discrete) and discrete.size > 2

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, params, size, rng)
        own, margins, _ = cls.split(inputs[2:])
        if cls.is_recursive():
            rng, y = cls._draw_recursively(inputs[0], batch, own, margins)
        else:
            rng, x = cls.copula.sample(inputs[0], batch, *own)
            y = cls.columns.quantiles(x, margins)
        y = cls.columns.checked(cls.copula.checked(y, *own), margins)
        static = (*infer_static_shape(batch)[1], len(cls.columns.margins))
        return cls(inputs=inputs, outputs=[rng, pt.specify_shape(y, static)])(*inputs)

    @classmethod
    def _draw_recursively(
        cls, rng: Any, batch: tuple, own: list[Tensor], margins: list[Tensor]
    ) -> tuple[Any, Tensor]:
        """Draw each variable given the cells of those before it."""
        each, vine = cls.columns.each(margins), cls.copula
        rng, x = draw(pt.random.logistic, size=(*batch, len(each)), rng=rng)
        (zeros, flat), values = boxed.flattened(vine, x, own), {}
        lower = upper = boxed.by_row(x, zeros, 1)
        for position, v in enumerate(vine.order(*own)):  # type: ignore[attr-defined]
            logit = vine.next_variable(lower, upper, position, *flat)  # type: ignore[attr-defined]
            (margin, params), logit = each[v], shaped_like(logit, zeros)
            values[v] = margin.quantile(logit, params)
            ends = margin.ends(values[v], params) if margin.discrete else (logit, logit)
            lower, upper = lower[:, v].set(ends[0].ravel()), upper[:, v].set(ends[1].ravel())
        return rng, pt.stack([values[v] for v in range(len(each))], axis=-1)

    @classmethod
    def cells(cls, value: Tensor, params: Sequence[Tensor]) -> Cells:
        """Return the cells of these values, with each latent one shrunk to its position."""
        (_, margins, places), d = cls.split(params), len(cls.columns.margins)
        gaps = np.broadcast_to(boxed.gaps_in(value), d)
        log_p, lower, upper = cls.columns.cells(as_points(value, d), margins, gaps)
        if places:
            lower, upper = (pt.specify_shape(x, cls.latent.shape) for x in (lower, upper))
            if cls.latent.all():
                x = between(lower, upper, score_logit(places[0]).reshape(cls.latent.shape))
                return Cells(log_p, x, x)
            chosen, ends = np.flatnonzero(cls.latent), (lower.ravel(), upper.ravel())
            x = between(ends[0][chosen], ends[1][chosen], score_logit(places[0]))
            lower, upper = (shaped_like(end[chosen].set(x), lower) for end in ends)
        return Cells(log_p, lower, upper)

    @classmethod
    def unintegrated(cls, value: Tensor, params: Sequence[Tensor]) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns that may hold an interval, and those of them in which it must not."""
        gaps, copula = boxed.gaps_in(value), cls.copula
        wide, refused = cls.columns.has_atoms | gaps, ~copula.integrable(*cls.split(params)[0])
        if cls.latent.size and not cls.integrated:
            return np.zeros_like(wide), wide
        if cls.is_recursive():
            refused &= gaps | ~cls.columns.discrete
        elif not cls.integrated and copula.recursive and wide.size > 2:
            refused |= cls.columns.discrete
        return wide, wide & refused


@_logprob.register(JointRV)
def _joint_logp(op: JointRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    (value,), params = values, inputs[2:]
    (log_p, lower, upper), (wide, refused) = op.cells(value, params), op.unintegrated(value, params)
    own, discrete = op.split(params)[0], op.columns.discrete
    if op.copula.singular and (op.latent.size or not discrete.all()):
        if op.latent.size or wide.any() or not op.shared:
            raise NotImplementedError(
                f"{op.copula._print_name[0]} has a singular part, which separate margins, latent "
                "cells and gaps would hide. Give every variable the same continuous margin, or "
                "bin the data and give discrete margins"
            )
        log_p /= Ties.of(lower).size
    if refused.any():
        message = boxed.needs_latent(op.copula, refused)
        if op.latent.size:
            message = "the discrete, censored or missing cells have changed; build the model again"
        elif (refused & (discrete | boxed.gaps_in(value))).any():
            raise NotImplementedError(message)
        widths = disconnected_grad(upper - lower)[..., np.flatnonzero(refused)]
        lower = CheckAndRaise(NotImplementedError, message)(lower, ~pt.any(widths > 0))
    boxes = discrete.any() if wide.any() and op.copula.integrable(*own).any() else None
    logp = log_p.sum(axis=-1) + boxed.log_copula(op.copula, lower, upper, own, boxes)
    return pt.switch(pt.isnan(logp), -np.inf, logp)


@_support_point.register(JointRV)
def _joint_support_point(op: JointRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return op.columns.quantiles(pt.zeros(tuple(rv.shape)), op.split(inputs[2:])[1])


class _CopulaScale(Transform):
    """Sample the copula's logits, of which the values are the margins' quantiles."""

    name = "copula"
    ndim_supp = 1

    def __init__(self, variable: type[JointRV]) -> None:
        self._variable = variable

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return between(*self._variable.cells(value, inputs[2:])[1:], 0.0)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        columns, margins = self._variable.columns, self._variable.split(inputs[2:])[1]
        y = disconnected_grad(columns.quantiles(value, margins))
        log_p, lower, _ = self._variable.cells(y, inputs[2:])
        slope = pt.exp(-pt.softplus(value) - pt.softplus(-value) - log_p)
        smooth = ~columns.atoms(y, margins) & (slope < np.inf)
        error = pt.switch(smooth, value - lower, 0.0)
        slope = disconnected_grad(pt.switch(smooth, slope, 0.0))
        return y + (error - disconnected_grad(error)) * slope

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        variable, y = self._variable, self.backward(value, *inputs)
        if variable.is_recursive():
            raise NotImplementedError(
                "an unobserved vine with discrete margins can be sampled only with latent=True"
            )
        logistic = -pt.sum(pt.softplus(value) + pt.softplus(-value), axis=-1)
        if not variable.columns.has_atoms.any():
            return logistic - variable.cells(y, inputs[2:]).log_p.sum(axis=-1)
        # Many logits share a value, so the target is the copula's density in place of the value's.
        density = variable.copula.log_density(value, *variable.split(inputs[2:])[0])
        return logistic + density - _joint_logp(variable, [y], *inputs)


@_default_transform.register(JointRV)
def _joint_transform(op: JointRV, rv: Tensor) -> Transform:
    return Unreachable() if op.copula.singular else _CopulaScale(type(op))
