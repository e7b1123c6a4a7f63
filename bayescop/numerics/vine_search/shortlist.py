"""List the vines that seem to hold most of the posterior, for the joint sampler's leaps."""

import heapq
from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.special import softmax

from bayescop.numerics.vine_search.evidence import Evidence, Link, Tree
from bayescop.numerics.vine_search.guide import EdgeApproximations, Guide
from bayescop.numerics.vine_search.jumps import Problem, new_vine
from bayescop.numerics.vine_search.tree_jumps import Shortlist, neighbours
from bayescop.numerics.vine_search.tree_numbers import log_count

REACH = 12.0
"""A vine, or a further tree, is left out if it is this many nats behind."""
_MOST_VINES = 6000
_TRUST = 0.85
"""Leaps follow the rough posterior to this power, since its logarithm is off by some nats."""


def _best_vines(evidence: Evidence, seeds: Iterable[np.ndarray]) -> dict[tuple, list[Tree]]:
    """Spread from the `seeds` by flips, always from the best vine. Return each vine's trees."""
    problem, pairs = Problem.of(evidence.candidates), list(combinations(range(evidence.d), 2))
    seen, found, waiting = set(), dict[tuple, list[Tree]](), list[tuple[float, tuple, list[Tree]]]()

    def visit(tree_numbers: tuple, known: list[Tree]) -> None:
        """Score a vine, whose first trees may be among those `known`."""
        if tree_numbers in seen:
            return
        seen.add(tree_numbers)
        tree_of, trees = dict(zip(pairs, tree_numbers, strict=True)), [evidence.ground]
        while evidence.promising(trees, REACH):
            number = len(trees)
            edges = [link for link in trees[-1].links if tree_of[link[1:3]] == number]
            same = number < len(known) and known[number - 1] is trees[-1]
            same = same and known[number].edges == edges
            trees.append(known[number] if same else evidence.tree(trees[-1], edges, 0))
        heapq.heappush(waiting, (-trees[-1].score, tree_numbers, trees))

    for seed in seeds:
        visit(tuple(seed.tolist()), [])
    best = -np.inf
    while waiting and len(found) < _MOST_VINES and -waiting[0][0] >= best - REACH:
        _, tree_numbers, trees = heapq.heappop(waiting)
        found[tree_numbers], best = trees, max(best, trees[-1].score)
        for other in neighbours(
            new_vine(problem, np.array(tree_numbers)).edges, problem.ends
        ).tolist():
            visit(tuple(other), trees)
    return found


def list_vines(
    evidence: Evidence, seeds: Iterable[np.ndarray], approximations: EdgeApproximations
) -> tuple[np.ndarray, np.ndarray, EdgeApproximations]:
    """Return the vines' tree numbers and entries, and the `approximations` with their edges."""
    found = _best_vines(evidence, seeds)
    pairs = {pair: e for e, pair in enumerate(combinations(range(evidence.d), 2))}
    entries, edges = np.full((len(found), len(pairs)), -1), dict[tuple, tuple[int, Link]]()
    for place, trees in enumerate(found.values()):
        for edge in (edge for tree in trees for edge in tree.edges):
            entry = edges.setdefault((edge.members, edge.inputs), (len(edges), edge))[0]
            entries[place, pairs[edge[1:3]]] = len(approximations.trees) + entry
    own = evidence.edge_fits([edge for _, edge in edges.values()])
    return np.array(list(found)), entries, EdgeApproximations.joined([approximations, own])


def rough_scores(
    tree_numbers: np.ndarray, entries: np.ndarray, problem: Problem, guide: Guide
) -> np.ndarray:
    """Return the log posterior by vine and truncation level, up to a constant."""
    by_edge = np.where(entries >= 0, guide.log_evidence[entries], -np.inf)
    by_last_tree = [
        by_edge.sum(axis=1, where=tree_numbers <= k) for k in range(1, tree_numbers.max() + 1)
    ]
    return np.column_stack(by_last_tree) + problem.log_truncation[1:]


def shortlist(
    tree_numbers: np.ndarray, entries: np.ndarray, problem: Problem, guide: Guide
) -> Shortlist:
    weights = softmax(_TRUST * rough_scores(tree_numbers, entries, problem, guide))
    d = problem.log_truncation.size
    return Shortlist(
        tree_numbers, entries, weights, weights.cumsum(), np.exp(-log_count(d)) / (d - 1)
    )
