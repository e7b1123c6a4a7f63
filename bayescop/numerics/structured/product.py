"""The mixed derivative of a product of pair cdfs over a forest, on vectors of rows.

It is the sum over the ways to give each variable to one of its edges, as in `sums.assignments`,
whose `edges` are the `plan` here. The terms come from the families' kernels, and arrays have the
groups of `vines.density`.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, padded, reads, run, total
from bayescop.numerics.kernels.layout import (
    COLUMNS,
    DENSITY,
    JACOBIAN_ROWS,
    LANES,
    OUTPUTS,
    PARTIALS,
)
from bayescop.numerics.kernels.vector import Vector, load, maximum, sigmoid, softplus, splat, store
from bayescop.numerics.structured import log_cdf
from bayescop.numerics.vines.density import group_count, load_block, prepare_edges

_BLOCK = 32
_CDF = JACOBIAN_ROWS
_SHARES = _CDF + log_cdf.ROWS
_HEIGHT = _SHARES + 5
"""An edge's rows: its kernel's, its cdf's, the shares in its three sums, and 1 - h for both h."""
_ALL = np.int64(7)


class _Work(NamedTuple):
    rows: np.ndarray
    """The variables, and then `_HEIGHT` rows for each edge."""
    below: np.ndarray
    """By variable: the log of the odds that an edge further from the root takes it."""
    values: np.ndarray
    constants: np.ndarray
    directory: np.ndarray


@compiled
def _new_work(n: int, d: int, edges: int) -> _Work:
    width = min(_BLOCK, padded(n))
    rows, below = new_rows(d + edges * _HEIGHT, width), new_rows(d, width)
    constants = np.empty((2, edges, layout.CONSTANTS))
    return _Work(rows, below, np.empty(width), constants, log_cdf.new_directory())


@compiled
def _prepare(work: _Work, codes: np.ndarray, kind: int, params: np.ndarray) -> None:
    prepare_edges(codes, kind, params, work.constants[0])
    for e in range(codes.size):
        log_cdf.prepare(codes[e], work.constants[0, e], work.constants[1, e], work.directory)


@compiled_inner
def _log_add(a: Vector, b: Vector, shares: np.ndarray, k: int) -> Vector:
    """Return log(exp(a) + exp(b)), and store the share of the second."""
    gap = b - a
    store(shares, k, sigmoid(gap))
    return maximum(a, b) + (softplus(gap) - maximum(gap, 0.0))


