"""The step method that moves a factor copula's links between families."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from bayescop.distributions.vine import CHOICE_IN
from bayescop.margins.ranks import RankOrder
from bayescop.mcmc.cells import Point
from bayescop.mcmc.family_jumps.step import FamilyStep
from bayescop.mcmc.family_jumps.target import Terms, chooses_families
from bayescop.models.factor.columns import GivenFactors
from bayescop.models.factor.draw import FactorDraw
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor

FACTORS = "factor_logits"
_Proposal = tuple[Point, float] | None
"""A point, and the proposal's share of the log ratio."""
_ROUNDS, _LEARNED = 4, 6
"""A round picks two links by their strengths, and so many at random for the learned proposal."""
_STRIDE = 2.5
"""The sd of a step in tau, in units of its posterior sd."""
_FEW_CELLS, _OFTEN = 0.1, 0.2
"""The grid is cheap if at most this share of the cells differ. Else this share of steps use it."""


class FactorStep(FamilyStep):
    """A `FamilyStep` that integrates out what would hold a link's family in place.

    Latent values adapt to the families. So all jumps take the rank likelihood's tied cells as
    intervals, and those cells are drawn anew afterwards. Links shape the factor too, strong ones
    most. So further jumps, to another family or another tau, draw every row's factor from nearly
    its new conditional density. Their acceptance ratio corrects for that approximation.
    """

    name = "factor_step"
    stats_dtypes_shapes: ClassVar[dict] = FamilyStep.stats_dtypes_shapes | {
        "factor_jumps": (np.int64, [])
    }

    def __init__(self, vars: Tensor, *, model: pm.Model, **options: Any) -> None:
        self._ranks = [
            (model.rvs_to_values[rv].name, transform)
            for rv, transform in model.rvs_to_transforms.items()
            if isinstance(transform, RankOrder) and transform.tied[0].size
        ]
        super().__init__(vars, model=model, **options)
        target, point = self._target, self._initial_point
        each = (target.terms(target.with_choice(point, k)) for k in range(target.candidates))
        self._dependent = np.flatnonzero([registry.READS[terms.codes[0], 0] for terms in each])
        # Compile here, once, and not again in each chain's process.
        given = self._given(point, target.terms(point))
        FactorDraw.at(given, 0)
        given.draw(np.random.default_rng(0))
        given.columns[0].slopes(given.factors)

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        suits = chooses_families(var) and FACTORS in getattr(var.tag, CHOICE_IN).named_vars
        return Competence.IDEAL if suits else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._strengths: np.ndarray | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point, (stats,) = super().step(point)
        if self.tune or self._strengths is None:
            self._learn(point)
        jumps = 0
        if self.rng.random() < self._often:
            point, jumps = self._jump_with_factor(point)
        self._choice = point[self._target.name].ravel()
        for name, ranks in self._ranks:
            cells = self._given(point, self._target.terms(point)).draw(self.rng)
            point = point | {name: ranks.with_tied(point[name], cells[ranks.tied])}
        return point, [stats | {"factor_jumps": jumps}]

    def _likelihood(self, point: Point, terms: Terms) -> Any:
        return self._given(point, terms) if self._ranks else super()._likelihood(point, terms)

    def _given(self, point: Point, terms: Terms) -> GivenFactors:
        factors = point[FACTORS]
        ends = np.array([self._target.cells(point)[0][:, : -factors.shape[1]]] * 2)
        for name, ranks in self._ranks:
            ends[:, *ranks.tied] = ranks.tied_ends(point[name])
        return GivenFactors(ends[0], ends[1], factors, terms.codes, terms.params)

    def _learn(self, point: Point) -> None:
        """Judge the grid's cost, and average what each link would tell if it were Gaussian."""
        terms = self._target.terms(point)
        if self._strengths is None:
            cells = self._given(point, terms).lower
            few = sum(np.unique(ends).size for ends in cells.T) <= _FEW_CELLS * cells.size
            self._often = 1.0 if few and point[FACTORS].shape[1] == 1 else _OFTEN
        taus = np.clip(abs(terms.params[:, 0]) * registry.READS[terms.codes, 0], 0.01, 0.9)
        odds = np.tan(np.pi / 2 * taus).reshape(point[FACTORS].shape[1], -1) ** 2
        self._strengths = odds if self._strengths is None else 0.98 * self._strengths + 0.02 * odds

    def _other_family(self, point: Point, link: int) -> _Proposal:
        """Keep the parameters. This needs no tuning, so it finds families that tuning has not."""
        choice = point[self._target.name].copy()
        others = self._dependent[self._dependent != choice[link]]
        if not 0 < others.size < self._dependent.size:
            return None
        choice[link] = self.rng.choice(others)
        return self._target.with_choice(point, choice), 0.0

    def _learned_family(self, point: Point, link: int) -> _Proposal:
        assert self._proposal is not None
        target, new = self._target, self._proposal.draw(self.rng)[link]
        choice, values = point[target.name].copy(), target.read(point)
        if new == choice[link]:
            return None
        values[link], log_ratio = self._proposal.jump(link, choice[link], new, values[link])
        choice[link] = new
        return target.with_values(target.with_choice(point, choice), values), log_ratio

    def _other_tau(self, point: Point, link: int) -> _Proposal:
        assert self._proposal is not None
        target, family = self._target, point[self._target.name][link]
        if family not in self._dependent or 0 not in target.carried:
            return None
        values, tau = target.read(point), list(target.carried).index(0)
        values[link, tau] += self.rng.normal(0, _STRIDE * self._proposal.scale[family, link, tau])
        return target.with_values(point, values), 0.0

    def _jump_with_factor(self, point: Point) -> tuple[Point, int]:
        """Of two factors, one is drawn and the other held."""
        target, rng, strengths, jumps = self._target, self.rng, self._strengths, 0
        assert strengths is not None
        free = rng.choice(len(strengths), p=strengths.sum(axis=1) / strengths.sum())
        given = self._given(point, terms := target.terms(point))
        current, strong = FactorDraw.at(given, free), strengths[free] / strengths[free].sum()
        moves = [(self._other_family, strong), (self._other_tau, strong)]
        for move, weights in _ROUNDS * (moves + _LEARNED * [(self._learned_family, None)]):
            j = rng.choice(strong.size, p=weights)
            if (found := move(point, free * strong.size + j)) is None:
                continue
            trial, log_ratio = found
            if not np.isfinite((after := target.terms(trial)).rest):
                continue
            proposed = current.under(j, given.column(j, after.codes, after.params), rng)
            log_ratio += after.rest + proposed.log_weight - terms.rest - current.log_weight
            if -rng.exponential() < log_ratio < np.inf:
                point, terms, current, jumps = trial, after, proposed, jumps + 1
        return point | {FACTORS: current.factors}, jumps


pm.step_methods.STEP_METHODS.insert(0, FactorStep)
