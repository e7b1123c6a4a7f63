"""One Op for a whole vine. Structure and families are inputs, so neither causes a recompilation."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.numerics.special.compiled_op import CompiledOp, disconnected, fuse
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vines import density, rosenblatt


class _Sweep(CompiledOp):
    """Run a compiled sweep on ``(logits, plan, codes, params)``, shaped as `density` describes."""

    dtypes = "dqqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dtensor3()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [(_groups(input_shapes), *input_shapes[0][1:])]


def _groups(input_shapes: Sequence[Any]) -> Tensor:
    logits, _, codes, params = (shape[0] for shape in input_shapes[:4])
    return pt.switch(pt.neq(logits, 1), logits, pt.switch(pt.neq(codes, 1), codes, params))


class VineRosenblatt(_Sweep):
    function = rosenblatt.rosenblatt


class VineInverseRosenblatt(_Sweep):
    function = rosenblatt.inverse_rosenblatt


class VineLogDensity(_Sweep):
    function = density.log_density

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dmatrix()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [(_groups(input_shapes), input_shapes[0][1])]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        _, by_logits, by_params = VineGradient()(*inputs, seeds[0])
        return [by_logits, disconnected(), disconnected(), by_params]


class VineGradient(_Sweep):
    """The log-density with the gradients of its sum under the weights of a fifth input."""

    function, dtypes = density.log_density_and_gradient, "dqqdd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dmatrix(), inputs[0].type(), inputs[3].type()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [(_groups(input_shapes), input_shapes[0][1]), input_shapes[0], input_shapes[3]]


fuse(VineLogDensity, VineGradient)


class TauCorrections(CompiledOp):
    """From one code and rows of parameters, each row's correction followed by its slopes."""

    function, dtypes = density.tau_corrections, "qd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dmatrix()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [(input_shapes[1][0], input_shapes[1][1] + 1)]


def over_rows(op: _Sweep, logits: Tensor, plan: Tensor, codes: Tensor, params: Tensor) -> Tensor:
    """Apply a sweep to `logits` (..., d), broadcast with `codes` (..., e) and `params` (..., e, p).

    Trailing batch axes along which the vine is constant become the rows of one group.
    """
    cores = ((logits, 1), (codes, 1), (params, 2))
    ndim = max(x.ndim - core for x, core in cores)
    logits, codes, params = (pt.atleast_Nd(x, n=ndim + core) for x, core in cores)
    split = ndim
    while split and codes.type.shape[split - 1] == params.type.shape[split - 1] == 1:
        split -= 1

    outer = tuple(pt.broadcast_shape(*(_leading(x, split) for x in (logits, codes, params))))
    inner = tuple(logits.shape)[split:ndim]

    def grouped(x: Tensor) -> Tensor:
        if not split:
            return x[None]
        rest = tuple(x.shape)[split:]
        return pt.broadcast_to(x, outer + rest).reshape((pt.prod(outer), *rest))

    same = (slice(None),) + (0,) * (ndim - split)
    rows = grouped(logits)
    if len(inner) != 1:
        rows = rows.reshape((rows.shape[0], pt.prod(inner) if inner else 1, rows.shape[-1]))
    out = op(rows, plan, grouped(codes)[same], grouped(params)[same])
    if not split and len(inner) == 1:
        return out[0]
    shape = outer + inner + tuple(logits.shape)[ndim:][: out.ndim - 2]
    return out.reshape(shape) if shape else out[0, 0]


def _leading(x: Tensor, ndim: int) -> Tensor:
    """Return a tensor with the first `ndim` axes of `x`, for its shape alone."""
    return x.sum(axis=tuple(range(ndim, x.ndim)))
