"""One Markov update of a vine's parameters, latent margins, families and truncation level."""

from typing import Any

import numpy as np

from bayescop.numerics.vine_search import latent as margins
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.deep_jumps import jump_deep
from bayescop.numerics.vine_search.guide import Guide
from bayescop.numerics.vine_search.hamiltonian import Hamiltonian
from bayescop.numerics.vine_search.jumps import CHOICE, ENTRY, TREE, Problem, Vine, jump_edges
from bayescop.numerics.vine_search.latent import Latent


class Updates:
    """A chain's kernel given the trees, with its tuning. The likelihood has this `power`."""

    def __init__(
        self,
        latent: Latent,
        candidates: EdgeCandidates,
        target_accept: float,
        rng: np.random.Generator,
        power: float = 1.0,
    ) -> None:
        self.problem, self._latent, self._rng = Problem.of(candidates), latent, rng
        self.bench = self.problem.bench(len(latent.logits), power)
        self._hamiltonian = Hamiltonian(latent, candidates, target_accept, power)

    def update(self, vine: Vine, z: np.ndarray, guide: Guide, tune: bool) -> dict[str, Any]:
        """Move the `vine` and the margins' variables `z` in place, and return statistics."""
        tree_numbers, choices, rng = vine.edges[:, TREE], vine.edges[:, CHOICE], self._rng
        scales = guide.scales[vine.edges[:, ENTRY], choices]
        stats = self._hamiltonian.step(tree_numbers, choices, vine.places, scales, z, tune, rng)
        rows, d = self._latent.logits.shape
        self.bench.rows[:d, :rows] = margins.to_logits(self._latent, z)[0].T
        stats["family_jumps"] = jump_edges(rng, self.bench, self.problem, guide, vine)
        jump_deep(rng, self.bench, self.problem, vine)
        return stats


def as_draw(vine: Vine, z: np.ndarray) -> dict[str, Any]:
    """``lp`` has the log-likelihood and the prior of `z`, but none of the vine's priors yet."""
    return {
        "lp": vine.values.sum() - z @ z / 2,
        "tree": vine.edges[:, TREE].astype(np.int16),
        "family": vine.edges[:, CHOICE].astype(np.int16),
        "places": vine.places.copy(),
        "truncation": vine.truncation[0],
    }
