"""The marginal of every step as masses on a `Window`, and the exact gradient of that scheme.

A step moves each node's mass to m(node) plus the innovation's centre at the node's level, and
spreads it there. Far beyond the even part of the window it is only moved: what matters of it there
is on which side it lies, and where phi sends it back to. A level is the logit of the cdf.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner, compiled_sums
from bayescop.numerics.convolution.increments import (
    LADDER,
    Increments,
    Quantiles,
    find_quantiles,
    increments_back,
    on_grid,
    spline,
)
from bayescop.numerics.convolution.tables import interpolate, position_of, scatter, value_at
from bayescop.numerics.convolution.window import Window, extent_of, make_window
from bayescop.numerics.kernels.calls import new_rows, padded
from bayescop.numerics.kernels.layout import LANES
from bayescop.numerics.kernels.vector import load, log, maximum, minimum, sqrt, store

CODE, SIGNS, RESOLUTION, AHEAD, FRESH, ROUGH = range(6)
"""The entries of `options`. `AHEAD` counts the steps of a forecast, and `FRESH` of new series."""
_FLOOR, _NEGLIGIBLE = 1e-20, 1e-24
"""What is added to each tail's probability, and the mass below which a node is skipped."""
_POINTS, _SETTLED = 24, 1e-11
_CALM_STEPS = 4
_MOVED, _BELOW, _ABOVE, _LEVEL, _RUNG, _CENTRE, _RISE = range(7)


class Scheme(NamedTuple):
    window: Window
    increments: Increments
    rows: np.ndarray
    """By node: m(node), and what `_rank` finds."""
    landed: np.ndarray
    """The even nodes, and as many more on each side as a row of the increments' weights has."""
    places: np.ndarray
    """Where each of those lies among the window's nodes: a node's number, and a fraction."""


@compiled_inner
def _averaging(window: Window, i: int) -> tuple[int, float]:
    """Return the number of points over which m(y) - y is averaged at a node, and their spacing.

    Its value at the node alone would misplace a steep step in phi by up to half a cell.
    """
    if window.far <= i < window.nodes.size - window.far:
        return _POINTS, window.spacing / _POINTS
    return 1, 0.0


@compiled_inner
def _share(window: Window, i: int, j: int) -> float:
    """Return the weight at node j of the average at node i. It undoes the averaging's blur."""
    if not window.far < j < window.nodes.size - window.far - 1:
        return 1.0 if i == j else 0.0
    blur = (1 - 1 / _POINTS**2) / 24
    return 1 + 2 * blur if i == j else -blur


@compiled_inner
def _between(nodes: np.ndarray, near: int, value: float) -> tuple[int, float]:
    """Return the node below a value, and the share of the way from it to the next."""
    k = min(near, nodes.size - 2)
    while k > 0 and nodes[k] > value:
        k -= 1
    while k < nodes.size - 2 and nodes[k + 1] <= value:
        k += 1
    return k, min(max((value - nodes[k]) / (nodes[k + 1] - nodes[k]), 0.0), 1.0)


