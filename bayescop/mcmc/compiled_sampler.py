"""NUTS on a model that is compiled once and then sampled for one table after another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import graph_replace

from bayescop.mcmc.dense_nuts import dense_nuts
from bayescop.mcmc.draws import Start
from bayescop.mcmc.mode import NormalAtMode
from bayescop.mcmc.nuts import value_and_gradient
from bayescop.mcmc.run import Run
from bayescop.numerics.special.logs import Tensor

_TYPICAL_SD, _WIDEST, _ITERATIONS = 0.2, 10.0, 200
_STATS = {name: name for name in ("diverging", "step_size", "energy")} | {
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "lp": "model_logp",
    "acceptance_rate": "mean_tree_accept",
}
"""By ArviZ's names, PyMC's."""


class Tuning(NamedTuple):
    """The posterior's location and covariance on the sampler's scale, and NUTS's step size."""

    mean: np.ndarray
    covariance: np.ndarray
    step_size: Any = 0.5


class Raveled:
    """A model whose variables are all continuous, as functions of one vector on NUTS's scale."""

    def __init__(self, model: pm.Model) -> None:
        self.model, self.point = model, model.initial_point(0)
        self.point = {v.name: self.point[v.name] for v in model.value_vars}
        self.vector = pt.dvector()
        self._parts = dict(zip(model.value_vars, self._split(self.vector), strict=True))
        self._kept: Callable | None = None

    def _split(self, vector: Any) -> Iterator:
        end = 0
        for x in self.point.values():
            yield vector[end : end + x.size].reshape(x.shape) if x.ndim else vector[end]
            end += x.size

    def to_point(self, vector: np.ndarray) -> Start:
        return dict(zip(self.point, map(np.array, self._split(vector)), strict=True))

    def to_vector(self, start: Start | None = None) -> np.ndarray:
        point = self.point
        if start:
            point = make_initial_point_fn(model=self.model, overrides=start, jitter_rvs=set())(0)
        return np.concatenate([np.ravel(point[name]) for name in self.point])

    def of_vector(self, graphs: Sequence[Tensor]) -> list[Tensor]:
        parts = {v: pt.specify_shape(x, v.type.shape) for v, x in self._parts.items()}
        return graph_replace(self.model.replace_rvs_by_values(graphs), parts, strict=False)

    def variables(self, vectors: np.ndarray) -> xr.Dataset:
        """Return the free variables and the deterministics, from vectors by chain and draw."""
        model, shape = self.model, vectors.shape[:2]
        named = [*model.free_RVs, *model.deterministics]
        if self._kept is None:
            self._kept = compile_graph([self.vector], self.of_vector(named))
        found = zip(*map(self._kept, vectors.reshape(-1, vectors.shape[-1])), strict=True)
        dataset = xr.Dataset(coords={"chain": range(shape[0]), "draw": range(shape[1])})
        for rv, values in zip(named, map(np.array, found), strict=True):
            dims = model.named_vars_to_dims.get(rv.name) or [
                f"{rv.name}_dim_{k}" for k in range(rv.ndim)
            ]
            dataset[rv.name] = ("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:])
            dataset.coords.update(
                {dim: list(model.coords[dim]) for dim in dims if dim in model.coords}
            )
        return dataset


def normal_at_mode(function: Callable, start: np.ndarray) -> NormalAtMode:
    return NormalAtMode(function, [start], np.full(start.size, _TYPICAL_SD), _WIDEST, _ITERATIONS)


class CompiledSampler(Raveled):
    """`data` are the shared variables that `use` fills."""

    def __init__(self, model: pm.Model, data: Sequence[Any]) -> None:
        super().__init__(model)
        self._data, self._function = data, value_and_gradient(model, self.point)

    def use(self, *values: np.ndarray) -> None:
        for variable, value in zip(self._data, values, strict=True):
            variable.set_value(np.array(value, order="C"))

    def at_mode(self, start: Start | None = None) -> Tuning:
        normal = normal_at_mode(self._function._pytensor_function, self.to_vector(start))
        return Tuning(normal.mode, normal.covariance)

    def _chain(self, tuning: Tuning, tune: int, accept: float, rng: Any) -> Iterator[dict]:
        size, root = tuning.mean.size, np.linalg.cholesky(tuning.covariance)
        step = dense_nuts(
            self.model,
            self.point,
            self._function,
            tuning.mean,
            tuning.covariance,
            step_scale=float(tuning.step_size) * size**0.25,
            target_accept=accept,
            rng=rng.spawn(1)[0],
        )
        offset = root @ rng.normal(size=size)
        while not np.isfinite(self._function._pytensor_function(tuning.mean + offset)[0]):
            if abs(offset := offset / 2).max() < 1e-9:
                break
        point = self.to_point(tuning.mean + offset)
        while True:
            if step.iter_count == tune:
                step.stop_tuning()
            point, (stats,) = step.step(point)
            vector = np.concatenate([np.ravel(point[name]) for name in self.point])
            yield {"vector": vector} | {name: stats[own] for name, own in _STATS.items()}

    def sample(
        self, tuning: Tuning, run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset, Tuning]:
        """Return the draws, the sampler's statistics, and a tuning for a similar table."""
        assert run.tune is not None
        assert run.target_accept is not None
        chains = [
            self._chain(tuning, run.tune, run.target_accept, own) for own in rng.spawn(run.chains)
        ]
        found = replace(run, cores=1).collect(chains, run.tune)
        vectors, size = found["vector"].reshape(-1, tuning.mean.size), tuning.mean.size
        centred, weight = vectors - vectors.mean(axis=0), 5 * size
        covariance = (centred.T @ centred + weight * tuning.covariance) / (len(vectors) + weight)
        draws = self.variables(found["vector"])
        stats = xr.Dataset({name: (("chain", "draw"), found[name]) for name in _STATS})
        step_size = found["step_size"][:, -1].mean()
        return (
            draws,
            stats.assign_coords(chain=draws["chain"], draw=draws["draw"]),
            Tuning(vectors.mean(axis=0), covariance, step_size),
        )
