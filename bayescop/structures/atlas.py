"""A rough posterior for every edge that any vine on a few variables can have.

An edge's inputs depend on the trees below it. The atlas takes, for each conditional distribution,
the best route to it. It only shapes proposals, so its errors cost speed and not accuracy.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayescop.families import registry
from bayescop.kernels.layout import COLUMNS, OUTPUTS
from bayescop.structures.edge_fit import fit_edges, new_bench, pass_on
from bayescop.structures.menu import Menu

LARGEST_D = 10
_PRIOR_PRECISION = 0.4
_SOFTENING, _EXPLORATION = 0.8, 0.05


class Guide(NamedTuple):
    """The atlas for one power of the likelihood. Arrays are by pair and conditioning set, as bits,
    and then by candidate."""

    centres: np.ndarray
    log_weights: np.ndarray
    log_evidence: np.ndarray
    power: float


class Atlas:
    def __init__(self, logits: np.ndarray, menu: Menu) -> None:
        (count, d), self._menu = logits.shape, menu
        pairs = list(combinations(range(d), 2))
        shape = len(pairs), 2**d, len(menu.codes)
        self._centres, self._precisions = np.zeros((2, *shape, COLUMNS))
        self._peaks, self._evidence = np.zeros((2, *shape))
        bench, inputs = new_bench(2 + OUTPUTS, count), np.array([[0, 1]])
        # By variable and conditioning set: the evidence of the best route, and its logits.
        known = {(v, 0): (0.0, logits[:, v]) for v in range(d)}
        for size in range(d - 1):
            following: dict[tuple[int, int], tuple[float, np.ndarray]] = {}
            for e, (a, b) in enumerate(pairs):
                for given in combinations(set(range(d)) - {a, b}, size):
                    bits = sum(1 << v for v in given)
                    bench.rows[:2, :count] = known[a, bits][1], known[b, bits][1]
                    normals, peaks, evidence = (x[0] for x in fit_edges(bench, menu, inputs))
                    self._centres[e, bits] = normals[:, 0]
                    self._precisions[e, bits] = np.square(normals[:, 1:]).sum(axis=-1)
                    self._peaks[e, bits], self._evidence[e, bits] = peaks, evidence
                    k = (scores := evidence + menu.log_prior[size]).argmax()
                    pass_on(bench, menu, inputs, np.array([k]), normals[k, :1], 2)
                    for row, (v, other) in enumerate([(a, b), (b, a)], 2):
                        key, value = (v, bits | 1 << other), known[v, bits][0] + scores[k]
                        if key not in following or value > following[key][0]:
                            following[key] = value, bench.rows[row, :count].copy()
            known = following
        self._used = registry.READS[menu.codes]
        self.strongest = np.nanmax(self._peaks) / max(count, 1)
        """The largest log-likelihood of any edge, per row."""

    def guide(self, power: float) -> Guide:
        log_prior = self._menu.log_prior
        trees = np.minimum(np.bitwise_count(np.arange(self._peaks.shape[1])), len(log_prior) - 1)
        peaks, evidence = (np.fmax(x, -1e12) for x in (self._peaks, self._evidence))
        volume = np.minimum(evidence - peaks - self._used.sum(axis=1) * np.log(power) / 2, 0.0)
        scores = power * peaks + volume + log_prior[trees]
        log_weights = np.logaddexp(
            np.log1p(-_EXPLORATION) + log_softmax(_SOFTENING * scores, axis=-1),
            np.log(_EXPLORATION) + log_prior[trees],
        )
        return Guide(self._centres, log_weights, logsumexp(scores, axis=-1), power)

    def scales(self, given: np.ndarray, choices: np.ndarray, power: float) -> np.ndarray:
        """Return the posterior scale of each edge's places, or 0 where its family has none."""
        precisions = self._precisions[np.arange(len(given)), given, choices]
        return self._used[choices] / np.sqrt(power * precisions + (1 - power) * _PRIOR_PRECISION)
