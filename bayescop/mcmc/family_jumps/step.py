"""The step method that moves a vine's edges between pair-copula families."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from bayescop.distributions.vine import Vine as Vine  # Exported from here, to come with its step.
from bayescop.mcmc.cells import Point
from bayescop.mcmc.family_jumps.laplace import approximate
from bayescop.mcmc.family_jumps.proposal import FamilyProposal
from bayescop.mcmc.family_jumps.target import FamilyTarget, Terms, chooses_families
from bayescop.mcmc.nuts import Frames, copula_nuts
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vines.incremental import IncrementalVine


class FamilyStep(BlockedStep):
    """Sample the ``choice`` of a `Vine`, by one reversible jump per edge and sweep.

    A jump proposes a family from weights learned during tuning. It takes the edge's parameters
    along: they keep their standardised position, from the normal approximation under the old
    family to that under the new one. Only the edge and its descendants are recomputed. The
    acceptance ratio holds the whole model, so any prior on families and parameters is respected.

    ``pm.sample`` assigns this step by itself. Listing it with its own `nuts` mixes faster.

    Parameters
    ----------
    vars : variable, or a list of one
        The discrete variable that a `Vine` takes as `choice`, with one entry per edge.
    sweeps : int
        Passes over the edges in each step.
    model : pymc.Model, optional

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            family = pm.Categorical("family", p=[0.5, 0.25, 0.25], shape=3)
            tau = pm.Uniform("tau", -1, 1, shape=3)
            candidates = ["independence", "clayton", "gumbel"]
            bc.Vine("u", structure, candidates, choice=family, tau=tau, observed=u)
            step = bc.FamilyStep(family)
            idata = pm.sample(step=[step, step.nuts()])

    References
    ----------
    Czado, Brechmann and Gruber (2013), *Selection of Vine Copulas*, Algorithm 2.2.
    """

    name = "family_step"
    stats_dtypes_shapes: ClassVar[dict] = {"family_jumps": (np.int64, [])}
    _state_class, default_blocked = StepMethodState, False

    def __init__(
        self,
        vars: Tensor,
        *,
        sweeps: int = 3,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        blocked: bool = True,
        compile_kwargs: dict | None = None,
    ) -> None:
        self._model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, self._model)
        if len(self.vars) != 1:
            raise ValueError("FamilyStep takes one variable: the choice of one Vine")
        if sweeps < 1:
            raise ValueError(f"sweeps must be 1 or more, not {sweeps!r}")
        self.var_names = [self.vars[0].name]
        self.rng, self.sweeps = get_random_generator(rng), sweeps
        self._initial_point = initial_point or self._model.initial_point()
        self._target = FamilyTarget(self._model, self.vars[0], self._initial_point)
        self._choice = self._initial_point[self._target.name].ravel()
        self.reset_tuning()
        # Compile here, once, and not again in each chain's process.
        terms = self._target.terms(self._initial_point)
        vine = self._likelihood(self._initial_point, terms)
        vine.edge_terms(terms.codes, terms.params, np.zeros(self._choice.size, dtype=bool))

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        return Competence.IDEAL if chooses_families(var) else Competence.INCOMPATIBLE

    def nuts(self, **kwargs: Any) -> pm.NUTS:
        """Return NUTS for the model's continuous variables, to run after this step.

        Its mass matrix follows the current families. That matters when a parameter is tight under
        one family and free under another, as tau is under independence. Arguments go to
        ``pm.NUTS``.
        """
        cusped = [name for column, name in self._target.carried.items() if column == 0]
        return copula_nuts(self._model, self._initial_point, cusped, self._frames, **kwargs)

    def reset_tuning(self) -> None:
        self.tune = True
        self._proposal: FamilyProposal | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        target = self._target
        terms = target.terms(point)
        vine = self._likelihood(point, terms)
        choice, values, jumps = point[target.name].flatten(), target.read(point), 0
        if self._proposal is None:
            self._proposal = FamilyProposal(approximate(target, point, vine, None))
        elif self.tune:
            self._proposal.learn(choice, values, partial(approximate, target, point, vine))
        proposal = self._proposal

        for _ in range(self.sweeps):
            proposed = proposal.draw(self.rng)
            thresholds = -self.rng.exponential(size=choice.size)
            for e in np.flatnonzero(proposed != choice).tolist():
                new_choice, new_values = choice.copy(), values.copy()
                new_choice[e] = proposed[e]
                new_values[e], log_ratio = proposal.jump(e, choice[e], proposed[e], values[e])
                trial = target.with_values(target.with_choice(point, new_choice), new_values)
                after = target.terms(trial)
                if not np.isfinite(after.rest):
                    continue
                log_ratio += after.rest - terms.rest + vine.trial(after.codes, after.params)
                if log_ratio > thresholds[e]:
                    vine.accept()
                    point, terms, choice, values = trial, after, new_choice, new_values
                    jumps += 1
        self._choice = choice
        return point, [{"family_jumps": jumps}]

    def _likelihood(self, point: Point, terms: Terms) -> IncrementalVine:
        return self._target.likelihood(point, terms)

    def _frames(self) -> Frames:
        """Return the centre and scale of each carried variable under the current families."""
        if self._proposal is None:
            raise RuntimeError("list the FamilyStep before its NUTS: step=[step, step.nuts()]")
        current = self._choice, np.arange(self._choice.size)
        centre, scale = self._proposal.centre[current], self._proposal.scale[current]
        return {n: (centre[:, a], scale[:, a]) for a, n in enumerate(self._target.carried.values())}


pm.step_methods.STEP_METHODS.insert(0, FamilyStep)
