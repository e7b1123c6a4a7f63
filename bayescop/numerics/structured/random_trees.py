"""Draws from a tree copula whose tree is random."""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.vine_search.edge_fit import pick
from bayescop.numerics.vine_search.spanning import random_tree
from bayescop.numerics.vines.rosenblatt import inverse_rosenblatt

_MOST_STEPS = 200
"""Per variable. Wilson's walk is exact, but stalls between variables of very unequal weights."""


@compiled
def _walk(rng: np.random.Generator, logs: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the pairs of a weighted spanning tree by Wilson's algorithm, or none if it stalls."""
    d, steps = len(logs), 0
    joined, toward, tree = np.arange(d) == 0, np.zeros(d, np.int64), np.empty(d - 1, np.int64)
    for start in range(1, d):
        v = start
        while not joined[v]:
            toward[v], steps = pick(rng, logs[v]), steps + 1
            v = toward[v]
            if steps > _MOST_STEPS * d:
                return tree[:0]
        v = start
        while not joined[v]:
            joined[v], tree[v - 1] = True, numbers[v, toward[v]]
            v = toward[v]
    return tree


@compiled
def _plan(ends: np.ndarray) -> np.ndarray:
    d = len(ends) + 1
    plan, reached, count = np.zeros((2 * d - 1, 3), np.int64), np.arange(d) == 0, 1
    while count < d:
        for e in range(d - 1):
            first, second = plan[e, 0], plan[e, 1] = ends[e, 0], ends[e, 1]
            if reached[first] != reached[second]:
                side = int(reached[first])
                plan[d - 1 + count, 0], plan[d - 1 + count, 1] = ends[e, side], d + 2 * e + side
                reached[ends[e, side]], count = True, count + 1
    return plan


@compiled
def draw_row(
    rng: np.random.Generator,
    log_weights: np.ndarray,
    pairs: np.ndarray,
    codes: np.ndarray,
    params: np.ndarray,
) -> np.ndarray:
    d = pairs.max() + 1
    logs, numbers = np.full((d, d), -np.inf), np.zeros((d, d), np.int64)
    for p in range(len(pairs)):
        i, j = pairs[p]
        logs[i, j] = logs[j, i] = log_weights[p]
        numbers[i, j] = numbers[j, i] = p
    tree = _walk(rng, logs, numbers)
    if not tree.size:
        tree = random_tree(rng, pairs, log_weights, d)
    noise = np.empty((1, 1, d))
    for j in range(d):
        noise[0, 0, j] = rng.logistic()
    own = codes[tree].reshape(1, -1), params[tree].reshape(1, d - 1, -1)
    return inverse_rosenblatt(noise, _plan(pairs[tree]), *own)[0, 0]
