"""Reversible jumps to other trees: a *walk* to a vine nearby, or a *leap* to any vine.

A walk is made of *flips*. With the edge (b, c | R) in place, a flip turns (a, c | R) and
(a, b | R, c) into (a, b | R) and (a, c | R, b). Flips connect all vines. A leap proposes from a
shortlist of the vines with the most evidence, so it crosses between modes in one step.

The guide starts with the rough entries, and the shortlist's follow.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.vine_search.edge_fit import NORMAL, Bench
from bayescop.numerics.vine_search.guide import Guide
from bayescop.numerics.vine_search.jumps import (
    ENTRY,
    GIVEN,
    TREE,
    Problem,
    Vine,
    complete,
    connect,
    decide,
    new_trial,
)
from bayescop.numerics.vine_search.tree_numbers import pair_number, random_tree_numbers

_LONG_WALKS = 0.2
_BLIND_LEAPS = 0.02
"""The share of leaps that are uniform over vines and truncations, so that all are reversible."""


class Shortlist(NamedTuple):
    """By vine: its tree numbers, its edges' entries or -1 for a rough one, and by truncation level
    the probability of a leap to it."""

    tree_numbers: np.ndarray
    entries: np.ndarray
    weights: np.ndarray
    cumulative: np.ndarray
    """Of the flattened weights."""
    uniform: float
    """The probability of any one vine and last tree under a blind leap."""


@compiled_inner
def flip(edges: np.ndarray, ends: np.ndarray, e: int, side: int) -> int:
    """Lower the edge `e` by one tree if that is possible, and return the pair that rises, or -1."""
    d, a, b, tree_number = ends[-1, 1] + 1, ends[e, side], ends[e, 1 - side], edges[e, TREE]
    for c in range(d):
        other, rest = pair_number(a, c, d), edges[e, GIVEN] ^ 1 << c
        if not (edges[e, GIVEN] >> c & 1 and edges[other, TREE] == tree_number - 1):
            continue
        if edges[pair_number(b, c, d), TREE] != tree_number - 1:
            return -1
        # No other edge may be built on the one that rises.
        node = rest | 1 << a | 1 << c
        for k in range(len(edges)):
            members = edges[k, GIVEN] | 1 << ends[k, 0] | 1 << ends[k, 1]
            if k != e and edges[k, TREE] == tree_number and members & node == node:
                return -1
        edges[e, TREE], edges[e, GIVEN] = tree_number - 1, rest
        edges[other, TREE], edges[other, GIVEN] = tree_number, rest | 1 << b
        return other
    return -1


@compiled_inner
def _undo_flip(edges: np.ndarray, ends: np.ndarray, e: int, side: int, other: int) -> None:
    flip(edges, ends, other, np.int64(ends[other, 1] == ends[e, side]))


@compiled
def neighbours(edges: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the tree numbers of the vines that are one flip away."""
    found, count = np.empty((2 * len(edges), len(edges)), np.int64), 0
    for move in range(2 * len(edges)):
        e, side = divmod(move, 2)
        other = flip(edges, ends, e, side)
        if other >= 0:
            for k in range(len(edges)):
                found[count, k] = edges[k, TREE]
            count += 1
            _undo_flip(edges, ends, e, side, other)
    return found[:count]


@compiled_inner
def _walk(
    rng: np.random.Generator, edges: np.ndarray, ends: np.ndarray, guide: Guide, limit: int
) -> float:
    """Take Metropolis steps on the rough evidence; return the log ratio of the proposal.

    Most walks are short. A long one tempers the evidence and restores it, on a schedule that is the
    same backwards (Neal 1996).
    """
    d, steps = ends[-1, 1] + 1, int(2 * (3.0 * len(edges)) ** rng.random())
    trust, depth, total = 0.3 + 0.7 * rng.random(), 0.0, 0.0
    if rng.random() < _LONG_WALKS:
        steps, trust, depth = int(10 * len(edges) * 30 ** rng.random()), 0.9, rng.random() ** 0.5
    for step in range(steps):
        e, side = divmod(int(rng.random() * 2 * len(edges)), 2)
        before, tree_number = edges[e, GIVEN], edges[e, TREE]
        other = flip(edges, ends, e, side)
        if other < 0:
            continue
        after, evidence, change = edges[e, GIVEN], guide.log_evidence, 0.0
        if tree_number - 1 <= limit:
            change += evidence[e << d | after] - evidence[other << d | after]
        if tree_number <= limit:
            change += evidence[other << d | edges[other, GIVEN]] - evidence[e << d | before]
        change *= trust * (1 - depth * (1 - abs((2 * step + 1) / steps - 1))) ** 2
        if change > np.log(rng.random()):
            total -= change
        else:
            _undo_flip(edges, ends, e, side, other)
    return total


