"""The GARCH or MEM margins of one table: fitted alone, in a model, and draw by draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import expit

from bayescop.distributions.garch import early_size
from bayescop.margins.empirical import Margins
from bayescop.margins.filter_form import FilterForm
from bayescop.mcmc.compiled_sampler import CompiledSampler, Tuning
from bayescop.mcmc.draws import Start
from bayescop.mcmc.reusable import as_input
from bayescop.mcmc.run import Run
from bayescop.numerics.special.logs import Tensor

_LOGITS = -700.0, 36.0
"""Beyond these, a probability rounds to 0 or 1."""


@lru_cache(8)
def _alone(form: FilterForm, rows: int, d: int) -> CompiledSampler:
    table, initial = as_input(np.ones((rows, d))), as_input(np.ones(d))
    with pm.Model(coords={"row": range(rows), "variable": range(d)}, model=None) as model:
        values = pm.Deterministic("margin", form.register(d))
        model.register_rv(form.dist(values, initial, None, rows), "y", observed=table)
    return CompiledSampler(model, [table, initial])


def together(stats: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the statistics of the last of several runs, with the divergences of all.

    The runs are independent, so their log-densities and their energies add up.
    """
    sums = {
        name: sum(own[name] for own in stats if name in own)
        for name in ("lp", "energy")
        if any(name in own for own in stats)
    }
    return stats[-1].assign(sums | {"diverging": sum(own["diverging"] for own in stats) > 0})


@dataclass(frozen=True)
class Filters:
    """A draw's parameters are one vector on the data's scale, in the order of `labels`."""

    form: FilterForm
    names: tuple[str, ...]
    centres: tuple[float, ...]
    scales: tuple[float, ...]
    initial: tuple[float, ...]

    @classmethod
    def of(cls, form: FilterForm, names: Sequence[str], values: np.ndarray) -> Self:
        means, garch = values.mean(axis=0), form.kind == "garch"
        own = means * garch, values.std(axis=0) if garch else means, early_size(values, garch)
        return cls(form, tuple(names), *(tuple(x.tolist()) for x in own))

    @property
    def labels(self) -> list[str]:
        return self.form.labels(self.names)

    @property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.form.units(np.array(self.centres), np.array(self.scales))

    def _each_alone(self, values: np.ndarray) -> Iterator[CompiledSampler]:
        """Yield the one compiled model, filled with each standardised series in turn."""
        table = (values - self.centres) / self.scales
        initial = self.initial / np.power(self.scales, 2 if self.form.kind == "garch" else 1)
        d = len(self.names)
        for columns in np.split(np.arange(d), 1 if self.form.spillover else d):
            model = _alone(self.form, len(values), len(columns))
            model.use(table[:, columns], initial[columns])
            yield model

    def _joined(self, parts: Sequence[xr.Dataset]) -> dict[str, np.ndarray]:
        """Return each variable by chain, draw and series; the parameters as vectors."""
        found = {str(x): np.concatenate([part[x] for part in parts], axis=2) for x in parts[0]}
        offsets, factors = self._units
        margin = offsets + factors * found["margin"]
        return found | {"margin": margin.reshape(*margin.shape[:2], -1)}

    def modes(self, values: np.ndarray) -> list[Tuning]:
        return [model.at_mode() for model in self._each_alone(values)]

    def near(self, values: np.ndarray, tunings: Sequence[Tuning], rng: Any = None) -> Start:
        """Return the variables at the tunings' means, or with a generator around these."""
        vectors = [x.mean if rng is None else rng.multivariate_normal(*x) for x in tunings]
        each = zip(self._each_alone(values), vectors, strict=True)
        found = self._joined([model.variables(x[None, None]) for model, x in each])
        return {name: x[0, 0] for name, x in found.items()}

    def sample_alone(
        self, values: np.ndarray, tunings: Sequence[Tuning], run: Run, rng: np.random.Generator
    ) -> tuple[xr.DataArray, xr.Dataset, list[Tuning]]:
        """Return `CompiledSampler.sample`'s results for all series, as if they were independent."""
        run, found = replace(run, target_accept=run.target_accept or 0.95), []
        for model, tuning in zip(self._each_alone(values), tunings, strict=True):
            found.append(model.sample(tuning, run, rng))
            if found[-1][1]["diverging"].size < run.chains * run.draws:
                raise KeyboardInterrupt
        draws, stats, tuned = zip(*found, strict=True)
        coords = {**stats[0].coords, "parameter": self.labels}
        margin = xr.DataArray(self._joined(draws)["margin"], coords, ("chain", "draw", "parameter"))
        return margin, together(stats), list(tuned)

    def observe(self, values: np.ndarray, copula: Tensor) -> None:
        """Add the priors, and the data as the variable y, to the current model."""
        model = pm.modelcontext(None)
        model.add_coord("parameter", self.labels)
        offsets, factors, initial = map(as_input, (*self._units, self.initial))
        matrix = offsets + factors * self.form.register(len(self.names))
        pm.Deterministic("margin", matrix.ravel(), dims="parameter")
        dist = self.form.dist(matrix, initial, copula, len(values))
        model.register_rv(dist, "y", observed=values, dims=("row", "variable"))

    def free_variables(self, draws: np.ndarray) -> xr.Dataset:
        """Invert `observe`, for parameters by chain and draw."""
        offsets, factors = self._units
        standardised = (draws.reshape(*draws.shape[:2], *offsets.shape) - offsets) / factors
        return self.form.free_variables(standardised)

    def _call(self, name: str, draw: np.ndarray, *tables: np.ndarray) -> np.ndarray:
        d = len(self.names)
        return self.form.function(name, d)(draw.reshape(d, -1), np.array(self.initial), *tables)

    def cells(self, draw: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return four tables: the log-densities, the logits, the locations and the scales."""
        return self._call("cells", draw, values)

    def residuals(self, draw: np.ndarray, values: np.ndarray) -> Margins:
        logits = np.clip(self.cells(draw, values)[1], *_LOGITS)
        return Margins("uniform", expit(logits))

    def innovations(self, draw: np.ndarray, logits: np.ndarray) -> np.ndarray:
        return self._call("innovations", draw, logits.reshape(-1, len(self.names))).reshape(
            logits.shape
        )

    def paths(self, draw: np.ndarray, history: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Return the values that follow `history`, for logits by path, step and series."""
        return self._call("paths", draw, history, self.innovations(draw, logits))
