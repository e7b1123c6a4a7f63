"""Draw the frailties of a whole tree, and from them the copula (McNeil's nested construction)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.archimedean.tree import ROOT, top_down
from bayescop.numerics.families.registry import GENERATORS
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, padded, prepare, run
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.frailty import log_frailty
from bayescop.numerics.special.logs import Tensor

KINDS = np.array([generator.frailty for generator in GENERATORS])
INDEPENDENT = np.array([generator.independent for generator in GENERATORS])


@compiled
def log_frailties(
    rng: np.random.Generator,
    above: np.ndarray,
    kinds: np.ndarray,
    params: np.ndarray,
    log_top: np.ndarray,
) -> np.ndarray:
    """Return each node's log frailty, given its kind of draw and a row of parameters."""
    logs = np.zeros(above.size)
    for node in top_down(above):
        outer = log_top[0] if above[node] == ROOT else logs[above[node]]
        logs[node] = log_frailty(rng, kinds[node], outer, params[node])
    return logs


class FrailtiesRV(CompiledRV):
    name, signature, dtype = "log_frailties", "(m),(m),(m,p),(k)->(m)", "float64"
    function = log_frailties

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        return (params[0].shape[-1] if param_shapes is None else param_shapes[0][-1],)


@compiled
def draw_logits(
    rng: np.random.Generator, code: int, parents: np.ndarray, theta: np.ndarray, count: int
) -> np.ndarray:
    """Return `count` unrotated draws, through the kernels."""
    d, generator = parents.size - theta.size, code // 4
    above, params = parents[d:].copy(), np.empty((theta.size, 2))
    for node in range(theta.size):
        params[node, 0] = theta[above[node]] if above[node] >= 0 else INDEPENDENT[generator]
        params[node, 1] = theta[node]
    kinds, top = np.full(theta.size, KINDS[generator]), np.zeros(1)
    frailties, logits = np.empty((count, theta.size)), np.empty((count, d))
    for row in range(count):
        drawn = log_frailties(rng, above, kinds, params, top)
        for node in range(theta.size):
            frailties[row, node] = drawn[node]

    rows, constants = new_rows(np.int64(4), padded(count)), np.empty(layout.CONSTANTS)
    kernel, zero = layout.GENERATOR_CODES + 4 * generator, np.int64(0)
    for j in range(d):
        for row in range(rows.shape[1]):
            log_frailty = frailties[min(row, count - 1), parents[j]]
            rows[0, row] = np.log(rng.standard_exponential()) - log_frailty
        prepare(kernel, layout.LEAVE, params[parents[j]], constants)
        run(kernel, layout.LEAVE, constants, rows, zero, zero, zero + 1, rows.shape[1], zero + 1)
        for row in range(count):
            logits[row, j] = rows[1, row]
    return logits
