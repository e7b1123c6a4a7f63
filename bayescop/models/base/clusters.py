"""Summaries of draws of trees. A *cluster* is the set of variables below a node."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayescop.numerics.archimedean.tree import ROOT, UNUSED, members

Cluster = tuple[int, ...]


def clusters_of(parents: np.ndarray, d: int) -> list[Cluster]:
    """Return the cluster of each node in use."""
    rows = members(parents, d)[parents[d:] != UNUSED]
    return [tuple(np.flatnonzero(row).tolist()) for row in rows]


def presence(trees: Sequence[np.ndarray], d: int) -> dict[Cluster, np.ndarray]:
    """Return, for each cluster that any draw has, which draws have it."""
    found: dict[Cluster, np.ndarray] = defaultdict(lambda: np.zeros(len(trees), dtype=bool))
    for draw, parents in enumerate(trees):
        for cluster in clusters_of(parents, d):
            found[cluster][draw] = True
    return dict(found)


def majority_tree(present: dict[Cluster, np.ndarray], d: int) -> np.ndarray:
    """Return the parents of the tree of the clusters that more than half of the draws have."""
    chosen = sorted((c for c, draws in present.items() if draws.mean() > 0.5), key=len)[::-1]
    lowest, above = np.full(d, ROOT), []
    for node, cluster in enumerate(chosen):
        above.append(lowest[cluster[0]])
        lowest[list(cluster)] = node
    return np.r_[lowest, above]


def labels(clusters: Sequence[Cluster], names: Sequence[str]) -> list[str]:
    """Return each cluster's names joined by commas, or its numbers if the names would clash."""
    joined = [",".join(names[v] for v in cluster) for cluster in clusters]
    return joined if len(set(joined)) == len(joined) else [",".join(map(str, c)) for c in clusters]


def pair_labels(names: Sequence[str]) -> list[str]:
    return labels(list(combinations(range(len(names)), 2)), names)
