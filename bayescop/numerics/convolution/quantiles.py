"""A distribution held as its quantiles at fixed normal scores, so that the grid follows it.

Between the *knots*, the quantile is a quintic in the score with two continuous derivatives;
beyond them it is a straight line. A normal distribution is represented exactly. Cell c lies
between the knots c - 1 and c.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner

LARGEST_SCORE = 6.25
TICKS = 256
"""Knots are whole multiples of 1 / TICKS, so that a table can give the cell of a score."""
_STEEP, _ABRUPT = 12.0, 48.0
"""The ratios of nearby secants at which a high order starts to fade, and has gone."""
_UPPER = np.array(
    [[-10, -6, -1.5, 10, -4, 0.5], [15, 8, 1.5, -15, 7, -1], [-6, -3, -0.5, 6, -3, 0.5]]
)
"""The powers 3 to 5 of the quintic Hermite basis."""


class Grid(NamedTuple):
    knots: np.ndarray
    differences: np.ndarray
    """By knot: the weights of five quantiles, from `first_of` on, in each of two derivatives."""
    hermite: np.ndarray
    """By cell: the matrix from the value and two derivatives at each end to the coefficients."""
    origins: np.ndarray
    """By cell: the score at which its polynomial is expanded."""


def knot_count(resolution: int) -> int:
    return 32 * resolution + 1


@compiled_inner
def first_of(knot: int, count: int) -> int:
    return min(max(knot - 2, 0), count - 5)


@compiled
def make_grid(count: int) -> Grid:
    knots, differences = np.empty(count), np.zeros((count, 2, 5))
    for j in range(count):
        even = (2 * j / (count - 1) - 1) * np.arcsinh(LARGEST_SCORE / 3)
        knots[j] = np.rint(3 * TICKS * np.sinh(even)) / TICKS
    for j in range(count):
        # The outer knots use three points, which keeps the recursion stable there.
        width = 5 if 2 <= j < count - 2 else 3
        start = min(max(j - width // 2, 0), count - width)
        for k in range(start, start + width):
            value, slope, bend = 1.0, 0.0, 0.0
            for other in range(start, start + width):
                if other != k:
                    offset, scale = knots[j] - knots[other], 1 / (knots[k] - knots[other])
                    bend, slope = (
                        (bend * offset + 2 * slope) * scale,
                        (slope * offset + value) * scale,
                    )
                    value *= offset * scale
            differences[j, 0, k - first_of(j, count)] = slope
            differences[j, 1, k - first_of(j, count)] = bend * (0 < j < count - 1)

    hermite, origins = np.zeros((count + 1, 6, 6)), np.empty(count + 1)
    for cell in range(count + 1):
        origins[cell] = knots[max(cell - 1, 0)]
        hermite[cell, 0, 0] = hermite[cell, 1, 1] = 1.0
        if 0 < cell < count:
            h, hermite[cell, 2, 2] = knots[cell] - knots[cell - 1], 0.5
            for power in range(3, 6):
                for k in range(6):
                    hermite[cell, power, k] = _UPPER[power - 3, k] * h ** (k % 3 - power)
    return Grid(knots, differences, hermite, origins)


@compiled_inner
def fill_stencil(grid: Grid, quantiles: np.ndarray, knot: int, stencils: np.ndarray) -> None:
    """Set the weights of a knot's derivatives for these quantiles.

    Beside a gap in the distribution, a high order would overshoot. There the weights fade into
    those of the flatter neighbouring secant.
    """
    knots, first = grid.knots, first_of(knot, grid.knots.size)
    least, most, flatter, flattest = np.inf, 0.0, 0, np.inf
    for k in range(first, first + 4):
        secant = (quantiles[k + 1] - quantiles[k]) / (knots[k + 1] - knots[k])
        least, most = min(least, secant), max(most, secant)
        if knot - 1 <= k <= knot and not secant >= flattest:
            flatter, flattest = k - first, secant
    fade = min(max((most / least - _STEEP) / (_ABRUPT - _STEEP), 0.0), 1.0) if least > 0 else 1.0
    for order in range(2):
        for k in range(5):
            stencils[knot, order, k] = (1 - fade) * grid.differences[knot, order, k]
    weight = fade / (knots[first + flatter + 1] - knots[first + flatter])
    stencils[knot, 0, flatter] -= weight
    stencils[knot, 0, flatter + 1] += weight


@compiled_inner
def fill_cell(
    grid: Grid, quantiles: np.ndarray, stencils: np.ndarray, cell: int, coefficients: np.ndarray
) -> None:
    """Set a cell's six coefficients, from the stencils of its two knots."""
    count = grid.knots.size
    for power in range(6):
        coefficients[power] = 0.0
    base = quantiles[max(cell - 1, 0)]
    for side, knot in enumerate((max(cell - 1, 0), min(cell, count - 1))):
        first, slope, bend = first_of(knot, count), 0.0, 0.0
        for k in range(5):
            slope += stencils[knot, 0, k] * (quantiles[first + k] - base)
            bend += stencils[knot, 1, k] * (quantiles[first + k] - base)
        for power in range(1, 6):
            row = grid.hermite[cell, power, 3 * side :]
            coefficients[power] += (
                row[0] * (quantiles[knot] - base) + row[1] * slope + row[2] * bend
            )
    coefficients[0] = base


