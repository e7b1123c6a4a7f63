"""The step method that moves a nested copula between trees and between families."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from bayescop.archimedean import regraft
from bayescop.archimedean.levels import from_levels, to_levels
from bayescop.archimedean.tree import UNUSED
from bayescop.inference.cells import at_points, cells_of
from bayescop.inference.nuts import Frames
from bayescop.inference.tree_search import Survey
from bayescop.inference.tree_target import State, standard_error

_FAMILY_JUMPS = 2
_MOVES_PER_VARIABLE = 2


class TreeStep(BlockedStep):
    """Reversible jumps for the variables ``family`` and ``tree`` of a `HACModel`.

    Both kinds of jump take ``tau`` along. One between families scales all levels by the ratio of
    the two families' fitted levels.
    """

    name = "tree_step"
    stats_dtypes_shapes: ClassVar[dict] = {
        "tree_jumps": (np.int64, []),
        "family_jumps": (np.int64, []),
    }
    _state_class = StepMethodState

    def __init__(self, vars: list, *, survey: Survey, model: pm.Model, rng: Any = None) -> None:
        self.vars, self.var_names = vars, [v.name for v in vars]
        self.rng, self._survey = get_random_generator(rng), survey
        self._tau = model.rvs_to_values[model["tau"]].name
        self._softness = model.rvs_to_transforms[model["tau"]].softness
        (copula,) = model.observed_RVs or [model["u"]]
        self._logits = at_points(model, cells_of(model, copula)[:1])
        self._state = survey.states[0]

    def _softness_of(self, above: np.ndarray) -> np.ndarray:
        return np.where(above == UNUSED, 1.0, self._softness)

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict, list[dict[str, Any]]]:
        survey, target, rng = self._survey, self._survey.target, self.rng
        (logits,) = self._logits(point)
        parents = np.array(point.get("tree", self._state.parents))
        state = State(int(point.get("family", 0)), parents, point[self._tau])
        levels = to_levels(np.array([state.levels]), state.above, self._softness_of(state.above))
        state = state._replace(levels=levels[0])
        value, jumps = target(logits, state), dict.fromkeys(self.stats_dtypes_shapes, 0)

        def attempt(trial: State, log_ratio: float, kind: str) -> None:
            nonlocal state, value
            if np.isfinite(log_ratio):
                new = target(logits, trial)
                if new - value + log_ratio > -rng.exponential():
                    state, value = trial, new
                    jumps[kind] += 1

        weights = (survey.weights + 1 / len(survey.weights)) / 2
        for choice in rng.choice(len(weights), _FAMILY_JUMPS, p=weights):
            if choice != state.choice:
                factor = survey.typical_level(choice) / survey.typical_level(state.choice)
                log_ratio = np.log(weights[state.choice] / weights[choice])
                log_ratio += np.sum(state.above != UNUSED) * np.log(factor)
                attempt(
                    State(choice, state.parents, factor * state.levels), log_ratio, "family_jumps"
                )
        pairs, spread = survey.pair_levels(state.choice), standard_error(len(logits))
        for _ in range(_MOVES_PER_VARIABLE * len(pairs) * ("tree" in point)):
            parents, levels, log_ratio = regraft.propose(rng, *state[1:], pairs, spread)
            attempt(State(state.choice, parents, levels), log_ratio, "tree_jumps")

        # The data say nothing about a spare node, so it gets a fresh draw from its prior.
        spare = -np.log1p(-rng.beta(*target.shapes, state.levels.size))
        levels, self._state = np.where(state.above == UNUSED, spare, state.levels), state
        drawn = {"family": np.array(state.choice), "tree": state.parents}
        point = point | {name: drawn[name] for name in self.var_names}
        point[self._tau] = from_levels(levels, state.above, self._softness_of(state.above))
        return point, [jumps]

    def frames(self) -> Frames:
        """Return the scale of each node's value under the current tree, for NUTS."""
        parents, above = self._state.parents, self._state.above
        children = np.bincount(parents[parents >= 0], minlength=above.size)
        scale = self._softness / np.maximum(children - 1, 1) ** 0.35
        return {self._tau: (None, np.where(above == UNUSED, 1.0, scale))}
