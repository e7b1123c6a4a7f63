"""What a vine's chain has visited, as a correction to its proposals.

The rough evidence misses what later trees say of an edge's family, and what latent margins change.
A chain would be slow to find a state that it underrates so, and as slow to leave it.
"""

from collections import defaultdict

import numpy as np

from bayescop.numerics.vine_search.guide import Guide
from bayescop.numerics.vine_search.jumps import CHOICE, ENTRY, GIVEN, TREE, Vine
from bayescop.numerics.vine_search.tree_jumps import Shortlist

_SHARE = 0.5
"""Of the proposals that follow the visits. The others follow the rough evidence."""
_FEW_VISITS = 5
FIRST_REVISION = 60
"""The iteration at which the proposals are first revised."""


def with_visits(guide: Guide, visits: np.ndarray) -> Guide:
    """Return the guide with weights that partly follow the `visits`, by entry and candidate."""
    counts = _SHARE * visits / (visits.sum(axis=1, keepdims=True) + _FEW_VISITS)
    rough = (1 - counts.sum(axis=1, keepdims=True)) * np.exp(guide.log_weights)
    with np.errstate(divide="ignore"):
        return guide._replace(log_weights=np.log(counts + rough))


class Experience:
    def __init__(self, guide: Guide, shortlist: Shortlist) -> None:
        self._guide, self._shortlist = guide, shortlist
        self._families, trees = np.zeros_like(guide.log_weights), shortlist.weights.shape[1]
        self._vines: dict[tuple, np.ndarray] = defaultdict(lambda: np.zeros(trees))
        self._rough_entries = np.arange(shortlist.tree_numbers.shape[1]) << trees + 1

    def record(self, vine: Vine) -> None:
        edges, truncation = vine.edges, vine.truncation[0]
        self._vines[tuple(edges[:, TREE].tolist())][truncation - 1] += 1
        entries = np.array([edges[:, ENTRY], self._rough_entries | edges[:, GIVEN]])
        self._families[entries, edges[:, CHOICE]] += edges[:, TREE] <= truncation

    def guide(self) -> Guide:
        return with_visits(self._guide, self._families)

    def shortlist(self) -> Shortlist:
        """Return the shortlist with the visited vines added."""
        old = self._shortlist
        places = {
            tuple(tree_numbers): place
            for place, tree_numbers in enumerate(old.tree_numbers.tolist())
        }
        visited = [places.setdefault(tree_numbers, len(places)) for tree_numbers in self._vines]
        added, counts = (
            ((0, len(places) - len(old.tree_numbers)), (0, 0)),
            list(self._vines.values()),
        )
        weights = np.pad((1 - _SHARE) * old.weights, added)
        weights[visited] += _SHARE * np.divide(counts, np.sum(counts))
        entries = np.pad(old.entries, added, constant_values=-1)
        return Shortlist(np.array(list(places)), entries, weights, weights.cumsum(), old.uniform)
