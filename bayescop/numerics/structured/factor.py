"""The integral of a one- or two-factor copula over its factors, with its derivatives.

A link is the pair copula of a variable and a factor, in this order. `codes` and `params` have the
first factor's d links, and then those of any second factor. An exact cell gives its density, and
an interval its probability.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner, compiled_sums
from bayescop.numerics.boxes.intervals import FARTHEST
from bayescop.numerics.boxes.repeats import first_equal
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, prepare, reads, run
from bayescop.numerics.kernels.layout import (
    COLUMNS,
    DENSITY,
    FIRST,
    JACOBIAN_ROWS,
    OUTPUTS,
    PARTIALS,
)
from bayescop.numerics.structured.rule import (
    CHUNK,
    PROBES,
    Rule,
    absorb,
    begin,
    located,
    new_rule,
    result,
    unfinished,
)

_SLOPES = 2 + COLUMNS
"""In the lower end, the upper end, and the parameters."""


class _Layer(NamedTuple):
    """One factor: its links, the cells that it sees, and its results by node."""

    codes: np.ndarray
    constants: np.ndarray
    used: np.ndarray
    cells: np.ndarray
    rule: Rule
    rows: np.ndarray
    ends: np.ndarray
    """By variable and end: the conditional cdf's logit, and its slopes in end and parameters."""
    slopes: np.ndarray
    totals: np.ndarray


@compiled
def _new_layer(codes: np.ndarray, links: int) -> _Layer:
    d, rows = codes.size, new_rows(np.int64(2 + JACOBIAN_ROWS), np.int64(CHUNK))
    rows[:] = 0.0
    used = np.ones((d, _SLOPES), dtype=np.bool_)
    for j in range(d):
        for column in range(COLUMNS):
            used[j, 2 + column] = reads(codes[j], column)
    constants, ends = np.empty((2, d, layout.CONSTANTS)), np.zeros((d, 2, _SLOPES, CHUNK))
    sums = np.zeros((links, _SLOPES, CHUNK)), np.zeros((links, _SLOPES))
    return _Layer(codes, constants, used, np.zeros((d, 2)), new_rule(rows[0]), rows, ends, *sums)


@compiled_inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(CHUNK):
        target[i] = source[i]


@compiled_inner
def _run_link(layer: _Layer, j: int, side: int, count: int, kind: int, wanted: int) -> None:
    rows, end, zero = layer.rows, layer.cells[j, side], np.int64(0)
    if abs(end) > FARTHEST:
        layer.ends[j, side] = 0.0
        layer.ends[j, side, 0] = end
        return
    for i in range(count):
        rows[1, i] = end
    run(
        layer.codes[j],
        kind,
        layer.constants[kind, j],
        rows,
        zero + 1,
        zero,
        zero + 2,
        count,
        wanted,
    )
    if wanted >> FIRST & 1:
        _copy(rows[2 + FIRST], layer.ends[j, side, 0])
        for slot in range(1, _SLOPES if kind else 0):
            if layer.used[j, slot]:
                _copy(rows[2 + OUTPUTS + slot - (slot == 1)], layer.ends[j, side, slot])


@compiled_inner
def _through_ends(layer: _Layer, j: int, i: int, by_lower: float, by_upper: float) -> None:
    """Add to the slopes at node i, from those in the two conditional ends."""
    ends, slopes = layer.ends[j], layer.slopes[j]
    slopes[0, i] += by_lower * ends[0, 1, i]
    slopes[1, i] += by_upper * ends[1, 1, i]
    for slot in range(2, _SLOPES):
        slopes[slot, i] += by_lower * ends[0, slot, i] + by_upper * ends[1, slot, i]


@compiled_inner
def _add_masses(layer: _Layer, j: int, count: int, kind: int) -> None:
    for i in range(count):
        a, b = layer.ends[j, 0, 0, i], layer.ends[j, 1, 0, i]
        gap, e_a, e_b = max(-np.expm1(a - b), 1e-14), np.exp(-abs(a)), np.exp(-abs(b))
        layer.rule.logs[i] += np.log(gap / ((1 + e_a) * (1 + e_b))) - max(a, 0.0) + min(b, 0.0)
        if kind:
            ratio = (1 - gap) / gap * (gap > 1e-14)
            below, above = (1.0 if a > 0 else e_a) / (1 + e_a), (e_b if b > 0 else 1.0) / (1 + e_b)
            _through_ends(layer, j, i, -ratio - below, ratio + above)


@compiled_inner
def _links(layer: _Layer, exact: np.ndarray, count: int, kind: int, last: bool) -> None:
    """Fill the logs and the slopes. Before the `last` factor, an interval only gets its ends."""
    logs, rows = layer.rule.logs, layer.rows
    logs[:] = 0.0
    for j in range(exact.size):
        if exact[j]:
            _run_link(layer, j, np.int64(0), count, kind, 1 << DENSITY | (not last) << FIRST)
            for i in range(count):
                logs[i] += rows[2 + DENSITY, i]
            for slot in range(_SLOPES if kind else 0):
                if slot == 1:
                    layer.slopes[j, 1] = 0.0
                elif layer.used[j, slot]:
                    _copy(rows[2 + OUTPUTS + DENSITY * PARTIALS + slot], layer.slopes[j, slot])
            continue
        for side in range(2):
            _run_link(layer, j, side, count, kind, np.int64(1 << FIRST))
        layer.slopes[j] = 0.0
        if last:
            _add_masses(layer, j, count, kind)


