"""One step of the C-convolution: the next value's quantiles, and their derivatives.

Values are in units of the innovation's scale. A quantile's derivative in anything is minus that of
the cdf over the density, so it is a weighted sum over the same nodes as the cdf.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.convolution import conditional, quantiles
from bayescop.numerics.convolution.panels import FARTHEST, find_panels
from bayescop.numerics.convolution.quantiles import TICKS, Grid
from bayescop.numerics.convolution.tables import interpolate, locate
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, padded, run
from bayescop.numerics.kernels.layout import LANES
from bayescop.numerics.kernels.vector import exp, floor, gather, load, sigmoid, store

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_ORDER = _NODES.size
_LOGIT_TICKS = 32
_LOGITS = np.array(
    [
        math.log(math.erfc(-z) / math.erfc(z))
        for z in np.arange(-11 * _LOGIT_TICKS, 11 * _LOGIT_TICKS + 1) / _LOGIT_TICKS / math.sqrt(2)
    ]
)
_TOLERANCE = 4e-3
"""A logit this near its target gets one last Newton step, which leaves an error near 1e-6."""
_MOST_ITERATIONS = 60

SHIFT_AT, TABLE_AT, BY_SHIFT, BY_TABLE = range(4)
"""What `advance` records of each node: its positions in the two tables, and their weights."""
RECORDS = 4
_Z, _WEIGHT, _SIGN, _CELL, _OFFSET, _GROWTH, _MASS, _SLOPE, _LEVEL, _INNOVATION, _H = range(4, 15)
_BY_INNOVATION, _BY_PARAMETERS = _H + 2, _H + 3
_ROWS = _H + 1 + layout.PARTIALS


class Stepper(NamedTuple):
    grid: Grid
    shift: np.ndarray
    """The table of m(y) - y."""
    table: np.ndarray
    """The table of the logit of the innovation's cdf."""
    code: int
    constants: np.ndarray
    scores: np.ndarray
    every: int
    lattice: np.ndarray
    """The innovation by its sign, the score of the level, and the line of its own score."""
    curves: np.ndarray
    cell_of_tick: np.ndarray
    stencils: np.ndarray
    coefficients: np.ndarray
    moments: np.ndarray
    panels: np.ndarray
    rows: np.ndarray


@compiled
def logit_of(z: float) -> float:
    return math.log(math.erfc(-z / math.sqrt(2)) / math.erfc(z / math.sqrt(2)))


