"""The step method that ``pm.sample`` assigns to a sampled vine's trees, families and truncation."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from bayescop.mcmc.cells import Point, at_points
from bayescop.numerics.kernels.layout import OUTPUTS
from bayescop.numerics.sampling.prior_tables import quantile_places
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.edge_fit import fit_edges, new_bench
from bayescop.numerics.vine_search.guide import EdgeApproximations
from bayescop.numerics.vine_search.jumps import GIVEN, TREE, Problem, new_vine
from bayescop.numerics.vine_search.tree_jumps import neighbours
from bayescop.numerics.vine_search.tree_numbers import to_tree_numbers
from bayescop.numerics.vines.structure import VineStructure

SAMPLED_VINE = "bayescop_sampled_vine"
"""The tag of such a variable. It holds a function that returns the `Setting`."""
_JUMPS_PER_EDGE, _MOST_JUMPS = 6, 200
_MOVES = {"trees": 0.5, "family": 0.4, "truncation": 0.1}
_ONE_MORE_FLIP = 0.4
_WIDTH = 0.8
"""Of a logistic proposal, over the posterior's sd."""


class Setting(NamedTuple):
    """What shapes the proposals. `parameters` names the model's variables, by their column."""

    logits: np.ndarray
    edge_candidates: EdgeCandidates
    parameters: dict[int, str]


class _Proposal(NamedTuple):
    """For one edge, by candidate: the log weight, and each place's logistic centre and scale."""

    log_weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray


