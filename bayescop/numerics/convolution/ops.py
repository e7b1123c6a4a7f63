"""The recursion and its lookups as Ops."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor.exceptions import ShapeError

from bayescop.compat import disconnected_grad
from bayescop.numerics.convolution import conditional, masses, quantiles, recursion
from bayescop.numerics.special.compiled_op import CompiledOp, connected, disconnected, shaped_like
from bayescop.numerics.special.logs import Tensor


class _Unshaped(CompiledOp):
    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        raise ShapeError


class QuantileRows(_Unshaped):
    function, dtypes = recursion.quantile_rows, "ddddq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dmatrix(), pt.dtensor3(), pt.dtensor3(), pt.dmatrix(), pt.lvector()]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        saved = (*inputs[1:3], inputs[4], *outputs[1:], connected(seeds[:1], outputs[:1])[0])
        gradients = zip(_QuantileRowsGradient()(*saved), inputs, strict=False)
        return [*(pt.specify_shape(g, x.type.shape) for g, x in gradients), disconnected()]


class _QuantileRowsGradient(_Unshaped):
    function, dtypes = recursion.quantile_rows_back, "ddqdddqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dscalar(), pt.dvector(), pt.dvector(), pt.dvector()]


class WindowLevels(_Unshaped):
    """Only its first output has a gradient."""

    function, dtypes = masses.levels, "ddddddq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dmatrix(), pt.dvector(), pt.dmatrix(), pt.lscalar()]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        found = _WindowLevelsGradient()(*inputs, connected(seeds[:1], outputs[:1])[0])
        gradients = zip([*found, pt.zeros_like(inputs[5])], inputs, strict=False)
        return [*(pt.specify_shape(g, x.type.shape) for g, x in gradients), disconnected()]


class _WindowLevelsGradient(_Unshaped):
    function, dtypes = masses.levels_back, "ddddddqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dscalar(), pt.dvector(), pt.dvector(), pt.dvector(), pt.dmatrix()]


class LevelsAt(_Unshaped):
    function, dtypes = masses.levels_at, "ddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector()]


class Innovations(_Unshaped):
    function, dtypes = conditional.innovations, "qdddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector()]


class _Lookup(CompiledOp):
    dtypes = "dqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[2]] * len(node.outputs)


class _Scores(_Lookup):
    function = quantiles.scores_at


class _Quantiles(_Lookup):
    """The slope, its second output, has no gradient."""

    function = quantiles.quantiles_at

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector(), pt.dvector()]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return [_QuantilesGradient()(*inputs, seeds[0]), disconnected(), seeds[0] * outputs[1]]


class _QuantilesGradient(CompiledOp):
    function, dtypes = quantiles.quantiles_back, "dqdd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]


def quantile(rows: Tensor, which: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """Return the quantiles of the rows `which` at the scores `z`, and their slopes."""
    which, z = pt.broadcast_arrays(which, z)
    value, slope = _Quantiles()(rows, which.ravel(), z.ravel())
    return shaped_like(value, z), disconnected_grad(shaped_like(slope, z))


def rough_score(rows: Tensor, which: Tensor, value: Tensor) -> Tensor:
    """Invert `quantile` to 1e-9, without a gradient."""
    which, value = pt.broadcast_arrays(which, value)
    return disconnected_grad(shaped_like(_Scores()(rows, which.ravel(), value.ravel()), value))


def score(rows: Tensor, which: Tensor, value: Tensor) -> Tensor:
    """Invert `quantile`."""
    root = rough_score(rows, which, value)
    found, slope = quantile(rows, which, root)
    return root - (found - value) / slope
