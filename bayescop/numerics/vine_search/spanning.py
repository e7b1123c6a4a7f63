"""Spanning trees of a graph whose links, the rows of `ends`, have log weights of any size."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from bayescop.jit import compiled
from bayescop.numerics.vine_search.edge_fit import pick

_SWEEPS = 8


def heaviest_tree(ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the links of the maximum spanning tree."""
    order, size = np.argsort(-weights, kind="stable"), ends.max() + 1
    graph = coo_array((np.arange(1.0, len(ends) + 1), tuple(ends[order].T)), (size, size))
    return np.sort(order[minimum_spanning_tree(graph.toarray()).data.astype(int) - 1])


@compiled
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@compiled
def random_tree(
    rng: np.random.Generator, ends: np.ndarray, log_weights: np.ndarray, size: int
) -> np.ndarray:
    """Return the links of a tree, with a probability in proportion to its weights' product.

    Each Gibbs step drops a link and rejoins the two parts. This mixes in a few sweeps whatever
    the weights are (Anari, Liu, Oveis Gharan, Vinzant and Vuong 2021); a random walk would stall.
    """
    tree, parents, crossing = np.empty(size - 1, np.int64), np.arange(size), np.empty(len(ends))
    links = np.empty(len(ends), np.int64)
    for step in range((size - 1) * (1 + _SWEEPS)):
        slot = step if step < size - 1 else int(rng.random() * (size - 1))
        for node in range(size):
            parents[node] = node
        for k in range(min(step, size - 1)):
            if k != slot:
                parents[_root(parents, ends[tree[k], 0])] = _root(parents, ends[tree[k], 1])
        count = 0
        for k in range(len(ends)):
            if _root(parents, ends[k, 0]) != _root(parents, ends[k, 1]):
                links[count], crossing[count], count = k, log_weights[k], count + 1
        tree[slot] = links[pick(rng, crossing[:count])]
    return tree
