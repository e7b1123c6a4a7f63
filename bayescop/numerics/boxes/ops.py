"""Ops that return a value per row, and by row its derivatives in their leading inputs."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayescop.compat import PortableOp
from bayescop.numerics.boxes import elliptical, recursion
from bayescop.numerics.special.compiled_op import CompiledOp, disconnected
from bayescop.numerics.special.logs import Tensor


class ByRow(PortableOp):
    """The first `varying` inputs have an axis of rows, which for some may have the length 1."""

    varying: int

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        rows = inputs[0].type.shape[:1]
        cores = [(), *(x.type.shape[1:] for x in inputs[: self.varying])]
        return [pt.tensor(dtype="float64", shape=rows + core) for core in cores]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        cores = [(), *(shape[1:] for shape in input_shapes[: self.varying])]
        return [(input_shapes[0][0], *core) for core in cores]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < self.varying] * len(node.outputs) for k in range(len(node.inputs))]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        if not all(isinstance(seed.type, DisconnectedType) for seed in seeds[1:]):
            reason = "This Op has first derivatives only."
            return [grad_not_implemented(self, i, x, reason) for i, x in enumerate(inputs)]
        gradients = [disconnected() for _ in inputs]
        for k, slopes in enumerate(outputs[1:]):
            own = pt.shape_padright(seeds[0], slopes.ndim - 1) * slopes
            gradients[k] = own.sum(axis=0, keepdims=True) if inputs[k].type.shape[0] == 1 else own
        return gradients


class VineBox(ByRow, CompiledOp):
    function, dtypes, varying = recursion.log_box, "dddqq", 3


class EllipticalBox(ByRow, CompiledOp):
    function, dtypes, varying = elliptical.log_box, "ddddqdd", 4


class VineNext(CompiledOp):
    function, dtypes = recursion.next_variable, "dddqqq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape[:1])]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:1]]


def vine_inputs(plan: Tensor, codes: Tensor, params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return a vine as the last inputs of `VineBox`. No kernel may see an invalid code."""
    return pt.atleast_Nd(params, n=3), plan, pt.atleast_Nd(pt.maximum(codes, 0), n=2)
