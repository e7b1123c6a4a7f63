"""Rough posteriors of edges, from which jumps draw their proposals.

A guide only shapes proposals, so its errors cost speed and not accuracy. Arrays are by *entry*,
which is an edge with its inputs, and then by candidate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayescop.numerics.families import registry
from bayescop.numerics.vine_search.candidates import EdgeCandidates

_STRAY_EDGES = 0.5
"""How many edges of the first tree are expected to be proposed a family from the prior."""


class Guide(NamedTuple):
    centres: np.ndarray
    scales: np.ndarray
    """The posterior scales of the places, or 0 where the family has none."""
    log_weights: np.ndarray
    log_evidence: np.ndarray
    """By entry alone: averaged over the candidates."""


class EdgeApproximations(NamedTuple):
    """Each entry's tree, and by candidate its normal approximation and log evidence."""

    trees: np.ndarray
    normals: np.ndarray
    evidence: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[tuple]) -> "EdgeApproximations":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def guide(self, candidates: EdgeCandidates) -> Guide:
        log_prior, stray = (
            candidates.log_prior[self.trees - 1],
            _STRAY_EDGES / len(candidates.log_prior),
        )
        scores = np.fmax(self.evidence, -1e12) + log_prior
        log_weights = np.logaddexp(
            np.log1p(-stray) + log_softmax(scores, axis=-1), np.log(stray) + log_prior
        )
        scales = registry.READS[candidates.codes] / np.linalg.norm(self.normals[:, :, 1:], axis=-1)
        return Guide(self.normals[:, :, 0].copy(), scales, log_weights, logsumexp(scores, axis=-1))
