"""NUTS for a few correlated parameters whose gradient is dear, tuned from their modes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from scipy.optimize import minimize
from scipy.special import softmax

from bayescop.inference.nuts import BoundedKicks, value_and_gradient

Point = dict[str, np.ndarray]

_WIDEST = 10.0
"""In units of the guessed scales."""
_WEIGHT = 50
_TEMPERATURE = 3.0
_FAILED = 1e100


class _DenseMass(QuadPotentialFullAdapt):
    @property
    def variance(self) -> np.ndarray:
        return np.diag(self._cov)


class Modes:
    """The modes of a model of scalars that a search finds from each of several points."""

    def __init__(self, model: pm.Model, points: Sequence[Point], scales: dict[str, float]) -> None:
        """`scales` guesses the posterior sd of each value variable."""
        self._model, self._point = model, points[0]
        self._function, self._names = (
            value_and_gradient(model, points[0]),
            [v.name for v in model.value_vars],
        )
        self._scales = np.array([scales[name] for name in self._names])
        options = {"maxiter": 40, "gtol": 0.05}
        starts = (
            np.array([[point[name] for name in self._names] for point in points]) / self._scales
        )
        found = [minimize(self._loss, start, jac=True, options=options) for start in starts]
        self._modes, self._heights = [f.x for f in found], -np.array([f.fun for f in found])
        best, steps = self._modes[self._heights.argmax()], 0.02 * np.eye(len(scales))
        hessian = (
            np.array([self._loss(best + h)[1] - self._loss(best - h)[1] for h in steps]) / 0.04
        )
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        self._root = axes / np.sqrt(np.maximum(abs(curvatures), _WIDEST**-2))

    def _loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._function._pytensor_function(self._scales * x)
        if not np.isfinite(value + gradient.sum()):
            return _FAILED, np.zeros_like(x)
        return -float(value), -self._scales * gradient

    def start(self, rng: np.random.Generator) -> Point:
        """Return a point around a mode that is not far below the highest."""
        mode = self._modes[rng.choice(len(self._modes), p=softmax(self._heights / _TEMPERATURE))]
        step, floor = self._root @ rng.normal(size=mode.size), self._loss(mode)[0] + 5 * mode.size
        while self._loss(mode + step)[0] > floor:
            step /= 2
        return dict(zip(self._names, map(np.array, self._scales * (mode + step)), strict=True))

    def nuts(self, **options: Any) -> pm.NUTS:
        """Return NUTS with a dense mass matrix that starts from the highest mode's curvature."""
        root, mode = (
            self._scales[:, None] * self._root,
            self._scales * self._modes[self._heights.argmax()],
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*experimental")
            mass = _DenseMass(mode.size, mode, root @ root.T, _WEIGHT)
        step = pm.NUTS(
            model=self._model,
            potential=mass,
            initial_point=self._point,
            logp_dlogp_func=self._function,
            **options,
        )
        step.integrator = BoundedKicks(step.integrator, mass, np.arange(mode.size))
        return step
