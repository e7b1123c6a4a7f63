"""A factor copula's likelihood at known factors, which is a product over its columns.

Cells and factors are logits. A cell whose ends differ is an interval.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescop.numerics.boxes.intervals import FARTHEST, array_between, array_log_mass
from bayescop.numerics.boxes.recursion import log_box
from bayescop.numerics.structured.factor import factor_plan
from bayescop.numerics.vines.density import log_density
from bayescop.numerics.vines.rosenblatt import inverse_rosenblatt, rosenblatt

_PLANS = {count: factor_plan(1, count) for count in (1, 2)}


@dataclass(frozen=True)
class Column:
    """One variable's cells, and the code and the parameters of its link to each factor."""

    lower: np.ndarray
    upper: np.ndarray
    codes: np.ndarray
    params: np.ndarray

    def _sweep(self, sweep: Callable, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Apply a vine's sweep to values by row, and factors' logits by row, node and factor."""
        logits = np.empty((*factors.shape[:2], 1 + factors.shape[2]))
        logits[..., 0], logits[..., 1:] = x[:, None], factors
        vine = _PLANS[self.codes.size], self.codes[None].copy(), self.params[None].copy()
        found = sweep(logits.reshape(1, -1, logits.shape[2]), *vine)[0]
        return (found if found.ndim == 1 else found[:, 0]).reshape(factors.shape[:2])

    def _cdf(self, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
        is_open = abs(x) > FARTHEST
        found = self._sweep(rosenblatt, np.where(is_open, 0.0, x), factors)
        return np.where(is_open[:, None], x[:, None], found)

    def log_terms(self, factors: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return by row and node an exact cell's log-density, or an interval's log-probability."""
        lower, upper = self.lower[rows], self.upper[rows]
        if not (wide := lower < upper).any():
            return self._sweep(log_density, lower, factors)
        found = np.empty(factors.shape[:2])
        found[wide] = array_log_mass(*(self._cdf(x[wide], factors[wide]) for x in (lower, upper)))
        if not wide.all():
            found[~wide] = self._sweep(log_density, lower[~wide], factors[~wide])
        return found

    def slopes(self, factors: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood up to a constant, and its slopes by row, link and parameter."""
        ends = (np.ascontiguousarray(np.c_[x, factors]) for x in (self.lower, self.upper))
        plan, codes = _PLANS[self.codes.size], self.codes[None].copy()
        values, _, _, slopes = log_box(*ends, self.params[None].copy(), plan, codes)
        return values.sum(), slopes

    def draw(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the cells, with a point drawn inside each interval given the factors."""
        found, wide = self.lower.copy(), self.lower < self.upper
        if wide.any():
            own = factors[wide, None]
            ends = (self._cdf(x[wide], own)[:, 0] for x in (self.lower, self.upper))
            levels = array_between(next(ends), next(ends), rng.logistic(size=len(own)))
            found[wide] = self._sweep(inverse_rosenblatt, levels, own)[:, 0]
        return found


class GivenFactors:
    """All columns, with the methods of an `IncrementalVine` for trial changes to their links."""

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        factors: np.ndarray,
        codes: np.ndarray,
        params: np.ndarray,
    ) -> None:
        self.lower, self.upper, self.factors, self._d = lower, upper, factors, lower.shape[1]
        self._links = self._trial = np.array(codes), np.array(params)
        self._sums: dict[int, float] = {}
        self._changed: dict[int, float] = {}

    def column(self, j: int, codes: np.ndarray, params: np.ndarray) -> Column:
        """Return column `j` with its own among these links."""
        links = codes[j :: self._d].astype(np.int64), params[j :: self._d].copy()
        return Column(self.lower[:, j], self.upper[:, j], *links)

    @property
    def columns(self) -> list[Column]:
        return [self.column(j, *self._links) for j in range(self._d)]

    def _sum(self, j: int, links: tuple[np.ndarray, np.ndarray]) -> float:
        return self.column(j, *links).log_terms(self.factors[:, None]).sum()

    def trial(self, codes: np.ndarray, params: np.ndarray) -> float:
        """Return the change in log-likelihood if the links had these codes and parameters."""
        self._trial = np.array(codes), np.array(params)
        moved = (codes != self._links[0]) | np.any(params != self._links[1], axis=1)
        self._changed = {j: self._sum(j, self._trial) for j in set(np.flatnonzero(moved) % self._d)}
        self._sums |= {j: self._sum(j, self._links) for j in self._changed if j not in self._sums}
        change = sum(value - self._sums[j] for j, value in self._changed.items())
        return change if change < np.inf else -np.inf

    def accept(self) -> None:
        """Make the last trial the current state."""
        self._links, self._sums = self._trial, self._sums | self._changed

    def edge_terms(
        self, codes: np.ndarray, params: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log-likelihood, score and information of `which` links, each changed alone."""
        value, score = np.zeros(len(params)), np.zeros(params.shape)
        information = np.zeros((*params.shape, params.shape[1]))
        for e in np.flatnonzero(which).tolist():
            own_codes, own_params = (x.copy() for x in self._links)
            own_codes[e], own_params[e] = codes[e], params[e]
            value[e], slopes = self.column(e % self._d, own_codes, own_params).slopes(self.factors)
            own = slopes[:, e // self._d]
            score[e], information[e] = own.sum(axis=0), own.T @ own
        return value, score, information

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the table, with a point drawn inside each interval."""
        return np.transpose([column.draw(self.factors, rng) for column in self.columns])
