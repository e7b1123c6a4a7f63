"""A full vine as its *tree numbers*: for each pair of variables, the tree whose edge joins them.

Pairs run (0, 1), (0, 2), ..., (1, 2), ..., and the smaller variable is the edge's first. The tree
numbers determine the vine: c conditions the edge (a, b) just if it meets both a and b in earlier
trees.
"""

from itertools import combinations
from math import lgamma, log

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.vines.plan import NEEDED
from bayescop.numerics.vines.structure import VineStructure


@compiled
def dimension(pairs: int) -> int:
    return round((1 + np.sqrt(1 + 8 * pairs)) / 2)


@compiled
def pair_number(a: int, b: int, d: int) -> int:
    low, high = min(a, b), max(a, b)
    return low * (2 * d - low - 3) // 2 + high - 1


def log_count(d: int) -> float:
    """Return the log of the number of vines (Morales-Nápoles 2010)."""
    return lgamma(d + 1) + log(2) * ((d - 2) * (d - 3) / 2 - 1)


def to_tree_numbers(structure: VineStructure) -> np.ndarray:
    return np.array([e.tree for e in sorted(structure.edges, key=lambda e: sorted(e[:2]))])


def as_matrices(tree_numbers: np.ndarray) -> np.ndarray:
    """Return tree numbers (..., pairs) as symmetric matrices with d on the diagonal."""
    d = dimension(tree_numbers.shape[-1])
    matrices, (a, b) = (
        np.full((*tree_numbers.shape[:-1], d, d), d, tree_numbers.dtype),
        np.triu_indices(d, 1),
    )
    matrices[..., a, b] = matrices[..., b, a] = tree_numbers
    return matrices


def conditioning(matrices: np.ndarray, a: int, b: int) -> np.ndarray:
    """Return whether each variable conditions the edge (a, b), for `as_matrices`."""
    return np.maximum(matrices[..., a, :], matrices[..., b, :]) < matrices[..., a, b, None]


def to_structure(tree_numbers: np.ndarray) -> VineStructure:
    matrix = as_matrices(tree_numbers)
    edges = [
        (a, b, np.flatnonzero(conditioning(matrix, a, b)))
        for a, b in combinations(range(len(matrix)), 2)
    ]
    return VineStructure.from_edges(len(matrix), sorted(edges, key=lambda edge: len(edge[2])))


@compiled
def to_plan(tree_numbers: np.ndarray, early: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the plan, and the pair of each of its edges; both are empty for invalid tree numbers.

    The variables where `early` is not 0 come as soon in the sampling order as the vine allows.
    """
    count, d = tree_numbers.size, early.size
    plan, pairs = np.zeros((count + d, 3), np.int64), np.empty(count, np.int64)
    tree_of, place, e = np.full((d, d), d), np.zeros((d, d), np.int64), 0
    for a in range(d):
        for b in range(a + 1, d):
            tree_of[a, b] = tree_of[b, a] = tree_numbers[pair_number(a, b, d)]
    for tree in range(1, d):
        for a in range(d):
            for b in range(a + 1, d):
                if tree_of[a, b] != tree:
                    continue
                pairs[e], place[a, b], place[b, a] = pair_number(a, b, d), d + 2 * e, d + 2 * e + 1
                plan[e, 0], plan[e, 1], given = a, b, 0
                for c in range(d):
                    if max(tree_of[a, c], tree_of[b, c]) < tree:
                        given += 1
                        for side in range(2):
                            v = b if side else a
                            if tree_of[v, c] == tree - 1:
                                wire = plan[e, side] = place[v, c]
                                plan[(wire - d) // 2, NEEDED] |= 1 << (wire - d) % 2
                if given != tree - 1:
                    return plan[:0], pairs[:0]
                e += 1
        if e != tree * (2 * d - tree - 1) // 2:
            return plan[:0], pairs[:0]
    # Peel off a variable of the highest edge, again and again.
    gone, kept = np.zeros(d, np.int64), 0
    for tree in range(d - 1, 0, -1):
        last = -1
        for a in range(d):
            for b in range(a + 1, d):
                if tree_of[a, b] == tree and gone[a] + gone[b] == 0:
                    last, kept = (a, b) if early[b] > early[a] else (b, a)
        if last < 0:
            return plan[:0], pairs[:0]
        gone[last], plan[count + tree, 0], plan[count + tree, 1] = 1, last, place[last, kept]
    plan[count, 0] = plan[count, 1] = kept
    return plan, pairs


@compiled
def random_tree_numbers(rng: np.random.Generator, variables: np.ndarray) -> np.ndarray:
    """Draw uniformly from all vines: each new variable follows a random path down the earlier."""
    d = variables.size
    tree_numbers, order = np.zeros(d * (d - 1) // 2, np.int64), np.arange(d)
    for k in range(d):
        j = int(rng.random() * (k + 1))
        order[k], order[j] = order[j], order[k]
    for k in range(1, d):
        left = order[:k].copy()
        for tree in range(k, 0, -1):
            pick = 0
            for i in range(tree):
                for j in range(i):
                    if tree_numbers[pair_number(left[i], left[j], d)] == tree - 1:
                        pick = i if rng.random() < 0.5 else j
            tree_numbers[pair_number(order[k], left[pick], d)], left[pick] = tree, left[tree - 1]
    return tree_numbers


@compiled
def checked_plan(
    tree_numbers: np.ndarray, early: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what `to_plan` does and a 1; or, for invalid tree numbers, a harmless plan and a 0."""
    plan, pairs = to_plan(tree_numbers, early)
    if pairs.size:
        return plan, pairs, np.ones(1, np.int64)
    plan = np.zeros((tree_numbers.size + early.size, 3), np.int64)
    return plan, np.arange(tree_numbers.size), np.zeros(1, np.int64)
