"""Reversible jumps between vines: a new family for one edge, or new trees.

Trees change by *flips*. With the edge (b, c | R) in place, a flip turns (a, c | R) and
(a, b | R, c) into (a, b | R) and (a, c | R, b). Flips connect all vines. A jump walks through
several, guided by the atlas; then it draws every changed edge afresh, from an approximation on its
actual inputs, and recomputes the edges above.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.kernels.layout import COLUMNS, OUTPUTS
from bayescop.structures.atlas import Guide
from bayescop.structures.edge_fit import (
    ALL_OUTPUTS,
    NORMAL,
    ONLY_DENSITY,
    Bench,
    draw_places,
    evaluate,
    log_proposal,
    pick,
    scoring_step,
)
from bayescop.structures.levels import pair_number
from bayescop.structures.menu import Menu, look_up

_LONG_WALKS = 0.4
LEVEL, GIVEN, CHOICE, BANK, FIELDS = range(5)
EDGE_ROWS = 2 * OUTPUTS
"""After the variables, the bench has two banks of outputs per pair: the current and a trial one."""


class Vine(NamedTuple):
    """By pair: the `FIELDS`, the places, and the log-likelihood."""

    edges: np.ndarray
    places: np.ndarray
    values: np.ndarray


class Problem(NamedTuple):
    menu: Menu
    ends: np.ndarray
    """Each pair's variables."""
    independence: int
    log_levels: np.ndarray
    """By truncation level, its prior over that of independence in all later trees."""
    log_last: np.ndarray
    """By the last tree that has a dependent edge, the sum of those that allow it."""


@compiled_inner
def _input(edges: np.ndarray, d: int, e: int, v: int) -> int:
    """Return the row of the variable `v`, given what conditions the edge `e`."""
    for c in range(d):
        below = pair_number(v, c, d)
        if edges[e, GIVEN] >> c & 1 and edges[below, LEVEL] == edges[e, LEVEL] - 1:
            return d + below * EDGE_ROWS + edges[below, BANK] * OUTPUTS + (v > c)
    return v


@compiled_inner
def flip(edges: np.ndarray, ends: np.ndarray, e: int, side: int) -> int:
    """Lower the edge `e` by one tree if that is possible, and return the pair that rises, or -1."""
    d, a, b, level = ends[-1, 1] + 1, ends[e, side], ends[e, 1 - side], edges[e, LEVEL]
    for c in range(d):
        other, rest = pair_number(a, c, d), edges[e, GIVEN] ^ 1 << c
        if not (edges[e, GIVEN] >> c & 1 and edges[other, LEVEL] == level - 1):
            continue
        if edges[pair_number(b, c, d), LEVEL] != level - 1:
            return -1
        # No other edge may be built on the one that rises.
        node = rest | 1 << a | 1 << c
        for k in range(len(edges)):
            members = edges[k, GIVEN] | 1 << ends[k, 0] | 1 << ends[k, 1]
            if k != e and edges[k, LEVEL] == level and members & node == node:
                return -1
        edges[e, LEVEL], edges[e, GIVEN] = level - 1, rest
        edges[other, LEVEL], edges[other, GIVEN] = level, rest | 1 << b
        return other
    return -1


@compiled_inner
def _worth(guide: Guide, edges: np.ndarray, e: int, limit: int) -> float:
    return guide.log_evidence[e, edges[e, GIVEN]] if edges[e, LEVEL] <= limit else 0.0


@compiled_inner
def _walk(
    rng: np.random.Generator, edges: np.ndarray, ends: np.ndarray, guide: Guide, limit: int
) -> float:
    """Take Metropolis steps on the atlas's evidence; return the log ratio of the proposal.

    Most walks are short. A long one melts the vine and freezes it again, on a schedule that is the
    same backwards (Neal 1996).
    """
    steps, trust, melted = (
        int(2 * (3.0 * len(edges)) ** rng.random()),
        0.3 + 0.7 * rng.random(),
        0.0,
    )
    if rng.random() < _LONG_WALKS:
        steps, trust, melted = int(10 * len(edges) * 30 ** rng.random()), 0.9, rng.random() ** 0.5
    total = 0.0
    for step in range(steps):
        e, side = divmod(int(rng.random() * 2 * len(edges)), 2)
        change = -_worth(guide, edges, e, limit)
        other = flip(edges, ends, e, side)
        if other < 0:
            continue
        change += _worth(guide, edges, e, limit) + _worth(guide, edges, other, limit)
        change -= guide.log_evidence[other, edges[e, GIVEN]] if edges[e, LEVEL] <= limit else 0.0
        change *= trust * (1 - melted * (1 - abs((2 * step + 1) / steps - 1))) ** 2
        if change > np.log(rng.random()):
            total -= change
        else:
            flip(edges, ends, other, np.int64(ends[other, 1] == ends[e, side]))
    return total


@compiled_inner
def _approximate(
    bench: Bench, menu: Menu, guide: Guide, vine: Vine, e: int, x: int, y: int, normal: np.ndarray
) -> None:
    given, k = vine.edges[e, GIVEN], vine.edges[e, CHOICE]
    for a in range(COLUMNS):
        normal[0, a] = guide.centres[e, given, k, a]
    if menu.codes[k] >= 4:
        scoring_step(bench, menu, menu.codes[k], x, y, guide.power, normal)


