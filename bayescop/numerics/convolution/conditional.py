"""The innovation's quantiles, given the level."""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.convolution.tables import REACH, interpolate
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, prepare, run
from bayescop.numerics.kernels.vector import load, store


@compiled
def prepared(code: int, params: np.ndarray) -> np.ndarray:
    """Return the constants of the copula's h-function."""
    constants = np.empty(layout.CONSTANTS)
    prepare(layout.CONDITIONAL_CODES + code, layout.VALUE, params, constants)
    return constants


@compiled
def positions(
    code: int,
    constants: np.ndarray,
    table: np.ndarray,
    levels: np.ndarray,
    targets: np.ndarray,
    halvings: int,
) -> np.ndarray:
    """Return where in the `table` of logits the h-function at each level reaches its target."""
    rows, found, zero = (
        new_rows(np.int64(4), np.int64(layout.LANES)),
        np.empty(levels.size),
        np.int64(0),
    )
    for start in range(0, levels.size, layout.LANES):
        for lane in range(layout.LANES):
            rows[0, lane], rows[3, lane] = (
                levels[min(start + lane, levels.size - 1)],
                (table.size - 1) / 2,
            )
        step = (table.size - 3.01) / 2
        for _ in range(halvings):
            store(rows, 1, interpolate(table, load(rows, 3))[0])
            kernel = layout.CONDITIONAL_CODES + code
            run(
                kernel,
                layout.VALUE,
                constants,
                rows,
                zero,
                zero + 1,
                zero + 2,
                rows.shape[1],
                zero + 1,
            )
            step /= 2
            for lane in range(layout.LANES):
                rows[3, lane] += (
                    step if rows[2, lane] < targets[min(start + lane, levels.size - 1)] else -step
                )
        for lane in range(min(layout.LANES, levels.size - start)):
            found[start + lane] = rows[3, lane]
    return found


@compiled
def to_values(table: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.sinh(found * (2 * REACH / (table.size - 1)) - REACH)


@compiled
def innovations(
    code: np.ndarray, params: np.ndarray, table: np.ndarray, levels: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return the conditional quantiles at the logits `targets`, given the logits `levels`."""
    constants = prepared(code[0], params)
    return to_values(table, positions(code[0], constants, table, levels, targets, np.int64(38)))