@compiled
def make_stepper(
    count: int, shift: np.ndarray, table: np.ndarray, code: int, params: np.ndarray, signs: int
) -> Stepper:
    grid, resolution, constants = (
        quantiles.make_grid(count),
        count // 32,
        conditional.prepared(code, params),
    )
    scores = np.empty(count + 8 * resolution)
    for j in range(scores.size):
        beyond = (abs(j - scores.size // 2) - count // 2) / (4 * resolution)
        outer = quantiles.LARGEST_SCORE + beyond * (FARTHEST - quantiles.LARGEST_SCORE)
        scores[j] = (
            grid.knots[j - 4 * resolution] if beyond <= 0 else math.copysign(outer, j - count // 2)
        )
    lines = 1 + 8 * resolution
    levels, targets = np.empty(scores.size * lines), np.empty(scores.size * lines)
    for k in range(levels.size):
        levels[k] = logit_of(scores[k // lines])
        targets[k] = logit_of(FARTHEST * (2 * (k % lines) / (lines - 1) - 1))
    found = conditional.positions(code, constants, table, levels, targets, np.int64(20))
    values, lattice = conditional.to_values(table, found), np.empty((signs, scores.size, lines))
    for k in range(levels.size):
        lattice[-1, k // lines, lines - 1 - k % lines] = -values[k]
    for k in range(levels.size):
        lattice[0, k // lines, k % lines] = values[k]

    cell_of_tick, cell = np.empty(int(2 * FARTHEST * TICKS) + 1), 0
    for tick in range(cell_of_tick.size):
        cell += cell < count and tick / TICKS - FARTHEST >= grid.knots[min(cell, count - 1)]
        cell_of_tick[tick] = cell
    panels = np.empty((8 * lines + scores.size, 2))
    return Stepper(
        grid,
        shift,
        table,
        layout.CONDITIONAL_CODES + code,
        constants,
        scores,
        4,
        lattice,
        np.empty_like(lattice),
        cell_of_tick,
        np.empty((count, 2, 5)),
        np.empty((count + 1, 6)),
        np.zeros((count + 1, 6)),
        panels,
        new_rows(np.int64(_ROWS), padded(signs * len(panels) * _ORDER)),
    )


@compiled_inner
def _move(stepper: Stepper, at: int) -> None:
    """For the scores in one vector of `rows`, set m(level) in the row `_LEVEL`."""
    rows, stride = stepper.rows, stepper.rows.shape[1] // LANES
    z = load(rows, _Z * stride + at)
    cell = gather(stepper.cell_of_tick, floor((z + FARTHEST) * TICKS), 0)
    offset, first = z - gather(stepper.grid.origins, cell, 0), cell * 6.0
    level = gather(stepper.coefficients, first, 5)
    for power in range(4, -1, -1):
        level = level * offset + gather(stepper.coefficients, first, power)
    position, density = locate(stepper.shift, level)
    shift, slope = interpolate(stepper.shift, position)
    store(rows, _CELL * stride + at, cell)
    store(rows, _OFFSET * stride + at, offset)
    store(rows, SHIFT_AT * stride + at, position)
    store(rows, _GROWTH * stride + at, 1.0 + slope * density)
    store(rows, _LEVEL * stride + at, level + shift)


@compiled_inner
def _begin(stepper: Stepper, current: np.ndarray) -> None:
    """Interpolate the current quantiles, and draw the lattice's curves."""
    grid, rows, scores = stepper.grid, stepper.rows, stepper.scores
    for knot in range(current.size):
        quantiles.fill_stencil(grid, current, knot, stepper.stencils)
    for cell in range(current.size + 1):
        quantiles.fill_cell(grid, current, stepper.stencils, cell, stepper.coefficients[cell])
    vectors = -(-scores.size // LANES)
    for j in range(vectors * LANES):
        rows[_Z, j] = scores[min(j, scores.size - 1)]
    for at in range(vectors):
        _move(stepper, at)
    for sign in range(len(stepper.lattice)):
        for j in range(scores.size):
            for line in range(stepper.lattice.shape[2]):
                stepper.curves[sign, j, line] = rows[_LEVEL, j] + stepper.lattice[sign, j, line]


@compiled_inner
def _integrate(stepper: Stepper, y: float, target: float) -> tuple[float, float, int]:
    """Return the probability on the target's side of `y`, the density, and the number of nodes."""
    rows, stride, signs = stepper.rows, stepper.rows.shape[1] // LANES, len(stepper.lattice)
    mass, density, count = 0.0, 0.0, 0
    for sign in range(signs):
        found, outside = find_panels(
            y, target, stepper.scores, stepper.every, stepper.curves[sign], stepper.panels
        )
        mass += outside / signs
        for panel in range(found):
            low, half = (
                stepper.panels[panel, 0],
                (stepper.panels[panel, 1] - stepper.panels[panel, 0]) / 2,
            )
            for k in range(_ORDER):
                rows[_Z, count], rows[_SIGN, count] = low + half * (1 + _NODES[k]), 1 - 2 * sign
                rows[_WEIGHT, count] = half * _WEIGHTS[k] / (signs * math.sqrt(2 * math.pi))
                count += 1
    vectors = -(-count // LANES)
    for k in range(count, vectors * LANES):
        rows[_Z, k], rows[_SIGN, k] = rows[_Z, 0], 1.0
    for at in range(vectors):
        _move(stepper, at)
        innovation = (y - load(rows, _LEVEL * stride + at)) * load(rows, _SIGN * stride + at)
        position, spacing = locate(stepper.table, innovation)
        logit, slope = interpolate(stepper.table, position)
        store(rows, TABLE_AT * stride + at, position)
        store(rows, _INNOVATION * stride + at, logit)
        store(rows, _SLOPE * stride + at, slope * spacing)
        position = (load(rows, _Z * stride + at) + 11.0) * _LOGIT_TICKS
        store(rows, _LEVEL * stride + at, interpolate(_LOGITS, position)[0])
    zero = np.int64(0)
    run(
        stepper.code,
        layout.VALUE,
        stepper.constants,
        rows,
        zero + _LEVEL,
        zero + _INNOVATION,
        zero + _H,
        vectors * LANES,
        zero + 3,
    )
    for at in range(vectors):
        z, sign = load(rows, _Z * stride + at), load(rows, _SIGN * stride + at)
        weight = load(rows, _WEIGHT * stride + at) * exp(z * z * -0.5)
        h = load(rows, _H * stride + at) * sign * (1.0 if target < 0 else -1.0)
        store(rows, _MASS * stride + at, weight * sigmoid(h))
        # From here on, the weight is the derivative of the cdf in the h-function's logit.
        weight = weight * sigmoid(h) * sigmoid(0.0 - h) * sign
        store(rows, _WEIGHT * stride + at, weight)
        weight = weight * load(rows, _BY_INNOVATION * stride + at)
        store(rows, BY_TABLE * stride + at, weight)
        store(rows, BY_SHIFT * stride + at, weight * sign * load(rows, _SLOPE * stride + at))
    for k in range(count):
        mass, density = mass + rows[_MASS, k], density + rows[BY_SHIFT, k]
    return mass, density, count


@compiled_inner
def _solve(stepper: Stepper, y: float, target: float, reach: float) -> tuple[float, float, int]:
    """Return the quantile at the score `target` from the guess `y`, the density and the nodes."""
    wanted, low, high = logit_of(target), -np.inf, np.inf
    density, count = 0.0, 0
    for _ in range(_MOST_ITERATIONS):
        mass, density, count = _integrate(stepper, y, target)
        mass = min(max(mass, 1e-300), 1 - 1e-16)
        error = math.log(mass / (1 - mass)) * (1.0 if target < 0 else -1.0) - wanted
        step = -error * mass * (1 - mass) / density
        if abs(error) < _TOLERANCE and abs(step) < reach:
            return y + step, density, count
        low, high = (y, high) if error < 0 else (low, y)
        if high - low < 1e-3:
            break
        if not (low < y + step < high and abs(step) < reach):
            step, reach = -math.copysign(reach, error), 4 * reach
        y = y + step if low < y + step < high else (low + high) / 2
    return y, density, count


@compiled_inner
def _differentiate(
    stepper: Stepper,
    density: float,
    records: np.ndarray,
    by_quantiles: np.ndarray,
    by_params: np.ndarray,
) -> None:
    """After `_integrate`, set a record for each node and add one quantile's derivatives."""
    rows, moments = stepper.rows, stepper.moments
    first, last, inverse = len(moments), 0, 1 / density
    for k, record in enumerate(records):
        record[SHIFT_AT], record[BY_SHIFT] = rows[SHIFT_AT, k], rows[BY_SHIFT, k] * inverse
        record[TABLE_AT], record[BY_TABLE] = rows[TABLE_AT, k], -rows[BY_TABLE, k] * inverse
        for p in range(by_params.size):
            by_params[p] -= rows[_WEIGHT, k] * rows[_BY_PARAMETERS + p, k] * inverse
        cell, moment, offset = (
            int(rows[_CELL, k]),
            record[BY_SHIFT] * rows[_GROWTH, k],
            rows[_OFFSET, k],
        )
        first, last = min(first, cell), max(last, cell)
        for power in range(6):
            moments[cell, power] += moment
            moment *= offset
    for cell in range(first, last + 1):
        quantiles.cell_back(stepper.grid, stepper.stencils, cell, moments[cell], by_quantiles)
        for power in range(6):
            moments[cell, power] = 0.0


@compiled_inner
def advance(
    stepper: Stepper,
    current: np.ndarray,
    following: np.ndarray,
    jacobian: np.ndarray,
    by_params: np.ndarray,
    records: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Turn the guess `following` into the next quantiles, and set their derivatives.

    Quantile i has the `records` from ``ends[i]``, of which the first is given, to ``ends[i + 1]``.
    There must be room for a row of `Stepper.rows` per quantile.
    """
    _begin(stepper, current)
    for i, target in enumerate(stepper.grid.knots):
        reach = 1 + abs(current[min(i + 1, current.size - 1)] - current[max(i - 1, 0)])
        following[i], density, count = _solve(stepper, following[i], target, reach)
        ends[i + 1] = ends[i] + (count if density > 0 else 0)
        _differentiate(stepper, density, records[ends[i] : ends[i + 1]], jacobian[i], by_params[i])