@compiled_inner
def _log_excess(
    bench: Bench, menu: Menu, guide: Guide, vine: Vine, e: int, normal: np.ndarray
) -> float:
    """Return the log of an edge's prior over its proposal."""
    k, places = vine.edges[e, CHOICE], vine.places[e]
    family = (
        menu.log_prior[vine.edges[e, LEVEL] - 1, k] - guide.log_weights[e, vine.edges[e, GIVEN], k]
    )
    own = look_up(menu.tables, menu.codes[k], places, bench.local)
    return family + own - log_proposal(menu.codes[k], normal, places)


@compiled_inner
def _last_tree(menu: Menu, edges: np.ndarray) -> int:
    last = 0
    for e in range(len(edges)):
        if menu.codes[edges[e, CHOICE]] >= 4:
            last = max(last, edges[e, LEVEL])
    return last


@compiled_inner
def draw_truncation(rng: np.random.Generator, problem: Problem, edges: np.ndarray) -> int:
    least = max(_last_tree(problem.menu, edges), 1)
    return least + pick(rng, problem.log_levels[least - 1 :])


@compiled_inner
def _recompute(bench: Bench, problem: Problem, vine: Vine, e: int, x: int, y: int) -> None:
    d, code = problem.log_last.size, problem.menu.codes[vine.edges[e, CHOICE]]
    vine.edges[e, BANK] = 1 - vine.edges[e, BANK]
    out = d + e * EDGE_ROWS + vine.edges[e, BANK] * OUTPUTS
    wanted = ALL_OUTPUTS if vine.edges[e, LEVEL] < d - 1 else ONLY_DENSITY
    vine.values[e] = evaluate(bench, problem.menu, code, vine.places[e], x, y, out, wanted)[0]


@compiled_inner
def _complete(
    rng: np.random.Generator,
    bench: Bench,
    problem: Problem,
    guide: Guide,
    old: Vine,
    new: Vine,
    chosen: int,
    limit: int,
    normal: np.ndarray,
) -> float:
    """Draw the `chosen` edge and those that moved, and return the log acceptance ratio."""
    menu, d, log_ratio = problem.menu, problem.log_last.size, 0.0
    for level in range(1, d):
        for e in range(len(new.edges)):
            if new.edges[e, LEVEL] != level:
                continue
            a, b = problem.ends[e, 0], problem.ends[e, 1]
            x, y = _input(new.edges, d, e, a), _input(new.edges, d, e, b)
            old_x, old_y = _input(old.edges, d, e, a), _input(old.edges, d, e, b)
            if e == chosen or new.edges[e, GIVEN] != old.edges[e, GIVEN]:
                k = problem.independence
                if level <= limit:
                    k = pick(rng, guide.log_weights[e, new.edges[e, GIVEN]])
                new.edges[e, CHOICE], same = k, e == chosen and k == old.edges[e, CHOICE]
                if same and menu.codes[k] < 4:
                    return -np.inf
                if old.edges[e, LEVEL] <= limit:
                    _approximate(bench, menu, guide, old, e, old_x, old_y, normal)
                    log_ratio -= _log_excess(bench, menu, guide, old, e, normal)
                if level <= limit:
                    if not same:
                        _approximate(bench, menu, guide, new, e, x, y, normal)
                    draw_places(rng, menu.codes[k], normal, new.places[e])
                    log_ratio += _log_excess(bench, menu, guide, new, e, normal)
                if not np.isfinite(log_ratio):
                    return -np.inf
            elif x == old_x and y == old_y:
                continue
            _recompute(bench, problem, new, e, x, y)
            log_ratio += guide.power * (new.values[e] - old.values[e])
    return log_ratio


@compiled_inner
def _copy(source: Vine, target: Vine) -> None:
    for e in range(len(source.edges)):
        target.values[e] = source.values[e]
        for k in range(FIELDS):
            target.edges[e, k] = source.edges[e, k]
        for k in range(COLUMNS):
            target.places[e, k] = source.places[e, k]


@compiled
def sweep(
    rng: np.random.Generator, bench: Bench, problem: Problem, guide: Guide, vine: Vine, walks: int
) -> tuple[int, int]:
    """Jump once per edge and make `walks` between trees. Return how many of each were accepted.

    The bench needs only the variables' rows.
    """
    count, d, normal = len(vine.edges), problem.log_last.size, np.zeros(NORMAL)
    for level in range(1, d):
        for e in range(count):
            if vine.edges[e, LEVEL] == level:
                x = _input(vine.edges, d, e, problem.ends[e, 0])
                _recompute(bench, problem, vine, e, x, _input(vine.edges, d, e, problem.ends[e, 1]))
    trial, families, trees = Vine(vine.edges.copy(), vine.places.copy(), vine.values.copy()), 0, 0
    for move in range(count + walks):
        # A family jump sums over the truncation level, and a walk holds it fixed.
        log_ratio, moved, limit = 0.0, move < count, d
        if not moved:
            limit = draw_truncation(rng, problem, vine.edges)
            log_ratio = _walk(rng, trial.edges, problem.ends, guide, limit)
            for e in range(count):
                moved |= trial.edges[e, LEVEL] != vine.edges[e, LEVEL]
        if moved:
            log_ratio += _complete(rng, bench, problem, guide, vine, trial, move, limit, normal)
            if move < count:
                log_ratio += problem.log_last[_last_tree(problem.menu, trial.edges)]
                log_ratio -= problem.log_last[_last_tree(problem.menu, vine.edges)]
            if log_ratio > np.log(rng.random()):
                _copy(trial, vine)
                families, trees = families + (move < count), trees + (move >= count)
            else:
                _copy(vine, trial)
    return families, trees
