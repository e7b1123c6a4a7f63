"""One Op for a whole nested copula. Tree and family are inputs, so neither causes a compilation."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.numerics.archimedean import density
from bayescop.numerics.special.compiled_op import CompiledOp, disconnected, fuse
from bayescop.numerics.special.logs import Tensor


class _Sweep(CompiledOp):
    """Run a function of `density`, whose first input is the logits and whose last is theta."""

    dtypes = "dqqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]


class NestedRosenblatt(_Sweep):
    function = density.rosenblatt


class NestedInverseRosenblatt(_Sweep):
    function = density.inverse_rosenblatt


class NestedLogPartial(_Sweep):
    function, dtypes = density.log_partial, "dqqqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape[:1])]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:1]]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        _, by_logits, by_theta = NestedGradient()(*inputs, seeds[0])
        return [by_logits, disconnected(), disconnected(), disconnected(), by_theta]


class NestedGradient(_Sweep):
    function, dtypes = density.log_partial_and_gradient, "dqqqdd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        value = pt.tensor(dtype="float64", shape=inputs[0].type.shape[:1])
        return [value, inputs[0].type(), inputs[4].type()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:1], input_shapes[0], input_shapes[4]]


fuse(NestedLogPartial, NestedGradient)


def over_rows(op: _Sweep, logits: Tensor, code: Tensor, *rest: Tensor) -> Tensor:
    """Apply a sweep to `logits` (..., d), broadcast with theta (..., nodes), the last of `rest`."""
    *middle, theta = rest
    shared = all(size == 1 for size in theta.type.shape[:-1])
    if shared:
        logits = pt.atleast_Nd(logits, n=theta.ndim)
    else:
        logits = logits + pt.zeros_like(theta[..., :1])
        theta = theta + pt.zeros_like(logits[..., :1])
    theta = theta[(0,) * (theta.ndim - 1)][None] if shared else _as_matrix(theta)
    out = op(_as_matrix(logits), code[None], *middle, theta)
    if logits.ndim <= 2:
        return out if logits.ndim == 2 else out[0]
    return out.reshape(tuple(logits.shape)[: logits.ndim + out.ndim - 2])


def _as_matrix(x: Tensor) -> Tensor:
    return x if x.ndim == 2 else x.reshape((-1, x.shape[-1]))
