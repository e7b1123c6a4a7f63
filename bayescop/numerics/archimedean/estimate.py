"""The recursive estimator of a tree (Okhrin, Ristig and Xu 2017; Hautsch, Okhrin and Ristig 2013).

It joins the two most dependent variables, puts one new variable in their place, and repeats. The
new variable is the larger of the two. Whatever the family, it has the parent's copula with every
other variable, so Kendall's tau estimates each node without bias.
"""

import numpy as np
from scipy.stats import kendalltau, rankdata

from bayescop.numerics.archimedean.tree import ROOT, UNUSED, top_down


def pair_taus(x: np.ndarray) -> np.ndarray:
    """Return Kendall's tau of the columns, as a matrix."""
    taus = np.eye(x.shape[1])
    for i, j in zip(*np.triu_indices(len(taus), 1), strict=True):
        taus[i, j] = taus[j, i] = _tau(x[:, i], x[:, j])
    return taus


def _tau(a: np.ndarray, b: np.ndarray) -> float:
    return np.nan_to_num(kendalltau(a, b, method="asymptotic").statistic)


def recursive_tree(x: np.ndarray) -> np.ndarray:
    """Return the parents of a tree with d - 1 slots for nodes.

    A node that is less than a standard error of tau above its parent is merged into it.
    """
    (n, d), ranks, taus = x.shape, rankdata(x, axis=0), pair_taus(x)
    np.fill_diagonal(taus, -np.inf)
    parents, heights, items = np.full(2 * d - 1, ROOT), np.empty(d - 1), np.arange(d)
    for node in range(d - 1):
        i, j = np.unravel_index(taus.argmax(), taus.shape)
        parents[items[[i, j]]], heights[node], items[i] = node, taus[i, j], d + node
        ranks[:, i] = rankdata(np.maximum(ranks[:, i], ranks[:, j]))
        taus[j] = taus[:, j] = -np.inf
        for k in np.flatnonzero(taus[i] > -np.inf):
            taus[i, k] = taus[k, i] = _tau(ranks[:, i], ranks[:, k])
    for node in top_down(parents[d:].copy())[1:]:
        parent = parents[d + node]
        if heights[node] - heights[parent] < 2 / 3 * (1 - heights[node] ** 2) / np.sqrt(n):
            parents[parents == node], parents[d + node] = parent, UNUSED
    return parents
