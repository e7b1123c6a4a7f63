"""A vine's log-likelihood under trial changes that recompute only the edges they reach."""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import dot, new_rows, padded, prepare, reads, run, total
from bayescop.numerics.kernels.layout import DENSITY, JACOBIAN_ROWS, OUTPUTS, PARTIALS
from bayescop.numerics.vines.density import load_block
from bayescop.numerics.vines.plan import NEEDED

_EDGE_ROWS = 2 * OUTPUTS
_ONLY_DENSITY = np.int64(1 << DENSITY)


class IncrementalVine:
    """Keep every edge's outputs for all rows, in two banks: the current one and a trial one."""

    def __init__(
        self, logits: np.ndarray, plan: np.ndarray, codes: np.ndarray, params: np.ndarray
    ) -> None:
        self._count, d = logits.shape
        edges = len(plan) - d
        self._plan = np.array(plan, dtype=np.int64)
        self._rows = new_rows(d + edges * _EDGE_ROWS + JACOBIAN_ROWS, padded(self._count))
        load_block(np.array(logits, order="C"), self._rows)
        self._bank = np.zeros(edges, dtype=np.int64)
        self._sums = np.zeros((edges, 2))
        self._codes, self._params = np.full(edges, -1), np.zeros(params.shape)
        self.trial(codes, params)
        self.accept()

    def trial(self, codes: np.ndarray, params: np.ndarray) -> float:
        """Return the change in log-likelihood if the edges had these codes and parameters."""
        self._trial = np.array(codes, dtype=np.int64), np.array(params, order="C")
        self._trial_bank = self._bank.copy()
        state = self._plan, self._rows, self._count, self._codes, self._params, self._sums
        return _trial(*state, self._trial_bank, *self._trial)

    def accept(self) -> None:
        """Make the last trial the current state."""
        self._bank, (self._codes, self._params) = self._trial_bank, self._trial

    def edge_terms(
        self, codes: np.ndarray, params: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each edge's own log-likelihood, score and information, on its current inputs.

        Only the edges where `which` is true are evaluated.
        """
        edge = np.array(codes, dtype=np.int64), np.array(params, order="C")
        return _edge_terms(self._plan, self._rows, self._count, self._bank, *edge, which)


@compiled
def _row(wire: int, d: int, bank: np.ndarray) -> int:
    if wire < d:
        return wire
    e = (wire - d) // 2
    return d + e * _EDGE_ROWS + bank[e] * OUTPUTS + (wire - d) % 2


@compiled
def _trial(
    plan: np.ndarray,
    rows: np.ndarray,
    count: int,
    old_codes: np.ndarray,
    old_params: np.ndarray,
    sums: np.ndarray,
    bank: np.ndarray,
    codes: np.ndarray,
    params: np.ndarray,
) -> float:
    """Recompute stale edges into their other bank, and switch them to it in `bank`."""
    d = len(plan) - len(codes)
    stale = np.zeros(d + 2 * len(codes), dtype=np.bool_)
    constants = np.empty(layout.CONSTANTS)
    change = 0.0
    for e in range(len(codes)):
        code, first, second = codes[e], plan[e, 0], plan[e, 1]
        moved, independent = code != old_codes[e], True
        for column in range(params.shape[1]):
            if reads(code, column):
                moved, independent = moved or params[e, column] != old_params[e, column], False
        if not (moved or stale[first] or stale[second]):
            continue
        # Independence passes each input through, untouched by the other.
        passes = independent and not moved
        stale[d + 2 * e], stale[d + 2 * e + 1] = (
            stale[first] or not passes,
            stale[second] or not passes,
        )
        x, y = _row(first, d, bank), _row(second, d, bank)
        bank[e] = 1 - bank[e]
        top = _row(d + 2 * e, d, bank)
        prepare(code, layout.VALUE, params[e], constants)
        run(
            code,
            layout.VALUE,
            constants,
            rows,
            x,
            y,
            top,
            rows.shape[1],
            plan[e, NEEDED] | _ONLY_DENSITY,
        )
        sums[e, bank[e]] = total(rows[top + DENSITY], count)
        change += sums[e, bank[e]] - sums[e, 1 - bank[e]]
    return change if change < np.inf else -np.inf


@compiled
def _edge_terms(
    plan: np.ndarray,
    rows: np.ndarray,
    count: int,
    bank: np.ndarray,
    codes: np.ndarray,
    params: np.ndarray,
    which: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    edges, width = params.shape
    d, top = len(plan) - edges, len(rows) - JACOBIAN_ROWS
    by_param = top + OUTPUTS + DENSITY * PARTIALS + 2
    value, score, information = (
        np.zeros(edges),
        np.zeros((edges, width)),
        np.zeros((edges, width, width)),
    )
    constants = np.empty(layout.CONSTANTS)
    for e in range(edges):
        if not which[e]:
            continue
        x, y = _row(plan[e, 0], d, bank), _row(plan[e, 1], d, bank)
        prepare(codes[e], layout.JACOBIAN, params[e], constants)
        run(codes[e], layout.JACOBIAN, constants, rows, x, y, top, rows.shape[1], _ONLY_DENSITY)
        value[e] = total(rows[top + DENSITY], count)
        for a in range(width):
            if reads(codes[e], a):
                score[e, a] = total(rows[by_param + a], count)
                for b in range(width):
                    if reads(codes[e], b):
                        information[e, a, b] = dot(rows[by_param + a], rows[by_param + b], count)
    return value, score, information
