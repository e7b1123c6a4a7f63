"""Reversible jumps of a nested copula between families and between trees."""

import math
from collections.abc import Callable

import numpy as np

from bayescop.models.hac.tree_search import Survey
from bayescop.models.hac.tree_target import State, standard_error
from bayescop.numerics.archimedean import regraft
from bayescop.numerics.archimedean.tree import UNUSED

_FAMILY_JUMPS = 2
_MOVES_PER_VARIABLE = 2


class Jumps:
    """Both kinds take the nodes' heights along. `families` and `trees` say which are made.

    One between families scales all heights by the ratio of the two families' fitted heights.
    """

    def __init__(self, survey: Survey, families: bool, trees: bool) -> None:
        choices = range(len(survey.scores))
        self._pairs = [survey.pair_heights(choice) for choice in choices]
        self._typical = [survey.typical_height(choice) for choice in choices]
        self._weights = (survey.weights + 1 / len(choices)) / 2
        self._spread = standard_error(len(survey.logits))
        self._family_jumps = _FAMILY_JUMPS * families
        self._tree_moves = _MOVES_PER_VARIABLE * len(survey.taus) * trees

    def sweep(
        self, log_posterior: Callable[[State], float], state: State, rng: np.random.Generator
    ) -> tuple[State, float, dict[str, int]]:
        """Return the new state, its log posterior, and how many jumps were accepted."""
        value, counts = log_posterior(state), {"tree_jumps": 0, "family_jumps": 0}

        def attempt(trial: State, log_ratio: float, kind: str) -> None:
            nonlocal state, value
            if math.isfinite(log_ratio):
                new = log_posterior(trial)
                if new - value + log_ratio > -rng.exponential():
                    state, value = trial, new
                    counts[kind] += 1

        weights = self._weights
        for choice in np.searchsorted(weights.cumsum()[:-1], rng.random(self._family_jumps)):
            if choice != state.choice:
                factor = self._typical[choice] / self._typical[state.choice]
                log_ratio = math.log(weights[state.choice] / weights[choice])
                log_ratio += np.count_nonzero(state.above != UNUSED) * math.log(factor)
                trial = State(int(choice), state.parents, factor * state.heights)
                attempt(trial, log_ratio, "family_jumps")
        for _ in range(self._tree_moves):
            parents, heights, log_ratio = regraft.propose(
                rng, state.parents, state.heights, self._pairs[state.choice], self._spread
            )
            attempt(State(state.choice, parents, heights), log_ratio, "tree_jumps")
        return state, value, counts
