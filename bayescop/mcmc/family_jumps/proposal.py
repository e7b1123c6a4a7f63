"""The proposal of a family jump, and how tuning improves it."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from bayescop.mcmc.family_jumps.laplace import Laplace

_REFITS = (10, 30, 70, 150)
_UPDATE_EVERY = 25
_LAPLACE_WORTH = 10.0
"""How many visits the normal approximation counts for."""
_EXPLORATION = 0.1


class FamilyProposal:
    """Weights, centres and scales by candidate and edge. They are fixed once tuning ends.

    They start from each edge's own normal approximation. That ignores the edge's effect on later
    trees, so the chain's own visits gradually take over.
    """

    def __init__(self, laplace: Laplace) -> None:
        self._steps = 0
        self._restart(laplace)

    def _restart(self, laplace: Laplace) -> None:
        self._laplace = laplace
        self._visits = np.zeros(laplace.log_evidence.shape)
        self._sums, self._squares = np.zeros((2, *laplace.centre.shape))
        self._update()

    def _update(self) -> None:
        centre, scale, log_evidence = self._laplace
        count = self._visits[..., None] + _LAPLACE_WORTH
        shift = self._sums / count
        self.centre = centre + scale * shift
        self.scale = scale * np.sqrt((self._squares + _LAPLACE_WORTH) / count - shift**2)

        evidence = softmax(np.nan_to_num(log_evidence, neginf=-1e300), axis=0)
        visited = self._visits + _LAPLACE_WORTH * evidence
        weights = 0.75 * visited / visited.sum(axis=0) + 0.25 * evidence
        self._log_weights = np.log((1 - _EXPLORATION) * weights + _EXPLORATION / len(weights))
        # The jump's Jacobian and the proposal's probability, as one potential per candidate.
        self._potential = np.log(self.scale).sum(axis=-1) - self._log_weights

    def learn(
        self, choice: np.ndarray, values: np.ndarray, refit: Callable[[Laplace], Laplace]
    ) -> None:
        """Record one tuning step. Early on, while the chain travels, start afresh from `refit`."""
        self._steps += 1
        if self._steps in _REFITS:
            self._restart(refit(self._laplace))
        here = choice, np.arange(len(choice))
        standardised = (values - self._laplace.centre[here]) / self._laplace.scale[here]
        self._visits[here] += 1
        self._sums[here] += standardised
        self._squares[here] += standardised**2
        if self._steps % _UPDATE_EVERY == 0:
            self._update()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a candidate for each edge."""
        return np.argmax(self._log_weights + rng.gumbel(size=self._log_weights.shape), axis=0)

    def jump(self, edge: int, old: int, new: int, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the edge's values under the new family, and the jump's share of the log ratio."""
        standardised = (values - self.centre[old, edge]) / self.scale[old, edge]
        moved = self.centre[new, edge] + self.scale[new, edge] * standardised
        return moved, self._potential[new, edge] - self._potential[old, edge]
