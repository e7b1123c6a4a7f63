"""NUTS on a model that is compiled once and then sampled for one table after another."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from bayescop.mcmc import with_nutpie
from bayescop.mcmc.chains import as_dataset
from bayescop.mcmc.mode import NormalAtMode
from bayescop.mcmc.raveled import LogDensity, Raveled, Variables
from bayescop.mcmc.run import Run
from bayescop.mcmc.with_nutpie import Frame

_TYPICAL_SD, _WIDEST, _ITERATIONS = 0.2, 10.0, 200


class Tuning(NamedTuple):
    """The posterior's location and covariance on the sampler's scale."""

    mean: np.ndarray
    covariance: np.ndarray


def normal_at_mode(function: Callable, start: np.ndarray) -> NormalAtMode:
    return NormalAtMode(function, [start], np.full(start.size, _TYPICAL_SD), _WIDEST, _ITERATIONS)


class CompiledSampler:
    """All of the model's variables are continuous. `data` are the shared ones that `use` fills."""

    def __init__(self, model: pm.Model, data: Sequence[Any]) -> None:
        self._data, self._raveled = data, Raveled(model)
        self._density = LogDensity(self._raveled)
        self.variables = Variables(self._raveled).at

    def use(self, *values: np.ndarray) -> None:
        for variable, value in zip(self._data, values, strict=True):
            variable.set_value(np.array(value, order="C"))

    def at_mode(self) -> Tuning:
        normal = normal_at_mode(self._density, self._raveled.to_vector())
        return Tuning(normal.mode, normal.covariance)

    def _start(self, frame: Frame, rng: np.random.Generator) -> np.ndarray:
        x = rng.normal(size=self._raveled.to_vector().size)
        while not np.isfinite(self._density(frame.vector(x))[0]) and abs(x).max() > 1e-9:
            x /= 2
        return frame.vector(x)

    def sample(
        self, tuning: Tuning, run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset, Tuning]:
        """Return the draws, the sampler's statistics, and a tuning for a similar table."""
        frame, size = Frame.of(*tuning), tuning.mean.size
        starts = [self._start(frame, rng) for _ in range(run.chains)]
        found = with_nutpie.sample(self._density, np.array, frame, starts, run, rng)
        draws, vectors = self.variables(found["kept"]), found.pop("kept").reshape(-1, size)
        centred, weight = vectors - vectors.mean(axis=0), 5 * size
        covariance = (centred.T @ centred + weight * tuning.covariance) / (len(vectors) + weight)
        return draws, as_dataset(found, {}), Tuning(vectors.mean(axis=0), covariance)