@compiled
def _make_scheme(
    shift: np.ndarray,
    table: np.ndarray,
    params: np.ndarray,
    series: np.ndarray,
    units: np.ndarray,
    options: np.ndarray,
) -> tuple[Scheme, Quantiles]:
    extent = extent_of(series, units[1], options[AHEAD], options[FRESH])
    resolution, steps = options[RESOLUTION], max(series.shape[1], options[FRESH])
    quantiles = find_quantiles(options[CODE], params, table, extent.fineness, steps, resolution)
    spread = quantiles.spreads[quantiles.spreads.size // 2]
    window = make_window(extent, shift, spread, -units[0] / units[1], resolution)
    nodes = window.nodes
    even, rows = nodes.size - 2 * window.far, new_rows(np.int64(_RISE + 1), padded(nodes.size))
    increments = on_grid(quantiles, window.spacing, even, options[SIGNS])
    for i in range(rows.shape[1]):
        rows[_MOVED, i], rows[_BELOW, i], rows[_ABOVE, i] = nodes[min(i, nodes.size - 1)], 1.0, 1.0
    for i in range(nodes.size):
        count, width = _averaging(window, i)
        mean = 0.0
        for k in range(count):
            point = nodes[i] + width * (k - (count - 1) / 2)
            mean += value_at(shift, position_of(shift, point)[0])[0] / count
        for j in range(max(i - 1, 0), min(i + 2, nodes.size)):
            rows[_MOVED, j] += mean * _share(window, i, j)
    outer = increments.weights.shape[1] - 1
    landed, k = new_rows(np.int64(1), padded(even + 2 * outer + 1))[0], window.far
    places = np.empty(landed.size)
    for i in range(landed.size):
        k, share = _between(nodes, k, nodes[window.far] + (i - outer) * window.spacing)
        places[i] = min(k + share, nodes.size - 1.000001)
    return Scheme(window, increments, rows, landed, places), quantiles


@compiled_inner
def _cell(window: Window, i: int) -> tuple[float, float, float]:
    """Return an interval, and the factor from its probability to a node's mass.

    At an even node the mass is the density times the spacing, as in the trapezoid rule.
    """
    nodes = window.nodes
    if window.far <= i < nodes.size - window.far:
        return nodes[i] - window.spacing / 16, nodes[i] + window.spacing / 16, 8.0
    low = (nodes[i - 1] + nodes[i]) / 2 if i else -np.inf
    high = (nodes[i] + nodes[i + 1]) / 2 if i < nodes.size - 1 else np.inf
    if i == window.far - 1:
        high = nodes[i + 1] - window.spacing / 2
    elif i == nodes.size - window.far:
        low = nodes[i - 1] + window.spacing / 2
    return low, high, 1.0


@compiled_inner
def _begin(window: Window, start: float, table: np.ndarray, masses: np.ndarray) -> None:
    for i in range(masses.size):
        low, high, factor = _cell(window, i)
        a = value_at(table, position_of(table, low - start)[0])[0]
        b = value_at(table, position_of(table, high - start)[0])[0]
        masses[i] = max(-factor * math.expm1(a - b) / (1 + math.exp(-b)) / (1 + math.exp(a)), 0.0)


@compiled_inner
def _rank(scheme: Scheme, masses: np.ndarray) -> None:
    """Set each node's level, its place on the ladder, and the innovation's centre there."""
    rows, centres, count = scheme.rows, scheme.increments.centres, masses.size
    lean, below, above = rows[_LEVEL], _FLOOR, _FLOOR
    # Euler and Maclaurin's correction of the trapezoid rule, in a form that stays within the mass.
    lean[0] = lean[count - 1] = 0.0
    before, own, after, inner = masses[:-2], masses[1:-1], masses[2:], lean[1:]
    for i in range(own.size):
        inner[i] = own[i] * (after[i] - before[i]) / (8 * (before[i] + own[i] + after[i]) + 1e-99)
    for i in range(count):
        j = count - 1 - i
        rows[_BELOW, i] = below + (masses[i] / 2 - lean[i])
        rows[_ABOVE, j] = above + (masses[j] / 2 + lean[j])
        below, above = below + masses[i], above + masses[j]
    stride, middle = rows.shape[1] // LANES, centres.size // 2
    for at in range(stride):
        level = log(load(rows, _BELOW * stride + at) / load(rows, _ABOVE * stride + at))
        rung = log((level + sqrt(level * level + 4.0)) * 0.5) * (middle / LADDER) + middle
        rung = minimum(maximum(rung, 1.0), centres.size - 2.001)
        centre, rise = interpolate(centres, rung)
        store(rows, _LEVEL * stride + at, level)
        store(rows, _RUNG * stride + at, rung)
        store(rows, _CENTRE * stride + at, centre)
        store(rows, _RISE * stride + at, rise)


@compiled_inner
def _advance(scheme: Scheme, masses: np.ndarray, inner: bool, following: np.ndarray) -> None:
    """After `_rank`, add to the next masses what comes from the even nodes, or from the others."""
    (nodes, far, spacing), rows, landed = scheme.window, scheme.rows, scheme.landed
    weights, bands = scheme.increments.weights, scheme.increments.bands
    even, margin, density = nodes.size - 2 * far, weights.shape[1] // 2, 1 / spacing
    for i in range(landed.size):
        landed[i] = 0.0
    for j in range(even if inner else 2 * far):
        i = far + j if inner else j + even * (j >= far)
        if not masses[i] > _NEGLIGIBLE:
            continue
        target = rows[_MOVED, i] + rows[_CENTRE, i]
        position = (target - nodes[far]) * density + margin
        if not -0.5 < position < even + 2 * margin - 0.5:
            k, share = _between(nodes, i, target)
            following[k] += masses[i] * (1 - share)
            following[k + 1] += masses[i] * share
            continue
        node, _, left, middle, right = spline(position)
        rung = int(rows[_RUNG, i])
        upper = masses[i] * (rows[_RUNG, i] - rung)
        lower = masses[i] - upper
        # Stores that start on whole registers can be read again at once by the next node.
        first = ((node + bands[rung, 0] - 1) & -4) - node
        out = landed[node + first :]
        a0, a1, a2 = weights[rung, first + 1 :], weights[rung, first:], weights[rung, first - 1 :]
        rung += 1
        b0, b1, b2 = weights[rung, first + 1 :], weights[rung, first:], weights[rung, first - 1 :]
        for at in range((bands[rung - 1, 1] + 1 - first) // LANES + 1):
            a = load(a0, at) * left + load(a1, at) * middle + load(a2, at) * right
            b = load(b0, at) * left + load(b1, at) * middle + load(b2, at) * right
            store(out, at, load(out, at) + (a * lower + b * upper))
    for start in (0, 2 * margin + even):
        for i in range(start, start + 2 * margin):
            if landed[i] > 0:
                k = int(scheme.places[i])
                following[k] += landed[i] * (k + 1 - scheme.places[i])
                following[k + 1] += landed[i] * (scheme.places[i] - k)
    inside, arrived = following[far:], landed[2 * margin :]
    for i in range(even):
        inside[i] += arrived[i]


@compiled_inner
def _step(scheme: Scheme, masses: np.ndarray, following: np.ndarray, memory: np.ndarray) -> None:
    """After `_rank`, set the next step's masses.

    `memory` has the levels of an earlier step, and what the even nodes then passed on. While their
    levels stay the same, so does that, which saves most of the work once a marginal has settled.
    """
    earlier, passed_on, level, far = memory[0], memory[1], scheme.rows[_LEVEL], scheme.window.far
    i = far
    while i < masses.size - far and abs(level[i] - earlier[i]) < _SETTLED:
        i += 1
    if i < masses.size - far:
        for i in range(masses.size):
            earlier[i], passed_on[i] = level[i], 0.0
        _advance(scheme, masses, np.bool_(True), passed_on)
    for i in range(masses.size):
        following[i] = passed_on[i]
    _advance(scheme, masses, np.bool_(False), following)


@compiled
def _no_memory(window: Window) -> np.ndarray:
    """Return one for the even steps and one for the odd, since a marginal may alternate."""
    return np.full((2, 2, window.nodes.size), np.nan)


@compiled_inner
def _place(window: Window, value: float) -> float:
    position = window.far + (value - window.nodes[window.far]) / window.spacing
    return min(position, window.nodes.size - 2.001) if position > 1 else 1.0


@compiled_inner
def _drift(row: np.ndarray, earlier: np.ndarray, first: int, last: int) -> float:
    """Return the largest change since the `earlier` levels at these nodes, and replace them."""
    largest = 0.0
    for i in range(first, last + 1):
        largest, earlier[i] = max(largest, abs(row[i] - earlier[i])), row[i]
    return largest


@compiled
def levels(
    start: np.ndarray,
    shift: np.ndarray,
    table: np.ndarray,
    params: np.ndarray,
    series: np.ndarray,
    units: np.ndarray,
    options: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the level of each value of the `series`, one in each row.

    Then come the nodes, and their levels: at `AHEAD` steps from the series' last on, or at the
    first `FRESH` steps. The first value is `start` plus an independent innovation. `units` has the
    origin and the scale by which all values have been standardised.

    Under `ROUGH`, the last two marginals stand for all later ones once they hardly change. Mass
    from far away could still change them, so that serves only as a screen. The last result is the
    number of steps that it saved.
    """
    scheme, steps = _make_scheme(shift, table, params, series, units, options)[0], series.shape[1]
    window, row, memory = scheme.window, scheme.rows[_LEVEL], _no_memory(scheme.window)
    masses, following = np.empty(window.nodes.size), np.empty(window.nodes.size)
    found, later = np.empty(series.shape), np.empty((options[AHEAD] + options[FRESH], masses.size))
    _begin(window, start.item(), table, masses)
    total = max(steps + max(options[AHEAD] - 1, 0), options[FRESH])
    recent, calm = np.full((2, masses.size), np.inf), 0
    first, last = masses.size, 0
    for value in series.ravel():
        node = int(_place(window, value))
        first, last = min(first, node - 1), max(last, node + 2)
    for t in range(total):
        if calm == _CALM_STEPS:
            for k in range(len(series)):
                for s in range(t, steps):
                    found[k, s] = value_at(recent[s % 2], _place(window, series[k, s]))[0]
            return found, window.nodes, later, np.array(steps - t)
        _rank(scheme, masses)
        if options[ROUGH]:
            # If this drift went on to the end, it would move the log-likelihood by about 0.3.
            bound = window.spacing * options[RESOLUTION] / ((steps - t) * math.sqrt(steps))
            calm = calm + 1 if _drift(row, recent[t % 2], first, last) < bound else 0
        for k in range(len(series) if t < steps else 0):
            found[k, t] = value_at(row, _place(window, series[k, t]))[0]
        for i in range(masses.size if t >= total - len(later) else 0):
            later[t - total, i] = row[i]
        _step(scheme, masses, following, memory[t % 2])
        masses, following = following, masses
    return found, window.nodes, later, np.array(0)


@compiled
def levels_at(nodes: np.ndarray, row: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate one of the kept rows of `levels`."""
    found = np.empty(values.size)
    for i, value in enumerate(values):
        k, share = _between(nodes, np.searchsorted(nodes, value), value)
        found[i] = row[k] + share * (row[k + 1] - row[k])
    return found


@compiled_sums
def _advance_back(
    scheme: Scheme,
    masses: np.ndarray,
    seeds: np.ndarray,
    by_masses: np.ndarray,
    by_rows: np.ndarray,
    by_increments: Increments,
) -> None:
    """From the `seeds` of the next masses, set the gradients in these and in their levels."""
    (nodes, far, spacing), rows, landed = scheme.window, scheme.rows, scheme.landed
    (centres, weights, bands), by_weights = scheme.increments, by_increments.weights
    even, margin = nodes.size - 2 * far, weights.shape[1] // 2
    for i in range(landed.size):
        k = int(scheme.places[i])
        landed[i] = seeds[k] + (scheme.places[i] - k) * (seeds[k + 1] - seeds[k])
    for i in range(nodes.size):
        by_masses[i] = by_rows[_LEVEL, i] = 0.0
        if not masses[i] > _NEGLIGIBLE:
            continue
        target, by_rung = rows[_MOVED, i] + rows[_CENTRE, i], 0.0
        position = (target - nodes[far]) * (1 / spacing) + margin
        if not -0.5 < position < even + 2 * margin - 0.5:
            k, share = _between(nodes, i, target)
            by_masses[i] = seeds[k] + share * (seeds[k + 1] - seeds[k])
            slope = (seeds[k + 1] - seeds[k]) / (nodes[k + 1] - nodes[k]) * (0 < share < 1)
        else:
            node, d, left, middle, right = spline(position)
            rung = int(rows[_RUNG, i])
            share, first = rows[_RUNG, i] - rung, bands[rung, 0]
            near, a, b = (
                landed[node + first - 1 :],
                weights[rung, first:],
                weights[rung + 1, first:],
            )
            by_a, by_b = by_weights[rung, first:], by_weights[rung + 1, first:]
            upper, lower, total, slope = masses[i] * share, masses[i] * (1 - share), 0.0, 0.0
            for j in range(bands[rung, 1] + 1 - first):
                seed = left * near[j] + middle * near[j + 1] + right * near[j + 2]
                rise = (d - 0.5) * near[j] - 2 * d * near[j + 1] + (d + 0.5) * near[j + 2]
                weight = a[j] + share * (b[j] - a[j])
                total, slope = total + seed * weight, slope + rise * weight
                by_rung += seed * (b[j] - a[j])
                by_a[j] += lower * seed
                by_b[j] += upper * seed
            by_masses[i], slope = total, slope / spacing
        by_rows[_MOVED, i] += masses[i] * slope
        scatter(by_increments.centres, rows[_RUNG, i], masses[i] * slope)
        if 1 < rows[_RUNG, i] < centres.size - 2.001:
            climb = (centres.size // 2) / (LADDER * math.sqrt(rows[_LEVEL, i] ** 2 + 4))
            by_rows[_LEVEL, i] = masses[i] * (by_rung + slope * rows[_RISE, i]) * climb


@compiled_inner
def _rank_back(
    rows: np.ndarray, masses: np.ndarray, by_levels: np.ndarray, by_masses: np.ndarray
) -> None:
    count, later, earlier = masses.size, 0.0, 0.0
    for i in range(count):
        j = count - 1 - i
        by_below, by_above = by_levels[j] / rows[_BELOW, j], -by_levels[i] / rows[_ABOVE, i]
        by_masses[j] += later + by_below / 2
        by_masses[i] += earlier + by_above / 2
        later, earlier = later + by_below, earlier + by_above
        if 0 < i < count - 1:
            inverse = 1 / (8 * (masses[i - 1] + masses[i] + masses[i + 1]) + 1e-99)
            seed = (by_above - by_levels[i] / rows[_BELOW, i]) * inverse
            gap = masses[i + 1] - masses[i - 1]
            shared = 8 * masses[i] * gap * inverse
            by_masses[i - 1] -= seed * (masses[i] + shared)
            by_masses[i] += seed * (gap - shared)
            by_masses[i + 1] += seed * (masses[i] - shared)


@compiled_inner
def _begin_back(
    window: Window, start: float, table: np.ndarray, seeds: np.ndarray, by_table: np.ndarray
) -> float:
    """Add the gradient in the table, and return that in the start."""
    by_start = 0.0
    for i in range(seeds.size):
        low, high, factor = _cell(window, i)
        for end, sign in ((low, -1.0), (high, 1.0)):
            position, density = position_of(table, end - start)
            logit, slope = value_at(table, position)
            seed = sign * factor * seeds[i] / (2 + 2 * math.cosh(logit))
            scatter(by_table, position, seed)
            by_start -= seed * slope * density
    return by_start


@compiled
def levels_back(
    start: np.ndarray,
    shift: np.ndarray,
    table: np.ndarray,
    params: np.ndarray,
    series: np.ndarray,
    units: np.ndarray,
    options: np.ndarray,
    seeds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the gradients of the first result of `levels` in its first five arguments."""
    (scheme, quantiles), steps = (
        _make_scheme(shift, table, params, series, units, options),
        seeds.shape[1],
    )
    window, (centres, weights, bands), rows = scheme.window, scheme.increments, scheme.rows
    history, memory = np.empty((steps + 1, window.nodes.size)), _no_memory(window)
    _begin(window, start.item(), table, history[0])
    for t in range(steps):
        _rank(scheme, history[t])
        _step(scheme, history[t], history[t + 1], memory[t % 2])

    by_increments = Increments(np.zeros(centres.size), np.zeros(weights.shape), bands)
    by_rows, by_series = np.zeros(rows.shape), np.zeros(series.shape)
    adjoint, earlier = np.zeros(window.nodes.size), np.zeros(window.nodes.size)
    for t in range(steps - 1, -1, -1):
        _rank(scheme, history[t])
        _advance_back(scheme, history[t], adjoint, earlier, by_rows, by_increments)
        for k in range(len(series)):
            position = _place(window, series[k, t])
            scatter(by_rows[_LEVEL], position, seeds[k, t])
            by_series[k, t] = seeds[k, t] * value_at(rows[_LEVEL], position)[1] / window.spacing
        _rank_back(rows, history[t], by_rows[_LEVEL], earlier)
        adjoint, earlier = earlier, adjoint

    by_shift, by_table = np.zeros(shift.size), np.zeros(table.size)
    by_start = _begin_back(window, start.item(), table, adjoint, by_table)
    for i in range(window.nodes.size):
        (count, width), seed = _averaging(window, i), 0.0
        for j in range(max(i - 1, 0), min(i + 2, window.nodes.size)):
            seed += by_rows[_MOVED, j] * _share(window, i, j) / count
        for k in range(count):
            point = window.nodes[i] + width * (k - (count - 1) / 2)
            scatter(by_shift, position_of(shift, point)[0], seed)
    by_params, signs = np.zeros(params.size), options[SIGNS]
    increments_back(quantiles, centres, window.spacing, signs, by_increments, by_table, by_params)
    return np.array(by_start), by_shift, by_table, by_params, by_series
