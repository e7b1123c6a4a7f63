"""Points in (0, 1) built from gamma spacings, with the log-density of what builds them.

`value` holds the logs of the spacings, a row of `shapes` after another, and then one logit per
entry of `inside`. A row's spacings are normalised to sum to 1, and their running sums are its
points; a shape of 0 marks padding. Each entry of `inside` names a spacing, and adds a point that
is uniform within it. The result picks from all these points, in this order, by `cells`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.jit import compiled
from bayescop.numerics.special.compiled_op import CompiledOp, connected, disconnected
from bayescop.numerics.special.logs import Tensor


@compiled
def _points(
    value: np.ndarray, shapes: np.ndarray, inside: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, width = shapes.shape
    points, saved = np.empty(value.size), np.empty((2, value.size))
    raw, share, density = saved[0], saved[1], 0.0
    for row in range(rows):
        total = 0.0
        for k in range(row * width, (row + 1) * width):
            shape = shapes[row, k - row * width]
            raw[k] = np.exp(value[k])
            density += max(shape, 1.0) * value[k] - raw[k]
            share[k] = raw[k] if shape else 0.0
            total += share[k]
            points[k] = total
        for k in range(row * width, (row + 1) * width):
            share[k], points[k] = share[k] / total, points[k] / total
    for k in range(shapes.size, value.size):
        end, decay = inside[k - shapes.size], np.exp(-abs(value[k]))
        raw[k] = share[k] = (decay if value[k] > 0 else 1.0) / (1 + decay)
        points[k] = points[end] - share[k] * share[end]
        density -= abs(value[k]) + 2 * np.log1p(decay)
    picked = np.empty(cells.shape)
    for i in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            picked[i, j] = points[cells[i, j]]
    return picked, np.full(1, density), saved


@compiled
def _gradient(
    saved: np.ndarray,
    shapes: np.ndarray,
    inside: np.ndarray,
    cells: np.ndarray,
    by_picked: np.ndarray,
    by_density: np.ndarray,
) -> np.ndarray:
    rows, width = shapes.shape
    raw, share = saved[0], saved[1]
    by_point, gradient = np.zeros(raw.size), np.zeros(raw.size)
    for i in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            by_point[cells[i, j]] += by_picked[i, j]
    for k in range(shapes.size, raw.size):
        end, below = inside[k - shapes.size], share[k]
        by_point[end] += by_point[k]
        gradient[end] -= by_point[k] * below
        gradient[k] = by_point[k] * share[end] * below * (1 - below) + by_density[0] * (
            2 * below - 1
        )
    for row in range(rows):
        later = mean = 0.0
        for k in range((row + 1) * width - 1, row * width - 1, -1):
            later += by_point[k]
            gradient[k] += later
            mean += share[k] * gradient[k]
        for k in range(row * width, (row + 1) * width):
            own = max(shapes[row, k - row * width], 1.0) - raw[k]
            gradient[k] = share[k] * (gradient[k] - mean) + by_density[0] * own
    return gradient


class SpacedPoints(CompiledOp):
    """From ``(value, shapes, inside, cells)``: the points, the log-density, and a work array."""

    function, dtypes = _points, "dqqq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[3].type.shape), pt.dvector(), pt.dmatrix()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[3], (1,), (2, *input_shapes[0])]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        gradient = _SpacedPointsGradient()(outputs[2], *inputs[1:], *connected(seeds, outputs)[:2])
        return [gradient, *(disconnected() for _ in inputs[1:])]


class _SpacedPointsGradient(CompiledOp):
    function, dtypes = _gradient, "dqqqdd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector()]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][1:]]
