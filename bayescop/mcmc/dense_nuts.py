"""NUTS for a few correlated parameters whose gradient is expensive, tuned from their modes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from bayescop.mcmc.cells import Point
from bayescop.mcmc.mode import NormalAtMode
from bayescop.mcmc.nuts import BoundedKicks, value_and_gradient

_WIDEST = 10.0
"""In units of the guessed scales."""
_WEIGHT = 50


class _DenseMass(QuadPotentialFullAdapt):
    @property
    def variance(self) -> np.ndarray:
        return np.diag(self._cov)


def dense_nuts(
    model: pm.Model, point: Point, function: Any, mean: Any, covariance: Any, **options: Any
) -> pm.NUTS:
    """Return NUTS whose mass matrix adapts from this `covariance` on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*experimental")
        mass = _DenseMass(mean.size, mean.copy(), covariance.copy(), max(_WEIGHT, 2 * mean.size))
    step = pm.NUTS(
        model=model, potential=mass, initial_point=point, logp_dlogp_func=function, **options
    )
    mass.rng = step.rng.spawn(1)[0]
    step.integrator = BoundedKicks(step.integrator, mass, np.arange(mean.size))
    return step


class Modes:
    """The modes of a model that a search finds from each of several points."""

    def __init__(self, model: pm.Model, points: Sequence[Point], scales: dict[str, float]) -> None:
        """`scales` guesses the posterior sd of each value variable."""
        self._model, self._point = model, {v.name: points[0][v.name] for v in model.value_vars}
        self._function = value_and_gradient(model, points[0])
        starts = [np.concatenate([p[name].ravel() for name in self._point]) for p in points]
        each = np.concatenate([np.full(x.size, scales[name]) for name, x in self._point.items()])
        self._normal = NormalAtMode(self._function._pytensor_function, starts, each, _WIDEST, 40)

    def start(self, rng: np.random.Generator) -> Point:
        sizes = [x.size for x in self._point.values()]
        parts = np.split(self._normal.around(rng), np.cumsum(sizes)[:-1])
        pairs = zip(self._point.items(), parts, strict=True)
        return {name: part.reshape(x.shape) for (name, x), part in pairs}

    def nuts(self, **options: Any) -> pm.NUTS:
        """Return NUTS with a dense mass matrix that starts from the highest mode's curvature."""
        normal = self._normal
        return dense_nuts(
            self._model, self._point, self._function, normal.mode, normal.covariance, **options
        )
