"""The quantiles of every step of the process, and the reverse sweep for their gradient.

A full step is taken at *anchors*, which are consecutive at first and then a fixed share of the time
apart. Between two, each change is the Jacobian times the one before it. The next anchor shows what
that missed, and a correction makes the scheme of third order (an exponential Rosenbrock method).
So the integrals' cost grows with the log of the length.
"""

import numpy as np

from bayescop.jit import compiled, compiled_sums
from bayescop.numerics.convolution import conditional, step
from bayescop.numerics.convolution.quantiles import make_grid
from bayescop.numerics.convolution.tables import scatter

CODE, SIGNS, KNOTS, STEPS = range(4)
"""The entries of `options`."""
_ANCHORS, _DELAY = 7, 12
"""At resolution 1, the gap after an anchor is a seventh of the time since step 12."""
_WIDENING, _LEAST_SLOPE, _OUTRUN = 6.0, 1e-3, 0.5


@compiled
def _anchors(options: np.ndarray) -> np.ndarray:
    """Return rows of the result, up to the first at or after the last; at least four."""
    times = [0]
    while times[-1] < max(options[STEPS] - 1, 3):
        times.append(times[-1] + max((times[-1] // (options[KNOTS] // 32) - _DELAY) // _ANCHORS, 1))
    return np.array(times)


@compiled_sums
def _apply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        out[i] = total


@compiled_sums
def _add(out: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(out.size):
        out[i] += factor * vector[i]


@compiled_sums
def _tame(row: np.ndarray, knots: np.ndarray) -> bool:
    """Keep quantiles in order, and limit how fast their spacing grows towards each tail.

    Where a tail runs away, this holds it at a distance that interpolation can bridge; its mass
    does not return from either place. The result says whether anything changed.
    """
    changed, middle = False, row.size // 2
    for side in (-1, 1):
        inner = (row[middle] - row[middle - side]) / (knots[middle] - knots[middle - side])
        for j in range(middle + side, middle + side * (middle + 1), side):
            width = knots[j] - knots[j - side]
            secant = (row[j] - row[j - side]) / width
            if not _LEAST_SLOPE <= secant <= _WIDENING * max(inner, 1.0):
                secant = _LEAST_SLOPE if secant < _LEAST_SLOPE else _WIDENING * max(inner, 1.0)
                row[j], changed = row[j - side] + secant * width, True
            inner = secant
    return changed


@compiled
def _calm(jacobian: np.ndarray, current: np.ndarray, following: np.ndarray, gap: int) -> None:
    """Where a quantile would outrun its neighbours within the gap, linearity means nothing.

    Its row of the Jacobian fades into one that follows the next quantile inwards.
    """
    middle = current.size // 2
    for side in (-1, 1):
        fade = 0.0
        for j in range(middle + side, middle + side * (middle + 1), side):
            spacing = abs(current[j] - current[j - side]) + 1
            outrun = side * (following[j] - current[j] - following[j - side] + current[j - side])
            fade = max(fade, min((gap - 1) * outrun / spacing - _OUTRUN, 1.0))
            for other in range(current.size if fade > 0 else 0):
                jacobian[j, other] += fade * (jacobian[j - side, other] - jacobian[j, other])


@compiled
def _first_positions(table: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the innovation's own quantiles lie in its table, and the logit's slope there."""
    targets, independence = np.empty(2 * knots.size), np.int64(0)
    for k in range(targets.size):
        targets[k] = step.logit_of(knots[k // 2]) + 1e-4 * (k % 2 - 0.5)
    constants = conditional.prepared(independence, np.zeros(2))
    found = conditional.positions(independence, constants, table, targets, targets, np.int64(50))
    values = conditional.to_values(table, found)
    return (found[::2] + found[1::2]) / 2, 1e-4 / (values[1::2] - values[::2])


@compiled
def quantile_rows(
    start: np.ndarray, shift: np.ndarray, table: np.ndarray, params: np.ndarray, options: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a row of quantiles per step, and then what `quantile_rows_back` needs.

    The first value is `start` plus an independent innovation.
    """
    count, times = options[KNOTS], _anchors(options)
    stepper = step.make_stepper(count, shift, table, options[CODE], params, options[SIGNS])
    rows = np.zeros((times[-1] + 1, count))
    jacobians, by_params = (
        np.zeros((times.size, count, count)),
        np.zeros((times.size, count, params.size)),
    )
    room = count * stepper.rows.shape[1]
    records = np.empty((room + times.size * count * 40 * options[SIGNS], step.RECORDS))
    ends = np.zeros(times.size * count + 1, dtype=np.int64)
    knots = stepper.grid.knots
    first = conditional.to_values(table, _first_positions(table, knots)[0])
    _add(rows[0], 1.0, first + start.item())

    change, spare = 0.4 * (first - first[count // 2]), np.empty(count)
    for k, t in enumerate(times):
        following = rows[t] + change
        if ends[k * count] + room > len(records):
            records = np.concatenate((records, np.empty_like(records)))
        step.advance(
            stepper, rows[t], following, jacobians[k], by_params[k], records, ends[k * count :]
        )
        _tame(following, knots)
        _calm(jacobians[k], rows[t], following, times[min(k + 1, times.size - 1)] - t)
        missed, change = following - rows[t] - change, following - rows[t]
        gap = t - times[max(k - 1, 0)]
        if gap > 1:
            correction = np.zeros(count)
            for j in range(1, gap):
                _apply(jacobians[k - 1], correction, spare)
                _add(spare, (j / gap) ** 2, missed)
                correction, spare = spare, correction
                _add(rows[t - gap + j + 1], 1.0, correction)
                _tame(rows[t - gap + j + 1], knots)
            _apply(jacobians[k], correction, spare)
            change += spare - correction
        for later in range(t + 1, times[min(k + 1, times.size - 1)] + 1):
            _add(rows[later], 1.0, rows[later - 1])
            _add(rows[later], 1.0, change)
            if _tame(rows[later], knots):
                change = rows[later] - rows[later - 1]
            _apply(jacobians[k], change, spare)
            change, spare = spare, change
    return rows[: options[STEPS]].copy(), jacobians, by_params, records[: ends[-1]], ends


@compiled
def quantile_rows_back(
    shift: np.ndarray,
    table: np.ndarray,
    options: np.ndarray,
    jacobians: np.ndarray,
    by_params: np.ndarray,
    records: np.ndarray,
    ends: np.ndarray,
    seeds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the gradients in the start, the two tables and the copula's parameters.

    Between anchors, a step's derivatives are cubic interpolations of those at the nearest four.
    """
    count, times = options[KNOTS], _anchors(options)
    adjoint, at_anchor, k = seeds[-1].copy(), np.zeros((times.size, count)), times.size - 1
    for t in range(len(seeds) - 2, -1, -1):
        while times[k] > t:
            k -= 1
        earlier, nearest = seeds[t].copy(), min(max(k - 1, 0), times.size - 4)
        for anchor in range(nearest, nearest + 4):
            weight = 1.0
            for other in range(nearest, nearest + 4):
                if other != anchor:
                    weight *= (t - times[other]) / (times[anchor] - times[other])
            _add(at_anchor[anchor], weight, adjoint)
            for i in range(count if weight else 0):
                _add(earlier, weight * adjoint[i], jacobians[anchor, i])
        adjoint = earlier

    by_shift, by_table, total = (
        np.zeros(shift.size),
        np.zeros(table.size),
        np.zeros(by_params.shape[2]),
    )
    for quantile, seed in enumerate(at_anchor.ravel()):
        _add(total, seed, by_params[quantile // count, quantile % count])
        for node in range(ends[quantile], ends[quantile + 1]):
            scatter(by_shift, records[node, step.SHIFT_AT], seed * records[node, step.BY_SHIFT])
            scatter(by_table, records[node, step.TABLE_AT], seed * records[node, step.BY_TABLE])
    found, slopes = _first_positions(table, make_grid(count).knots)
    for i in range(count):
        scatter(by_table, found[i], -adjoint[i] / slopes[i])
    return np.array(adjoint.sum()), by_shift, by_table, total
