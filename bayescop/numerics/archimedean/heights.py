"""Heights that rise from the root of a tree to its leaves, from unconstrained values.

A node's height is its parent's plus softness * softplus((value - parent's height) / softness). Well
above the parent it is the value itself, so nodes that the data pin down stay uncorrelated. The
root's parent has the height 0; so has a spare node's, whose softness is 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.jit import compiled
from bayescop.numerics.archimedean.tree import top_down
from bayescop.numerics.special.compiled_op import CompiledOp, disconnected
from bayescop.numerics.special.logs import Tensor


@compiled
def to_heights(values: np.ndarray, above: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Map each row of `values`; `softness` has an entry per node."""
    heights = np.logaddexp(values, 0.0)
    for node in top_down(above):
        for row in range(len(values)):
            base = heights[row, above[node]] if above[node] >= 0 else 0.0
            rise = np.logaddexp((values[row, node] - base) / softness[node], 0.0)
            heights[row, node] = base + softness[node] * rise
    return heights


def from_heights(heights: np.ndarray, above: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Invert `to_heights` for one row."""
    rise = (heights - np.where(above >= 0, heights[above], 0.0)) / softness
    return heights + softness * np.log(-np.expm1(-np.maximum(rise, 1e-300)))


@compiled
def value_gradient(shares: np.ndarray, above: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Turn a gradient in the heights into one in the values.

    `shares` are the derivatives of each height in its own value.
    """
    total = seeds.copy()
    for node in top_down(above)[:0:-1]:
        for row in range(len(seeds)):
            total[row, above[node]] += total[row, node] * (1 - shares[row, node])
    return total * shares


@compiled
def _ancestors(above: np.ndarray) -> np.ndarray:
    lineage = np.eye(above.size)
    for node in top_down(above)[1:]:
        for other in range(above.size):
            lineage[node, other] += lineage[above[node], other]
    return lineage


def of_parents(x: Tensor, above: Tensor, top: Tensor) -> Tensor:
    """Return the entry of each node's parent along the last axis, or `top` where it has none."""
    return pt.switch(above >= 0, x[..., pt.maximum(above, 0)], top)


class Heights(CompiledOp):
    function, dtypes = to_heights, "dqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        values, above, softness = inputs
        shares = pt.sigmoid((values - of_parents(outputs[0], above, 0.0)) / softness)
        return [_HeightsGradient()(shares, above, seeds[0]), disconnected(), disconnected()]


class _HeightsGradient(CompiledOp):
    function, dtypes = value_gradient, "dqd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]


class Lineage(CompiledOp):
    """From the nodes' parents: a row per node, with ones at itself and at its ancestors."""

    function, dtypes = _ancestors, "q"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape * 2)]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [tuple(input_shapes[0]) * 2]
