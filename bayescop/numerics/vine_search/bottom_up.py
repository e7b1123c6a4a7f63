"""Kurowicka's selection: from the last tree to the first, the weakest partial correlations.

A node is a set of variables, two of which are its edge's conditioned pair. If these are a and b,
the node without b is a node too, with a in its pair, and likewise the node without a. So each
choice fixes part of the trees below it, and one that would need three variables in a pair is void.
"""

import numpy as np

from bayescop.numerics.vines.structure import VineStructure

_Node = frozenset[int]
_Pairs = dict[_Node, tuple[int, ...]]


def _joined(pairs: _Pairs, node: _Node, variable: int) -> _Pairs | None:
    """Return the changes that put `variable` into the node's pair, or None if it cannot be."""
    changes: _Pairs = {}
    pending = [(node, variable)]
    while pending:
        node, variable = pending.pop()
        known = changes.get(node, pairs.get(node, ()))
        if variable in known or len(node) < 2:
            continue
        if len(known) == 2:
            return None
        changes[node] = (*known, variable)
        if known:
            pending += [(node - {variable}, known[0]), (node - {known[0]}, variable)]
    return changes


def _partial_correlations(correlation: np.ndarray, node: _Node) -> np.ndarray:
    """Return their sizes, given the rest of the node, in a matrix over all variables."""
    block, sizes = np.ix_(*[sorted(node)] * 2), np.full(correlation.shape, np.inf)
    precision = np.linalg.inv(correlation[block] + 1e-6 * np.eye(len(node)))
    sizes[block] = abs(precision) / np.sqrt(np.outer(*[precision.diagonal()] * 2))
    return sizes


def bottom_up(correlation: np.ndarray) -> VineStructure:
    d = len(correlation)
    whole = frozenset(range(d))
    pairs: _Pairs = {whole: (int(_partial_correlations(correlation, whole).argmin()) // d,)}
    for size in range(d, 1, -1):
        options = []
        for node in [n for n, known in pairs.items() if len(n) == size and len(known) == 1]:
            sizes = _partial_correlations(correlation, node)[pairs[node][0]]
            options += [(sizes[v], v, node) for v in node - set(pairs[node])]
        for _, variable, node in sorted(options, key=lambda option: option[:2]):
            pairs.update(_joined(pairs, node, variable) or {})
    edges = ((min(pair), max(pair), node - set(pair)) for node, pair in pairs.items())
    return VineStructure.from_edges(d, sorted(edges, key=lambda edge: (len(edge[2]), edge[:2])))