@compiled_sums
def _accumulate(layer: _Layer, shrink: float) -> None:
    weights, d = layer.rule.weights, len(layer.used)
    for j in range(len(layer.totals)):
        for slot in range(_SLOPES):
            if j >= d or layer.used[j, slot]:
                slopes, total = layer.slopes[j, slot], 0.0
                for i in range(CHUNK):
                    total += weights[i] * slopes[i] if weights[i] > 1e-30 else 0.0
                layer.totals[j, slot] = shrink * layer.totals[j, slot] + total


@compiled_inner
def _start(layer: _Layer) -> None:
    reach = 4.0
    for j in range(len(layer.cells)):
        for end in layer.cells[j]:
            reach = max(reach, abs(end)) if abs(end) < FARTHEST else reach
    begin(layer.rule, reach + 3)
    layer.totals[:] = 0.0


@compiled_inner
def _finish(layer: _Layer) -> float:
    value, total = result(layer.rule)
    for j in range(len(layer.totals)):
        for slot in range(_SLOPES):
            layer.totals[j, slot] /= total
    return value if value < np.inf else -np.inf


@compiled_inner
def _last_factor(layer: _Layer, exact: np.ndarray, kind: int) -> float:
    _start(layer)
    last, zooming = exact.size > 0, True
    while zooming or unfinished(layer.rule):
        _links(layer, exact, PROBES if zooming else CHUNK, kind * (not zooming), last)
        if zooming:
            zooming = not located(layer.rule)
        else:
            shrink = absorb(layer.rule)
            if kind:
                _accumulate(layer, shrink)
    return _finish(layer)


@compiled_inner
def _both_factors(first: _Layer, second: _Layer, exact: np.ndarray, wanted: int) -> float:
    _start(first)
    d, zooming = exact.size, True
    while zooming or unfinished(first.rule):
        count, kind = PROBES if zooming else CHUNK, wanted * (not zooming)
        _links(first, exact, count, kind, d == 0)
        for i in range(count):
            for j in range(d):
                second.cells[j, 0] = first.ends[j, 0, 0, i]
                second.cells[j, 1] = first.ends[j, 1 - exact[j], 0, i]
            first.rule.logs[i] += _last_factor(second, exact, kind)
            for j in range(d * kind):
                _through_ends(first, j, i, second.totals[j, 0], second.totals[j, 1])
                for slot in range(2, _SLOPES):
                    first.slopes[d + j, slot, i] = second.totals[j, slot]
        if zooming:
            zooming = not located(first.rule)
        else:
            _accumulate(first, absorb(first.rule))
    return _finish(first)


@compiled
def log_probability(
    lower: np.ndarray, upper: np.ndarray, params: np.ndarray, codes: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return it by row, and if ``slopes[0]`` its derivatives in the first three inputs.

    `params` and `codes` have a row each, or one for all.
    """
    (n, d), links, kind = lower.shape, codes.shape[1], slopes[0]
    values, by_lower, by_upper = np.empty(n), np.zeros((n, d)), np.zeros((n, d))
    by_params, exact = np.zeros((n, links, COLUMNS)), np.empty(d, dtype=np.bool_)
    sources = first_equal(lower, upper, len(params) == len(codes) == 1)
    first, second = _new_layer(codes[0, :d].copy(), links), _new_layer(codes[0, -d:].copy(), d)
    for row in range(n):
        for e in range(links if row == 0 or max(len(params), len(codes)) > 1 else 0):
            layer, code = first if e < d else second, codes[row % len(codes), e]
            layer.codes[e % d] = code
            for own in range(kind + 1):
                prepare(code, own, params[row % len(params), e], layer.constants[own, e % d])
        if sources[row] < row:
            continue
        for j in range(d):
            first.cells[j, 0], first.cells[j, 1] = lower[row, j], upper[row, j]
            exact[j] = lower[row, j] == upper[row, j]
        values[row] = (
            _last_factor(first, exact, kind)
            if links == d
            else _both_factors(first, second, exact, kind)
        )
        for e in range(links * kind):
            if e < d:
                by_lower[row, e], by_upper[row, e] = first.totals[e, 0], first.totals[e, 1]
            for column in range(COLUMNS):
                by_params[row, e, column] = first.totals[e, 2 + column]
    return values[sources], by_lower[sources], by_upper[sources], by_params[sources]


def factor_plan(d: int, factors: int) -> np.ndarray:
    """Return the plan of the vine whose variables are the d and then the factors; see `plan`."""
    variables, size = np.arange(d), d + factors
    wires, rows = variables, []
    for f in range(factors):
        rows.append(np.c_[wires, np.full(d, d + f), np.full(d, int(f + 1 < factors))])
        wires = size + 2 * (f * d + variables)
    order = np.r_[d:size, variables]
    return np.vstack([*rows, np.c_[order, np.r_[d:size, wires], np.zeros(size, dtype=np.int64)]])
