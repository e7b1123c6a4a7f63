"""Every row's factor, drawn from an approximation of its density given the row's cells."""

import numpy as np

from bayescop.models.factor.columns import Column, GivenFactors
from bayescop.numerics.boxes.intervals import FARTHEST
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits

_NODES, _LEAST_REACH = 96, 5.0
_FLOOR = -1e3
"""The least that one cell adds to the approximation, so that its term can be taken out again."""


def _on_grid(column: Column, factors: np.ndarray, free: int, nodes: np.ndarray) -> np.ndarray:
    """Return `log_terms` with the `free` factor at these logits, and any other as it is."""
    rows = copies = np.arange(len(factors))
    if factors.shape[1] == 1:
        cells = column.lower + 1j * column.upper
        _, rows, copies = np.unique(cells, return_index=True, return_inverse=True)
    grid = np.repeat(factors[rows, None], nodes.size, axis=1)
    grid[..., free] = nodes
    return np.fmax(column.log_terms(grid, rows), _FLOOR)[copies]


def _grid_scores(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return evenly spaced normal scores that reach beyond these cells' ends."""
    ends = np.abs([lower, upper])
    farthest = scores_of_logits(ends.max(initial=0.0, where=ends < FARTHEST))
    return max(_LEAST_REACH, farthest + 1) * np.linspace(-1, 1, _NODES)


class LogLinear:
    """For each row, the density whose log joins its `logs` at evenly spaced `nodes` by lines."""

    def __init__(self, nodes: np.ndarray, logs: np.ndarray) -> None:
        self._nodes, self._step = nodes, nodes[1] - nodes[0]
        self._logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -600.0)
        heights, rises = np.exp(self._logs), np.diff(self._logs, axis=1)
        level = abs(rises) < 1e-6
        masses = np.where(level, heights[:, 1:], np.diff(heights, axis=1) / (rises + level))
        self._below, self._rows = np.cumsum(masses, axis=1), np.arange(len(logs))

    def _piece(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start = self._logs[self._rows, k]
        return start, self._logs[self._rows, k + 1] - start

    def log_density(self, z: np.ndarray) -> np.ndarray:
        place = (z - self._nodes[0]) / self._step
        k = np.clip(place, 0, self._nodes.size - 2).astype(int)
        start, rise = self._piece(k)
        value = start + rise * (place - k) - np.log(self._step * self._below[:, -1])
        return np.where((z >= self._nodes[0]) & (z <= self._nodes[-1]), value, -np.inf)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        piece, within = rng.random((2, self._rows.size))
        k = np.sum(self._below < piece[:, None] * self._below[:, -1:], axis=1)
        rise = self._piece(k)[1]
        fall = -np.maximum(abs(rise), 1e-12)
        from_top = np.log1p(within * np.expm1(fall)) / fall
        return self._nodes[k] + self._step * np.where(rise > 0, 1 - from_top, from_top)


class FactorDraw:
    """The logits of all rows' factors, of which the `free` one comes from a `LogLinear`.

    `log_weight` sums over rows the log of the joint density of that factor and the cells, over the
    approximation's density. It is close to the log-likelihood with the factor integrated out.
    """

    def __init__(
        self,
        columns: list[Column],
        factors: np.ndarray,
        free: int,
        scores: np.ndarray,
        logs: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> None:
        """`logs` is the joint density at the grid's `scores`. Without `rng`, nothing is drawn."""
        self.columns, self.factors, self.logs = columns, factors.copy(), logs
        self._free, self._scores = free, scores
        approximation = LogLinear(scores, logs)
        if rng is None:
            z = scores_of_logits(factors[:, free])
        else:
            self.factors[:, free] = logits_of_scores(z := approximation.draw(rng))
        cells = sum(column.log_terms(self.factors[:, None]).sum() for column in columns)
        self.log_weight = cells - np.sum(z**2 / 2 + approximation.log_density(z))

    @classmethod
    def at(cls, given: GivenFactors, free: int) -> "FactorDraw":
        """Weigh the factors as they are."""
        scores, columns = _grid_scores(given.lower, given.upper), given.columns
        grid = given.factors, free, logits_of_scores(scores)
        logs = sum((_on_grid(column, *grid) for column in columns), -(scores**2) / 2)
        return cls(columns, given.factors, free, scores, logs)

    def under(self, j: int, column: Column, rng: np.random.Generator) -> "FactorDraw":
        """Return a new draw, with `column` in the place of number `j`."""
        grid = self.factors, self._free, logits_of_scores(self._scores)
        logs = self.logs - _on_grid(self.columns[j], *grid) + _on_grid(column, *grid)
        columns = [column if k == j else own for k, own in enumerate(self.columns)]
        return FactorDraw(columns, self.factors, self._free, self._scores, logs, rng)
