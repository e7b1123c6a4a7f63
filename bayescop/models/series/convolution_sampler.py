"""The sampler of a convolution AR: independent proposals, on a grid that has been checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size

from bayescop import progress
from bayescop.distributions.convolution_grid import LARGEST_ERROR
from bayescop.errors import InputError
from bayescop.mcmc.by_numpy import NumpyFunction
from bayescop.mcmc.climbing import Target, Value
from bayescop.mcmc.proposal import Proposal, learn
from bayescop.models.series.convolution_priors import guesses

RESOLUTIONS = 1, 2, 3, 4, 6, 8
"""Those that refining goes through."""
_PRIOR_DRAWS, _CHECKED_POINTS = 400, 16
_TOLERANCE = LARGEST_ERROR / 2
"""Before sampling. It leaves room for the draws that are checked afterwards."""
_FAR_BEHIND = 7.0
"""A family whose log-probability is lower by more than this may have a larger error."""
_MISLEADING = 2.0
"""A proposal that was learnt on a grid with a larger error is learnt again."""


@dataclass(frozen=True)
class Posterior:
    """That of a PyMC model, by the number of the family and a vector of its other variables."""

    model: pm.Model
    prior: NumpyFunction
    likelihood: Callable[[int, bool, np.ndarray], tuple[np.ndarray, bool]]
    """It takes a resolution, whether the recursion may stop early, and a row of parameters. It
    returns the log-density of each step, and whether it did stop early."""
    families: int

    @classmethod
    def of(
        cls, model: pm.Model, names: Sequence[str], likelihood: Callable, families: int
    ) -> "Posterior":
        """`names` are the model's variables in a row of parameters."""
        row = model.replace_rvs_by_values([model[name] for name in names])
        inputs = [*model.continuous_value_vars, *model.discrete_value_vars]
        return cls(model, NumpyFunction(inputs, [model.varlogp, *row]), likelihood, families)

    def value(self, resolution: int, family: int, point: np.ndarray, rough: bool = False) -> Value:
        """Its `extra` is the row of parameters."""
        log_prior, *found = self.prior(*point, *([family] if self.families > 1 else []))
        if not np.isfinite(log_prior + (row := np.array(found, dtype=float)).sum()):
            return Value(-np.inf, -np.inf)
        steps, rough = self.likelihood(resolution, rough, row)
        return Value(float(log_prior), float(steps.sum()), steps, row, rough)

    def targets(self, resolution: int) -> list[Target]:
        return [partial(self.value, resolution, k) for k in range(self.families)]

    def screens(self, coarse: int, resolution: int) -> list[Target]:
        """Return stand-ins for the targets, on a `coarse` grid whose recursion may stop early."""

        def screen(family: int, point: np.ndarray) -> Value:
            value = self.value(coarse, family, point, rough=True)
            if not value.rough and coarse == resolution:
                return value
            if np.isfinite(value.log_density):
                return value._replace(rough=True)
            return self.value(resolution, family, point)

        return [partial(screen, k) for k in range(self.families)]

    def from_prior(self, rng: np.random.Generator) -> np.ndarray:
        """Return vectors. The priors are independent."""
        model, draws = self.model, []
        for variable in map(model.values_to_rvs.get, model.continuous_value_vars):
            own, transform = (
                change_dist_size(variable, _PRIOR_DRAWS),
                model.rvs_to_transforms[variable],
            )
            draws.append(transform.forward(own, *variable.owner.inputs) if transform else own)
        return np.column_stack(pm.draw(draws, random_seed=rng, mode="FAST_COMPILE"))


def _grid_error(
    posterior: Posterior,
    proposals: Sequence[Proposal],
    resolution: int,
    apply: Callable,
    rng: np.random.Generator,
) -> float:
    """Return the largest change of the log-likelihood at twice the resolution."""

    def change(family: int, point: np.ndarray) -> float:
        coarse, fine = (posterior.value(r, family, point) for r in (resolution, 2 * resolution))
        return abs(coarse.log_likelihood - fine.log_likelihood)

    best, errors = max(proposal.log_evidence for proposal in proposals), []
    for k, proposal in enumerate(proposals):
        excuse = max(best - proposal.log_evidence - _FAR_BEHIND, 0.0) / 4
        points = proposal.resampled(2 if excuse else _CHECKED_POINTS, rng)
        errors.append(np.max(list(apply(partial(change, k), points))) - excuse)
    return float(np.max(errors))


def prepare(
    posterior: Posterior, resolution: int, apply: Callable, rng: np.random.Generator
) -> tuple[list[Proposal], int, int]:
    """Return each family's proposal, the resolution that it was learnt at, and one that serves.

    `apply` maps a function over points.
    """

    def learnt(resolution: int, starts: Sequence[np.ndarray], guessed: list) -> list[Proposal]:
        pairs = list(zip(posterior.screens(resolution, resolution), starts, strict=True))
        return [
            learn(target, start, rng, apply, guessed)
            for target, start in progress.track(pairs, "Learning the proposal")
        ]

    starts = [posterior.from_prior(rng)] * posterior.families
    proposals, coarse = learnt(resolution, starts, guesses(posterior.model)), resolution
    while not (error := _grid_error(posterior, proposals, resolution, apply, rng)) <= _TOLERANCE:
        if resolution == RESOLUTIONS[-1]:
            if error <= LARGEST_ERROR:
                break
            raise InputError(
                f"the grid cannot resolve this model on this series: at resolution {resolution}, "
                f"the log-likelihood changes by {error:.2g} when that doubles. Try another of the "
                'families, phi="constant", or a prior that keeps tau away from -1 and 1'
            )
        resolution = next(finer for finer in RESOLUTIONS if finer > resolution)
        progress.say(f"The grid's error is {error:.2g}, so its resolution rises to {resolution}.")
        if not error <= _MISLEADING:
            starts = [own.resampled(_PRIOR_DRAWS, rng) for own in proposals]
            proposals, coarse = learnt(resolution, starts, []), resolution
    return proposals, coarse, resolution
