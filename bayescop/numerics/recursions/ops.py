"""The recursions as PyTensor graphs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.numerics.recursions import hidden, linear
from bayescop.numerics.special.compiled_op import CompiledOp, fuse, shaped_like
from bayescop.numerics.special.logs import Tensor


class _LikeFirst(CompiledOp):
    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]


class _Expected(_LikeFirst):
    function, dtypes = linear.expected, "ddddd"

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return _ExpectedGradient()(*inputs, outputs[0], seeds[0])


class _ExpectedGradient(CompiledOp):
    function, dtypes = linear.gradient, "ddddddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [x.type() for x in inputs[:5]]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return list(input_shapes[:5])


class _Continued(_LikeFirst):
    function, dtypes = linear.continued, "ddddddd"


def _batched(x: Tensor, core: int) -> Tensor:
    if x.ndim <= core + 1:
        return pt.atleast_Nd(x, n=core + 1)
    return x.reshape((-1, *tuple(x.shape)[-core:]))


def _like(batched: Tensor, x: Tensor) -> Tensor:
    if x.ndim <= batched.ndim:
        return batched[(0,) * (batched.ndim - x.ndim)]
    return shaped_like(batched.ravel(), x)


class Recursion(NamedTuple):
    """The parameters that `linear` describes. Here series have the shape (..., steps, d)."""

    omega: Tensor
    a: Tensor
    b: Tensor
    start: Tensor

    def expected(self, x: Tensor) -> Tensor:
        return _like(_Expected()(_batched(x, 2).mT, *self).mT, x)

    def continued(self, history: Tensor, scale: Tensor, shift: Tensor) -> Tensor:
        scale, shift = pt.broadcast_arrays(scale, shift)
        series = (_batched(x, 2).mT for x in (scale, shift, history))
        return _like(_Continued()(*series, *self).mT, scale)


class _OneStepAhead(CompiledOp):
    function, dtypes = hidden.one_step_ahead, "ddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape[:2])]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:2]]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return _HiddenGradient()(*inputs, seeds[0])[1:]


class _HiddenGradient(CompiledOp):
    function, dtypes = hidden.gradient, "dddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        value = pt.tensor(dtype="float64", shape=inputs[0].type.shape[:2])
        return [value, *(x.type() for x in inputs[:3])]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:2], *input_shapes[:3]]


fuse(_OneStepAhead, _HiddenGradient)


class _States(CompiledOp):
    function, dtypes = hidden.states, "ddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="int64", shape=inputs[0].type.shape)]


def one_step_ahead(log_densities: Tensor, transition: Tensor, initial: Tensor) -> Tensor:
    """Sum a hidden chain's states out of `log_densities`, of shape (..., steps, states)."""
    found = _OneStepAhead()(_batched(log_densities, 2), transition, initial)
    return _like(found, log_densities[..., 0])


def chain_states(uniforms: Tensor, transition: Tensor, initial: Tensor) -> Tensor:
    """Return a path of the chain along the last axis of `uniforms`."""
    return _like(_States()(_batched(uniforms, 1), transition, initial), uniforms)
