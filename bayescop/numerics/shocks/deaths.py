"""Exact samplers of exchangeable shock models, which go from one shock to the next.

Each maps uniform noise, by row, purpose and variable, to the logs of unit exponential times. The
parameters have a row each, or one for all. A row takes O(d log d) steps.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.jit import compiled
from bayescop.numerics.constructions.tables import pick
from bayescop.numerics.special.compiled_op import CompiledOp, shaped_like
from bayescop.numerics.special.logs import Tensor


@compiled
def _marshall_olkin(noise: np.ndarray, tables: np.ndarray) -> np.ndarray:
    n, _, d = noise.shape
    logs, totals = np.empty((n, d)), np.empty(d)
    for row in range(n):
        table, alive, time = tables[row % len(tables)], d, 0.0
        if row < len(tables):
            totals = np.cumsum(np.exp(table[::d]))
        while alive:
            time -= np.log1p(-noise[row, 0, alive - 1]) / totals[alive - 1]
            left, ways, size = noise[row, 1, alive - 1] * totals[alive - 1], 0.0, 1
            for b in range(1, alive + 1):
                ways += np.log((alive - b + 1) / b)
                rate = np.exp(ways + table[(alive - b) * d + b - 1])
                left, size = left - rate, b if rate > 0 else size
                if left < 0:
                    break
            logs[row, alive - size : alive] = np.log(time)
            alive -= size
    return logs


@compiled
def _sato(noise: np.ndarray, betas: np.ndarray) -> np.ndarray:
    n, _, d = noise.shape
    logs = np.empty((n, d))
    for row in range(n):
        beta, log_t, going = betas[row % len(betas), 0], -np.inf, False
        for alive in range(d, 0, -1):
            # A shock takes one more of the living with this chance.
            if not (going and noise[row, 1, alive - 1] < alive / (alive + np.exp(-log_t))):
                level = np.logaddexp(0.0, np.log(alive) + log_t)
                level -= np.log1p(-noise[row, 0, alive - 1]) / beta
                log_t, going = level + np.log(-np.expm1(-level) / alive), True
            logs[row, alive - 1] = np.log(beta * np.logaddexp(0.0, log_t))
    return logs


@compiled
def _urn(noise: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    n, _, d = noise.shape
    logs = np.empty((n, d))
    for row in range(n):
        theta = thetas[row % len(thetas), 0]
        for k in range(d):
            place = noise[row, 1, k] * (1 - theta + k * theta)
            if 0 <= place < k * theta:
                logs[row, k] = logs[row, min(int(place / theta), k - 1)]
            else:
                logs[row, k] = np.log(-np.log1p(-noise[row, 0, k]))
    return logs


class Deaths(CompiledOp):
    dtypes = "dd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.tensor(dtype="float64", shape=inputs[0].type.shape[::2])]

    def output_shapes(self, node: Any, input_shapes: Sequence[Any]) -> list:
        return [(input_shapes[0][0], input_shapes[0][2])]

    def draw(self, rng: Any, size: Tensor, d: int, params: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator and the log times. `params` has one core axis."""
        rng, noise = draw(pt.random.uniform, size=(*size, 3, d), rng=rng)
        order = pt.argsort(noise[..., 2, :], axis=-1)
        if any(length != 1 for length in params.type.shape[:-1]):
            params = params + pt.zeros_like(noise[..., 0, :1])
        logs = self(noise.reshape((-1, 3, d)), params.reshape((-1, params.shape[-1])))
        return rng, pick(shaped_like(logs.ravel(), noise[..., 0, :]), order)


class MarshallOlkinDeaths(Deaths):
    function = _marshall_olkin


class SatoDeaths(Deaths):
    function = _sato


class UrnDeaths(Deaths):
    function = _urn
