"""The local change-point procedure of Hautsch, Okhrin and Ristig (2013), sections 6.3 and 6.4."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage

from bayescop.errors import InputError
from bayescop.models.hac import tree_target
from bayescop.models.hac.options import candidate_names
from bayescop.numerics.archimedean import tree as trees
from bayescop.numerics.archimedean.frailties import draw_logits
from bayescop.numerics.families import registry
from bayescop.numerics.vines.density import log_density
from bayescop.numerics.vines.edges import ONE_EDGE
from bayescop.numerics.vines.rosenblatt import inverse_rosenblatt

_NODES, _CANDIDATES = 199, 8


class LocalFit(NamedTuple):
    """`taus` is by node. A single pair has the tree of one node."""

    log_likelihood: float
    parents: np.ndarray
    taus: np.ndarray


class LocalFits:
    """Fits of any stretch of rows, from each pair's running log-likelihood on a grid of taus.

    Beyond two variables, the most dependent pairs are joined first, and a node's tau maximises the
    likelihood of the pairs that meet there. The log-likelihood is then that of the whole copula.
    """

    def __init__(self, logits: np.ndarray, family: str) -> None:
        self._logits, self._d, code = logits, logits.shape[1], registry.encode(family)
        if registry.decode(code)[0].shapes or code < 4:
            raise InputError(f"family must have tau as its one parameter, unlike {family!r}")
        self._codes, (lowest, highest) = np.array([[code]]), registry.BOUNDS[code, 0]
        if self._d > 2:
            self._code, lowest = registry.encode_generator(*candidate_names(family, True)), 0.0
        self._grid = np.linspace(lowest, highest * (1 - code % 2), _NODES + 2)[1:-1]
        each = [
            log_density(logits[None, :, pair].copy(), ONE_EDGE, self._codes, self._edge(self._grid))
            for pair in np.transpose(np.triu_indices(self._d, 1))
        ]
        sums = np.cumsum(np.fmax(each, -1e6), axis=-1).transpose(2, 0, 1)
        self._sums = np.concatenate([0 * sums[:1], sums])
        self.fit: Callable[[int, int], LocalFit] = cache(self._fit)

    @staticmethod
    def _edge(taus: np.ndarray) -> np.ndarray:
        return np.repeat(taus[:, None, None], len(registry.PARAMETERS), axis=-1)

    def _fit(self, first: int, end: int) -> LocalFit:
        d, by_pair = self._d, self._sums[end] - self._sums[first]
        if d == 2:
            return LocalFit(
                by_pair.max(), trees.flat_parents(2), self._grid[by_pair.argmax(axis=1)]
            )
        merges = linkage(1 - self._grid[by_pair.argmax(axis=1)], "average")[:, :2].astype(int)
        parents = np.full(2 * d - 1, trees.ROOT)
        parents[merges] = np.arange(d - 1)[:, None]
        meets = trees.meeting_nodes(parents, d) == np.arange(d - 1)[:, None]
        taus = self._grid[(meets @ by_pair).argmax(axis=1)]
        for node in range(d - 3, -1, -1):
            taus[node] = max(taus[node], taus[parents[d + node]])
        value = tree_target.log_density(self._logits[first:end], self._code, parents, taus).sum()
        return LocalFit(value, parents, taus)

    def simulate(self, fit: LocalFit, rows: int, rng: np.random.Generator) -> np.ndarray:
        if self._d == 2:
            noise = rng.logistic(size=(1, rows, 2))
            return inverse_rosenblatt(noise, ONE_EDGE, self._codes, self._edge(fit.taus))[0]
        theta = tree_target.to_theta(self._code, fit.taus)
        return (1 - self._code % 4) * draw_logits(rng, self._code, fit.parents, theta, rows)

    def ratios(self, end: int, lengths: Sequence[int]) -> Iterator[float]:
        """Yield the largest log-likelihood ratio for a change in each interval from the third on.

        The change is sought in the rows that the interval before added, at up to 8 places.
        """
        for shorter, tested, length in zip(lengths, lengths[1:], lengths[2:], strict=False):
            places = np.unique(np.linspace(end - tested, end - shorter, _CANDIDATES).astype(int))
            split = max(
                self.fit(end - length, k).log_likelihood + self.fit(k, end).log_likelihood
                for k in places.tolist()
            )
            yield split - self.fit(end - length, end).log_likelihood


def critical_values(ratios: np.ndarray, level: float) -> np.ndarray:
    """Return one per interval, all as strict, so that `level` of the replicates fail any."""
    ranks = ratios.argsort(axis=0).argsort(axis=0).max(axis=1)
    return np.sort(ratios, axis=0)[int(np.quantile(ranks, 1 - level, method="higher"))]