@compiled_inner
def cell_back(
    grid: Grid, stencils: np.ndarray, cell: int, moments: np.ndarray, by_quantiles: np.ndarray
) -> None:
    """Add the gradient in the quantiles of the coefficients' sum under the weights `moments`."""
    count = grid.knots.size
    for side, knot in enumerate((max(cell - 1, 0), min(cell, count - 1))):
        first, value, slope, bend = first_of(knot, count), 0.0, 0.0, 0.0
        for power in range(6):
            row, moment = grid.hermite[cell, power, 3 * side :], moments[power]
            value, slope, bend = (
                value + moment * row[0],
                slope + moment * row[1],
                bend + moment * row[2],
            )
        by_quantiles[knot] += value
        for k in range(5):
            by_quantiles[first + k] += slope * stencils[knot, 0, k] + bend * stencils[knot, 1, k]


@compiled_inner
def _cell_of(edges: np.ndarray, x: float) -> int:
    cell = 0
    while cell < edges.size and edges[cell] <= x:
        cell += 1
    return cell


@compiled_inner
def _prepare(grid: Grid, row: np.ndarray, cell: int, stencils: np.ndarray, out: np.ndarray) -> None:
    fill_stencil(grid, row, max(cell - 1, 0), stencils)
    fill_stencil(grid, row, min(cell, row.size - 1), stencils)
    fill_cell(grid, row, stencils, cell, out)


@compiled_inner
def polynomial(coefficients: np.ndarray, t: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(5, -1, -1):
        slope, value = slope * t + value, value * t + coefficients[power]
    return value, slope


@compiled
def quantiles_at(
    rows: np.ndarray, which: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantile of ``rows[which[i]]`` at ``scores[i]``, and its derivative."""
    grid, stencils, own = make_grid(rows.shape[1]), np.empty((rows.shape[1], 2, 5)), np.empty(6)
    values, slopes = np.empty(scores.size), np.empty(scores.size)
    for i, score in enumerate(scores):
        cell = _cell_of(grid.knots, score)
        _prepare(grid, rows[which[i]], cell, stencils, own)
        values[i], slopes[i] = polynomial(own, score - grid.origins[cell])
    return values, slopes


@compiled
def quantiles_back(
    rows: np.ndarray, which: np.ndarray, scores: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    grid, stencils, own = make_grid(rows.shape[1]), np.empty((rows.shape[1], 2, 5)), np.empty(6)
    by_rows = np.zeros(rows.shape)
    for i, score in enumerate(scores):
        cell = _cell_of(grid.knots, score)
        _prepare(grid, rows[which[i]], cell, stencils, own)
        own[0] = seeds[i]
        for power in range(1, 6):
            own[power] = own[power - 1] * (score - grid.origins[cell])
        cell_back(grid, stencils, cell, own, by_rows[which[i]])
    return by_rows


@compiled
def scores_at(rows: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Invert `quantiles_at`, by Newton's method within a bracket."""
    grid, stencils, own = make_grid(rows.shape[1]), np.empty((rows.shape[1], 2, 5)), np.empty(6)
    scores = np.empty(values.size)
    for i, value in enumerate(values):
        cell = _cell_of(rows[which[i]], value)
        _prepare(grid, rows[which[i]], cell, stencils, own)
        t = (value - own[0]) / own[1]
        if 0 < cell < grid.knots.size:
            low, high = 0.0, grid.knots[cell] - grid.origins[cell]
            for _ in range(50):
                t = t if low <= t <= high else (low + high) / 2
                found, slope = polynomial(own, t)
                low, high = (t, high) if found < value else (low, t)
                if abs(found - value) < 1e-9 * slope:
                    break
                t -= (found - value) / slope
        scores[i] = grid.origins[cell] + t
    return scores