class StructureStep(BlockedStep):
    """Metropolis jumps that the whole model's density decides, so they suit a changed model too.

    A jump flips the trees, moves the truncation level, or picks one edge. Each edge that this
    touches gets a new family and parameters. ``bc.fit`` has a faster sampler of its own.
    """

    name = "structure_step"
    stats_dtypes_shapes: ClassVar[dict] = {"structure_jumps": (np.int64, [])}
    _state_class = StepMethodState

    def __init__(
        self, vars: Any, *, model: pm.Model | None = None, rng: Any = None, **unused: Any
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        self.var_names, self.rng = [v.name for v in self.vars], get_random_generator(rng)
        logits, edge_candidates, names = getattr(
            model.values_to_rvs[self.vars[0]].tag, SAMPLED_VINE
        )()
        values = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
        self._columns = {column: values[name] for column, name in names.items() if name in values}
        self._scores, self._problem = scores_of_logits(logits), Problem.of(edge_candidates)
        self._logp, self._known = at_points(model, [model.logp()]), dict[tuple, _Proposal]()
        low, high = quantile_places(
            edge_candidates.tables, np.outer([0.25, 0.75], np.ones(len(edge_candidates.tables)))
        )
        self._free = (low + high) / 2, (high - low) / np.log(9)
        self._dvine = to_tree_numbers(VineStructure.dvine(range(logits.shape[1])))

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        return Competence.IDEAL if hasattr(var.tag, SAMPLED_VINE) else Competence.INCOMPATIBLE

    def _fitted(self, e: int, tree_number: int, given: int) -> _Proposal:
        """Fit the edge to the residuals of its normal scores, given those that condition it."""
        (rows, d), edge_candidates = self._scores.shape, self._problem.candidates
        pair, others = (self._scores[:, own] for own in (self._problem.ends[e], _members(given, d)))
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        bench = new_bench(2 + OUTPUTS, rows)
        bench.rows[:2, :rows] = logits_of_scores(residuals / residuals.std(axis=0)).T
        normals, _, evidence = fit_edges(bench, edge_candidates, np.array([[0, 1]]))
        centres, scales, log_weights, _ = EdgeApproximations(
            np.array([tree_number]), normals, evidence
        ).guide(edge_candidates)
        own = zip((centres[0], _WIDTH * scales[0]), self._free, strict=True)
        return _Proposal(log_weights[0], *(np.where(scales[0] > 0, x, free) for x, free in own))

    def _proposal(self, e: int, edges: np.ndarray, counts: bool) -> _Proposal:
        """An edge beyond the truncation level does not count, and is independent."""
        key = e, int(edges[e, TREE]), int(edges[e, GIVEN])
        if key not in self._known:
            self._known[key] = self._fitted(*key)
        if counts:
            return self._known[key]
        independent = np.arange(self._problem.candidates.codes.size) == self._problem.independence
        return self._known[key]._replace(log_weights=np.where(independent, 0.0, -np.inf))

    def _log_density(self, proposal: _Proposal, point: Point, e: int) -> float:
        k = point["family"][e] if "family" in self.var_names else -1
        total = proposal.log_weights[k] if k >= 0 else 0.0
        for column, name in self._columns.items():
            z = abs(point[name][e] - proposal.centres[k, column]) / proposal.scales[k, column]
            total -= z + 2 * np.log1p(np.exp(-z)) + np.log(proposal.scales[k, column])
        return total

    def _draw(self, proposal: _Proposal, point: Point, e: int) -> None:
        weights, k = proposal.log_weights, -1
        if "family" in self.var_names:
            k = point["family"][e] = int(np.argmax(weights + self.rng.gumbel(size=weights.size)))
        for column, name in self._columns.items():
            point[name][e] = self.rng.logistic(
                proposal.centres[k, column], proposal.scales[k, column]
            )

    def _edges(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return them as in a `jumps.Vine`, and whether each is within the truncation level."""
        tree_numbers = np.array(point.get("tree", self._dvine), dtype=np.int64)
        return new_vine(self._problem, tree_numbers).edges, tree_numbers <= point.get(
            "truncation", np.inf
        )

    def _flip(self, trial: Point) -> float:
        """Walk to another vine, and return the log of the reverse walk's chance over this one's."""
        options = neighbours(self._edges(trial)[0], self._problem.ends)
        first = len(options)
        for _ in range(self.rng.geometric(1 - _ONE_MORE_FLIP)):
            trial["tree"][:] = self.rng.choice(options)
            options = neighbours(self._edges(trial)[0], self._problem.ends)
        return np.log(first / len(options))

    def _propose(self, point: Point) -> tuple[Point, float]:
        moved = *self.var_names, *self._columns.values()
        trial, log_ratio = point | {name: np.array(point[name]) for name in moved}, 0.0
        move = self.rng.choice(list(_MOVES), p=list(_MOVES.values()))
        if move == "trees" and "tree" in self.var_names:
            log_ratio = self._flip(trial)
        elif move == "truncation" and "truncation" in self.var_names:
            trial["truncation"] += self.rng.choice([-1, 1])
        (before, counted), (after, counts) = self._edges(point), self._edges(trial)
        touched = (counted != counts) | (counts & (before[:, GIVEN] != after[:, GIVEN]))
        if move == "family":
            touched[self.rng.integers(touched.size)] = True
        for e in np.flatnonzero(touched).tolist():
            self._draw(proposal := self._proposal(e, after, counts[e]), trial, e)
            log_ratio += self._log_density(self._proposal(e, before, counted[e]), point, e)
            log_ratio -= self._log_density(proposal, trial, e)
        return trial, log_ratio

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        (value,), jumps = self._logp(point), 0
        for _ in range(min(_JUMPS_PER_EDGE * self._dvine.size, _MOST_JUMPS)):
            trial, log_ratio = self._propose(point)
            if not 0 < trial.get("truncation", 1) < self._scores.shape[1]:
                continue
            (new,) = self._logp(trial)
            if new - value + log_ratio > -self.rng.exponential():
                point, value, jumps = trial, new, jumps + 1
        return point, [{"structure_jumps": jumps}]


def _members(bits: int, d: int) -> list[int]:
    return [v for v in range(d) if bits >> v & 1]


pm.step_methods.STEP_METHODS.insert(0, StructureStep)
