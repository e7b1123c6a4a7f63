"""Polynomials in a frailty as plain graphs, with the logs of their coefficients on a last axis.

They serve generators that are composed of several links. `polynomials` has the fast form for one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayescop.compat import disconnected_grad
from bayescop.jit import compiled
from bayescop.numerics.special.compiled_op import CompiledOp, disconnected
from bayescop.numerics.special.logs import Tensor, as_float

LOG_ZERO = np.float64(-1e100)
"""Unlike -inf, it leaves gradients finite."""


@compiled
def _triangles(
    kappa: np.ndarray, delta: np.ndarray, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = kappa.size, orders.size, orders.size
    logs, by_kappa, by_delta = np.full(shape, LOG_ZERO), np.zeros(shape), np.zeros(shape)
    for b in range(kappa.size):
        logs[b, 0, 0] = 0.0
        for k in range(orders.size - 1):
            for j in range(1, k + 2):
                factor = (k - j) * kappa[b] + j * delta[b]
                logs[b, k + 1, j], share = logs[b, k, j - 1], 0.0
                if factor > 0 and logs[b, k, j] > LOG_ZERO:
                    grown = logs[b, k, j] + np.log(factor)
                    logs[b, k + 1, j] = np.logaddexp(logs[b, k, j - 1], grown)
                    share = np.exp(grown - logs[b, k + 1, j])
                for slopes, count in ((by_kappa, k - j), (by_delta, j)):
                    own = share * (slopes[b, k, j] + count / factor) if share else 0.0
                    slopes[b, k + 1, j] = (1 - share) * slopes[b, k, j - 1] + own
    return logs, by_kappa, by_delta


class _Triangles(CompiledOp):
    """The logs of a link's Bell polynomials at a unit slope and rate, and their derivatives."""

    function, dtypes = _triangles, "ddq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        shape = inputs[0].type.shape + 2 * inputs[2].type.shape
        return [pt.tensor(dtype="float64", shape=shape) for _ in range(3)]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [(*input_shapes[0], *input_shapes[2], *input_shapes[2])] * 3

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return [*((seeds[0] * slopes).sum(axis=(1, 2)) for slopes in outputs[1:]), disconnected()]


def log_sum(x: Tensor, axis: int = -1) -> Tensor:
    """Return log(sum(exp(x))) in a form that is stable without rewrites."""
    top = disconnected_grad(pt.max(x, axis=axis, keepdims=True))
    return pt.squeeze(top, axis) + pt.log(pt.sum(pt.exp(x - top), axis=axis))


def bell(degree: int, log_slope: Tensor, log_rate: Tensor, kappa: Tensor, delta: Tensor) -> Tensor:
    """Return log B(k, j) on two last axes: what the power k of a frailty gives its parent's j."""
    kappa, delta = pt.broadcast_arrays(as_float(kappa), as_float(delta))
    orders = np.arange(degree + 1)
    logs = _Triangles()(kappa.ravel(), delta.ravel(), orders)[0]
    logs = logs.reshape((*kappa.shape, degree + 1, degree + 1))
    logs = pt.specify_shape(logs, (*kappa.type.shape, degree + 1, degree + 1))
    log_slope, log_rate = (as_float(x)[..., None, None] for x in (log_slope, log_rate))
    return logs + orders * log_slope + np.maximum(orders[:, None] - orders, 0) * log_rate


def lift(polynomial: Tensor, bells: Tensor) -> Tensor:
    """Return the polynomial in the parent's frailty."""
    return log_sum(polynomial[..., None] + bells, axis=-2)


def skewed_sum(terms: Tensor, rows: int, columns: int) -> Tensor:
    """Return the polynomial that has ``terms[..., i, j]`` at the power i + j."""
    shift = np.arange(rows + columns - 1) - np.arange(rows)[:, None]
    inside = (shift >= 0) & (shift < columns)
    picked = terms[..., np.arange(rows)[:, None], np.where(inside, shift, 0)]
    return log_sum(pt.switch(inside, picked, LOG_ZERO), axis=-2)
