"""A rough posterior for every edge that any vine on a few variables can have.

An edge's inputs depend on the trees below it. This takes, for each conditional distribution,
the best route to it.
"""

from itertools import combinations

import numpy as np

from bayescop.numerics.kernels.layout import COLUMNS, OUTPUTS
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.edge_fit import NORMAL, fit_edges, new_bench, pass_on
from bayescop.numerics.vine_search.guide import EdgeApproximations

LARGEST_D = 10


def approximate_edges(
    logits: np.ndarray, candidates: EdgeCandidates, power: float = 1.0
) -> EdgeApproximations:
    """The entry of the pair e, given a set of variables as bits, is ``e << d | given``."""
    count, d = logits.shape
    pairs = list(combinations(range(d), 2))
    shape = len(pairs) << d, len(candidates.codes)
    trees, normals = np.ones(shape[0], np.int64), np.zeros(shape + NORMAL)
    evidence = np.zeros(shape)
    normals[:, :, 1:] = np.eye(COLUMNS)
    bench, inputs = new_bench(2 + OUTPUTS, count, power), np.array([[0, 1]])
    # By variable and conditioning set: the evidence of the best route, and its logits.
    known = {(v, 0): (0.0, logits[:, v]) for v in range(d)}
    for size in range(d - 1):
        following: dict[tuple[int, int], tuple[float, np.ndarray]] = {}
        for e, (a, b) in enumerate(pairs):
            for given in combinations(set(range(d)) - {a, b}, size):
                bits = sum(1 << v for v in given)
                bench.rows[:2, :count] = known[a, bits][1], known[b, bits][1]
                trees[entry := e << d | bits] = size + 1
                normals[entry], _, evidence[entry] = fit_edges(bench, candidates, inputs)
                k = (scores := evidence[entry] + candidates.log_prior[size]).argmax()
                pass_on(bench, candidates, inputs, np.array([k]), normals[entry, k, :1], 2)
                for row, (v, other) in enumerate([(a, b), (b, a)], 2):
                    key, value = (v, bits | 1 << other), known[v, bits][0] + scores[k]
                    if key not in following or value > following[key][0]:
                        following[key] = value, bench.rows[row, :count].copy()
        known = following
    return EdgeApproximations(trees, normals, evidence)
