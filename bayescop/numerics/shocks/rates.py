"""The rates of exchangeable shocks, in logs.

With d variables, `rates[b - 1]` is that of the shock to one given set of b. Among any s + b living
variables, the rate w(s, b) at which just b given ones die is a sum of those. The usual alternating
differences of a Laplace exponent would lose every digit by d = 40.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayescop.compat import disconnected_grad
from bayescop.jit import compiled
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, log_sum
from bayescop.numerics.constructions.tables import flat_square, log_or_zero
from bayescop.numerics.special.compiled_op import CompiledOp
from bayescop.numerics.special.logs import (
    Tensor,
    as_float,
    at_most,
    expm1_ratio,
    log_add,
    logit_from_log_neglog,
)

SUBORDINATORS: dict[str, Callable[[Tensor], tuple[Tensor, Tensor]]] = {
    "compound_poisson": lambda theta: (-1.0, theta),
    "gamma": lambda theta: (0.0, theta),
    "inverse_gaussian": lambda theta: (0.5, theta**2 / 2),
    "stable": lambda theta: (theta, 0.0),
}
"""From theta to the index and the decay of the Lévy density, t^(-1 - index) exp(-decay t)."""


def tempered(subordinator: str, theta: Tensor, drift: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the index, the decay, and whether the parameters are valid."""
    if subordinator not in SUBORDINATORS:
        raise ValueError(
            f"subordinator must be one of {', '.join(SUBORDINATORS)}, not {subordinator!r}"
        )
    index, decay = map(as_float, SUBORDINATORS[subordinator](theta))
    return index, decay, (theta > 0) & (index < 1) & (decay < np.inf) & (drift >= 0) & (drift <= 1)


def log_sets(d: int) -> np.ndarray:
    """Return the log of the number of sets of each size that hold a given variable."""
    return gammaln(d) - gammaln(np.arange(1, d + 1)) - gammaln(np.arange(d, 0, -1))


def levy_rates(index: Tensor, decay: Tensor, drift: Tensor, d: int) -> Tensor:
    """Return the rates of a subordinator with Psi(1) = 1, of which `drift` is the drift's share."""
    index, decay, drift = (x[..., None] for x in (index, decay, drift))
    # The trapezoid rule in log t, stretched at both ends for the slowly fading tails.
    step, sizes = min(0.2, 0.6 / d**0.5), np.arange(2, d + 1)[:, None]
    v = np.arange(-12, 30, step)
    far, near = np.exp(v - 20), np.exp(-v - 8)
    z = v + far - near - disconnected_grad(pt.log1p(decay))
    t = pt.exp(at_most(z, 200.0))
    measure = np.log(step * (1 + far + near)) - index * z - decay * t - pt.gammaln(1 - index)
    hit = -pt.softplus(logit_from_log_neglog(at_most(z, 6.0)))
    several = log_sum(
        (measure[..., None, :] - (d - sizes) * t[..., None, :]) + sizes * hit[..., None, :]
    )
    # Psi(d) - Psi(d - 1), written so that the index may have either sign.
    span = pt.log1p(1 / (d - 1 + decay))
    one = index * pt.log(d - 1 + decay + (index > 0)) + pt.log(
        span * expm1_ratio(pt.abs(index) * span)
    )
    jumps = pt.switch(np.arange(d) > 0, several[..., np.maximum(np.arange(d) - 1, 0)], one)
    jumps += log_or_zero(1 - drift) - log_sum(jumps + log_sets(d))[..., None]
    return log_add(jumps, log_or_zero(drift * (np.arange(d) == 0)))


@compiled
def _pascal(rates: np.ndarray) -> np.ndarray:
    count, d = rates.shape
    table = np.full((count, d, d), LOG_ZERO)
    for k in range(count):
        for s in range(d - 1, -1, -1):
            table[k, s, d - 1 - s] = rates[k, d - 1 - s]
            for j in range(d - 2 - s, -1, -1):
                table[k, s, j] = np.logaddexp(table[k, s + 1, j], table[k, s, j + 1])
    return table


@compiled
def _pascal_gradient(table: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    (count, d, _), seeds = table.shape, seeds.copy()
    result = np.empty((count, d))
    for k in range(count):
        for s in range(d):
            for j in range(d - 1 - s):
                seeds[k, s + 1, j] += seeds[k, s, j] * np.exp(table[k, s + 1, j] - table[k, s, j])
                seeds[k, s, j + 1] += seeds[k, s, j] * np.exp(table[k, s, j + 1] - table[k, s, j])
            result[k, d - 1 - s] = seeds[k, s, d - 1 - s]
    return result


class _Pascal(CompiledOp):
    function, dtypes = _pascal, "d"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=(*inputs[0].type.shape, inputs[0].type.shape[1]))]

    def output_shapes(self, node: Any, input_shapes: Sequence[Any]) -> list:
        return [(*input_shapes[0], input_shapes[0][1])]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return [_PascalGradient()(outputs[0], seeds[0])]


class _PascalGradient(CompiledOp):
    function, dtypes = _pascal_gradient, "dd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape[:2])]

    def output_shapes(self, node: Any, input_shapes: Sequence[Any]) -> list:
        return [input_shapes[0][:2]]


def death_rates(rates: Tensor) -> Tensor:
    """Return log w(s, b) at the place s d + b - 1 of a last axis."""
    *batch, d = rates.type.shape
    table = _Pascal()(pt.specify_shape(rates.reshape((-1, d)), (None, d)))
    return flat_square(pt.specify_shape(table.reshape((*rates.shape, d)), (*batch, d, d)))