@compiled_inner
def _place_in(shortlist: Shortlist, edges: np.ndarray) -> int:
    """Return the vine's place, or -1 if it is not listed."""
    for place in range(len(shortlist.tree_numbers)):
        e = 0
        while e < len(edges) and shortlist.tree_numbers[place, e] == edges[e, TREE]:
            e += 1
        if e == len(edges):
            return place
    return -1


@compiled_inner
def _set_entries(problem: Problem, shortlist: Shortlist, place: int, edges: np.ndarray) -> None:
    for e in range(len(edges)):
        edges[e, ENTRY] = e << problem.log_truncation.size | edges[e, GIVEN]
        if place >= 0 and shortlist.entries[place, e] >= 0:
            edges[e, ENTRY] = shortlist.entries[place, e]


@compiled
def find_entries(problem: Problem, shortlist: Shortlist, edges: np.ndarray) -> int:
    """Set the edges' entries, and return the vine's place in the list, or -1."""
    place = _place_in(shortlist, edges)
    _set_entries(problem, shortlist, place, edges)
    return place


@compiled_inner
def _log_leap(shortlist: Shortlist, place: int, truncation: int) -> float:
    listed = shortlist.weights[place, truncation - 1] if place >= 0 else 0.0
    return np.log((1 - _BLIND_LEAPS) * listed + _BLIND_LEAPS * shortlist.uniform)


@compiled
def jump_trees(
    rng: np.random.Generator,
    bench: Bench,
    problem: Problem,
    guide: Guide,
    shortlist: Shortlist,
    vine: Vine,
    walks: int,
    leaps: int,
) -> tuple[int, int]:
    """Make walks and then leaps, after `jump_edges`. Return how many of each were accepted."""
    d, count, normal = problem.log_truncation.size, len(vine.edges), np.zeros(NORMAL)
    unlisted, walked, leapt = np.int64(-1), 0, 0
    _set_entries(problem, shortlist, unlisted, vine.edges)
    trial = new_trial(vine)
    for _ in range(walks):
        log_ratio = _walk(rng, trial.edges, problem.ends, guide, vine.truncation[0])
        if _differ(vine.edges, trial.edges):
            connect(problem, trial)
            _set_entries(problem, shortlist, unlisted, trial.edges)
            log_ratio += complete(rng, bench, problem, guide, vine, trial, np.int64(0), normal)
            walked += decide(rng, log_ratio, vine, trial)

    here = find_entries(problem, shortlist, vine.edges)
    trial = new_trial(vine)
    for _ in range(leaps):
        if rng.random() < _BLIND_LEAPS:
            tree_numbers, last = (
                random_tree_numbers(rng, np.zeros(d, np.int64)),
                int(rng.random() * (d - 1)),
            )
            there = unlisted
        else:
            there, last = divmod(_draw_index(rng, shortlist.cumulative), d - 1)
            tree_numbers = shortlist.tree_numbers[there]
        for e in range(count):
            trial.edges[e, TREE] = tree_numbers[e]
        trial.truncation[0] = last + 1
        if there == unlisted:
            there = _place_in(shortlist, trial.edges)
        connect(problem, trial)
        _set_entries(problem, shortlist, there, trial.edges)
        log_ratio = _log_leap(shortlist, here, vine.truncation[0])
        log_ratio -= _log_leap(shortlist, there, trial.truncation[0])
        log_ratio += complete(rng, bench, problem, guide, vine, trial, np.int64(0), normal)
        if decide(rng, log_ratio, vine, trial):
            here, leapt = there, leapt + 1
    return walked, leapt


@compiled_inner
def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    differ = False
    for e in range(len(first)):
        differ |= first[e, TREE] != second[e, TREE]
    return differ


@compiled_inner
def _draw_index(rng: np.random.Generator, cumulative: np.ndarray) -> int:
    target, low, high = rng.random() * cumulative[-1], 0, cumulative.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if target < cumulative[middle] else (middle + 1, high)
    return low