@compiled_inner
def _pass_message(work: _Work, link: np.ndarray, count: int) -> None:
    e, child, parent, side, closes = link
    own, below = work.rows[len(work.below) + e * _HEIGHT :], work.below
    for k in range(count // LANES):
        # The derivative in one variable is the h-function of the other.
        by_child, by_parent = 0.0 - load(own[1 - side], k), 0.0 - load(own[side], k)
        log_child, log_parent = 0.0 - softplus(by_child), 0.0 - softplus(by_parent)
        store(own[_SHARES + 4 - side], k, sigmoid(by_child))
        store(own[_SHARES + 3 + side], k, sigmoid(by_parent))
        odds = load(below[child], k)
        free = _log_add(odds + load(own[_CDF], k), log_child, own[_SHARES], k)
        taken = _log_add(odds + log_parent, load(own[DENSITY], k), own[_SHARES + 1], k)
        odds = _log_add(load(below[parent], k), taken - free, own[_SHARES + 2], k)
        store(below[parent], k, odds)
        store(work.values, k, load(work.values, k) + (free + odds if closes else free))


@compiled
def _forward(
    work: _Work,
    logits: np.ndarray,
    plan: np.ndarray,
    codes: np.ndarray,
    kind: int,
    params: np.ndarray,
    out: np.ndarray,
) -> int:
    (n, d), rows = logits.shape, work.rows
    count = load_block(logits, rows)
    work.below[:], work.values[:] = -1e100, 0.0
    for link in plan:
        e, side = link[0], link[3]
        x, y, top = link[1 + side], link[2 - side], d + e * _HEIGHT
        run(codes[e], kind, work.constants[0, e], rows, x, y, top, count, _ALL)
        log_cdf.run(
            codes[e],
            params[e],
            work.constants[1, e],
            work.directory,
            rows[x, :n],
            rows[y, :n],
            rows[top + _CDF : top + _SHARES],
            kind == layout.JACOBIAN,
        )
        _pass_message(work, link, count)
    for i in range(n):
        out[i] = work.values[i] if work.values[i] < np.inf else -np.inf
    return count


@compiled
def log_derivative(
    logits: np.ndarray, plan: np.ndarray, codes: np.ndarray, params: np.ndarray
) -> np.ndarray:
    """Return its log, of shape (groups, rows)."""
    (n, d), kind = logits.shape[1:], layout.VALUE
    out, work = np.empty((group_count(logits, codes, params), n)), _new_work(n, d, len(plan))
    for g in range(len(out)):
        own_codes, own_params = codes[g % len(codes)], params[g % len(params)]
        _prepare(work, own_codes, kind, own_params)
        for start in range(0, n, _BLOCK):
            block = logits[g % len(logits), start : start + _BLOCK]
            _forward(work, block, plan, own_codes, kind, own_params, out[g, start:])
    return out


@compiled_inner
def _backward(
    work: _Work,
    plan: np.ndarray,
    used: np.ndarray,
    count: int,
    by_logits: np.ndarray,
    by_params: np.ndarray,
) -> None:
    """Add to the adjoints. `work` holds the rows' weights in `values`, and adjoints in `below`."""
    by_below = work.below
    by_below[:] = 0.0
    for position in range(len(plan) - 1, -1, -1):
        e, child, parent, side, closes = plan[position]
        own = work.rows[len(by_below) + e * _HEIGHT :]
        for k in range(count // LANES):
            weight = load(work.values, k)
            by_odds = load(by_below[parent], k) + (weight if closes else splat(0.0))
            by_taken = by_odds * load(own[_SHARES + 2], k)
            by_child = (weight - by_taken) * load(own[_SHARES], k)
            by_density = by_taken * load(own[_SHARES + 1], k)
            by_cdf, by_parent = weight - by_taken - by_child, by_taken - by_density
            store(by_below[parent], k, by_odds - by_taken)
            store(by_below[child], k, by_cdf + by_parent)
            by_child = by_child * load(own[_SHARES + 4 - side], k)
            by_parent = by_parent * load(own[_SHARES + 3 + side], k)
            for slot in range(PARTIALS):
                if slot >= 2 and not used[e, slot - 2]:
                    continue
                slope = (
                    by_cdf * load(own[_CDF + 1 + slot], k)
                    + by_child * load(own[OUTPUTS + (1 - side) * PARTIALS + slot], k)
                    + by_parent * load(own[OUTPUTS + side * PARTIALS + slot], k)
                    + by_density * load(own[OUTPUTS + DENSITY * PARTIALS + slot], k)
                )
                if slot < 2:
                    target = by_logits[child if slot == side else parent]
                    store(target, k, load(target, k) + slope)
                else:
                    sum_at = e * COLUMNS + slot - 2
                    store(by_params, sum_at, load(by_params, sum_at) + slope)


@compiled
def log_derivative_and_gradient(
    logits: np.ndarray, plan: np.ndarray, codes: np.ndarray, params: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return its log, and the gradients of the weighted sum of that in `logits` and `params`."""
    (n, d), edges, kind = logits.shape[1:], len(plan), layout.JACOBIAN
    out, work = np.empty((group_count(logits, codes, params), n)), _new_work(n, d, edges)
    logits_gradient, params_gradient = np.zeros(logits.shape), np.zeros(params.shape)
    by_logits, by_params = new_rows(d, work.values.size), np.empty((edges, COLUMNS, LANES))
    used = np.empty((edges, COLUMNS), dtype=np.bool_)
    for g in range(len(out)):
        own_codes, own_params = codes[g % len(codes)], params[g % len(params)]
        _prepare(work, own_codes, kind, own_params)
        for e in range(edges):
            for column in range(COLUMNS):
                used[e, column] = reads(own_codes[e], column)
        by_params[:] = 0.0
        for start in range(0, n, _BLOCK):
            block = logits[g % len(logits), start : start + _BLOCK]
            count = _forward(work, block, plan, own_codes, kind, own_params, out[g, start:])
            by_logits[:], work.values[:] = 0.0, 0.0
            for i in range(len(block)):
                work.values[i] = weights[g, start + i]
            _backward(work, plan, used, count, by_logits, by_params)
            gradient = logits_gradient[g % len(logits), start:]
            for i in range(len(block)):
                for v in range(d):
                    gradient[i, v] += by_logits[v, i]
        for e in range(edges):
            for column in range(COLUMNS):
                sums = by_params[e, column]
                params_gradient[g % len(params), e, column] += total(sums, sums.size)
    return out, logits_gradient, params_gradient
