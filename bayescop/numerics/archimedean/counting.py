"""Count trees, and draw them uniformly."""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.archimedean.tree import ROOT, UNUSED


@compiled
def log_tree_counts(d: int) -> np.ndarray:
    """Return the log of the number of trees, by variables up to d and by nodes.

    The last variable joins one of the nodes, or makes a new node on one of the edges.
    """
    logs = np.full((d + 1, d), -np.inf)
    logs[1, 0] = 0.0
    for n in range(2, d + 1):
        for m in range(1, n):
            joins, splits = np.log(m) + logs[n - 1, m], np.log(n + m - 2) + logs[n - 1, m - 1]
            logs[n, m] = np.logaddexp(joins, splits)
    return logs


@compiled
def draw_tree(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """Return the parents of a tree whose number of nodes, from 1, has these probabilities."""
    d = probabilities.size + 1
    nodes = 1 + min(int(np.searchsorted(np.cumsum(probabilities), rng.random())), d - 2)
    logs, joins = log_tree_counts(d), np.zeros(d, dtype=np.bool_)
    for n in range(d, 2, -1):
        joins[n - 1] = np.log(rng.random()) < np.log(nodes) + logs[n - 1, nodes] - logs[n, nodes]
        nodes -= not joins[n - 1]
    parents, nodes = np.full(2 * d - 1, UNUSED), 0
    parents[0] = ROOT
    for variable in range(1, d):
        if joins[variable]:
            parents[variable] = int(rng.random() * nodes)
        else:
            item = int(rng.random() * (variable + nodes))
            item += (d - variable) * (item >= variable)
            parents[d + nodes], parents[item], parents[variable] = parents[item], nodes, nodes
            nodes += 1
    return parents
