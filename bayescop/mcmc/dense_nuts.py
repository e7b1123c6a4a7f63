"""NUTS for a few correlated parameters whose gradient is expensive, tuned from their modes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from bayescop.mcmc.cells import Point
from bayescop.mcmc.mode import NormalAtMode
from bayescop.mcmc.nuts import BoundedKicks, nuts_on
from bayescop.mcmc.raveled import LogDensity, Raveled
from bayescop.mcmc.with_nutpie import Frame

_WIDEST = 10.0
"""In units of the guessed scales."""
_WEIGHT = 50


class _DenseMass(QuadPotentialFullAdapt):
    @property
    def variance(self) -> np.ndarray:
        return np.diag(self._cov)


class Modes:
    """The modes of a model that a search finds from each of several points."""

    def __init__(self, model: pm.Model, points: Sequence[Point], scales: dict[str, float]) -> None:
        """`scales` guesses the posterior sd of each value variable."""
        self._density = LogDensity(raveled := Raveled(model, points[0]))
        each = np.concatenate([np.full(x.size, scales[name]) for name, x in raveled.point.items()])
        starts = list(map(raveled.to_vector, points))
        self._normal = NormalAtMode(self._density, starts, each, _WIDEST, 40)

    def start(self, rng: np.random.Generator) -> Point:
        return self._density.raveled.to_point(self._normal.around(rng))

    def nuts(self, **options: Any) -> pm.NUTS:
        """Return NUTS with a dense mass matrix that starts from the highest mode's curvature."""
        mean, covariance = self._normal.mode, self._normal.covariance
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*experimental")
            weight = max(_WEIGHT, 2 * mean.size)
            mass = _DenseMass(mean.size, mean.copy(), covariance.copy(), weight)
        frame, point = Frame.of(mean, covariance), self._density.raveled.point
        step = nuts_on(self._density, point, mass, frame, **options)
        mass.rng = step.rng.spawn(1)[0]
        step.integrator = BoundedKicks(step.integrator, mass, np.arange(mean.size))
        return step
