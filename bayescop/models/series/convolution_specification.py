"""A convolution AR with its options settled: its PyMC model, its draws and its predictions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescop import arithmetic
from bayescop.codec import UNSAVED
from bayescop.distributions import convolution_ar
from bayescop.distributions.by_family import BY_FAMILY
from bayescop.distributions.convolution_ar import (
    as_process,
    logistic_phi,
    unpack_process,
)
from bayescop.distributions.convolution_grid import grid_measures, grid_problems
from bayescop.distributions.convolution_recipe import OnQuantiles
from bayescop.distributions.independence import Independence
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc import independence
from bayescop.mcmc.by_numpy import BUILDING, NumpyFunction
from bayescop.mcmc.chains import Chains, as_dataset
from bayescop.mcmc.dense_nuts import Modes
from bayescop.mcmc.diagnostics import Convergence, describe
from bayescop.mcmc.draws import Start, flat
from bayescop.mcmc.run import Run
from bayescop.models.base.model import Priors
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.sampling import MOST_CELLS, build_model
from bayescop.models.edges import family_prior
from bayescop.models.series import convolution_priors
from bayescop.models.series.convolution_sampler import Posterior, prepare
from bayescop.numerics.families import registry
from bayescop.numerics.families.base import Family
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior, check_keys, parameter_prior

_CHECKED_DRAWS = 10
_MOST_DRAWS = 250
"""Paths come from this many posterior draws at most, since each needs its own recursion."""
_TUNE = 20
"""The own chains start at draws of a rough posterior, and learn nothing more."""


def family_of(name: str) -> Family:
    return registry.decode(registry.encode(name))[0]


def _reads(name: str) -> list[str]:
    """Return a family's parameters."""
    return [registry.PARAMETERS[column] for column in registry.columns(family_of(name))]


@dataclass(frozen=True)
class SeriesModel(SingleSeries):
    """Without `y0`, the first value is the start. `priors` has those that are not the defaults."""

    family: str
    phi: str
    innovation: str
    martingale: bool
    y0: float | None
    resolution: int
    priors: dict[str, Prior]
    candidates: dict[str, float] = field(default_factory=dict)
    """If the family is sampled, each one's prior probability. `family` is then the first."""
    window: bool = False
    """False in a saved fit whose likelihood came from the quantiles alone. Its model keeps that."""
    _functions: dict = field(default_factory=dict, repr=False, compare=False, metadata=UNSAVED)
    _sampled: dict = field(default_factory=dict, repr=False, compare=False, metadata=UNSAVED)
    """The steps' log-densities that the sampler has found, by the bytes of series and row."""

    kind, observed, tune, target_accept = "convolution_ar", "y", 250, 0.85
    least_growth = 1.3

    def with_priors(self, given: Priors) -> Self:
        choice = ["families"] if self.candidates else []
        choice += ["independence"] if "independence" in self.candidates else []
        given = check_keys(given, self._names + choice)
        own = {name: parameter_prior(name, given) for name in given if name not in choice}
        if not self.candidates:
            return replace(self, priors=own)
        odds = family_prior.family_probabilities(self._families, 1, given)[0].tolist()
        if not all(odds):
            raise InputError('priors["independence"] must be above 0 and below 1 for this model')
        return replace(self, priors=own, candidates=dict(zip(self._families, odds, strict=True)))

    def sized(self, posterior: xr.Dataset) -> Self:
        return replace(self, resolution=int(posterior.attrs.get("resolution", self.resolution)))

    @property
    def _families(self) -> list[str]:
        return list(self.candidates) or [self.family]

    @property
    def has_families(self) -> bool:  # type: ignore[override]
        return bool(self.candidates)

    @property
    def _names(self) -> list[str]:
        """The parameters that can have a prior."""
        copula = dict.fromkeys(name for family in self._families for name in _reads(family))
        persistence = {"logistic": ["lam", "mu"], "constant": ["phi"], "one": []}[self.phi]
        return [
            *copula,
            "sigma",
            *(["innovation_nu"] if self.innovation == "studentt" else []),
            *persistence,
        ]

    @property
    def _inputs(self) -> list[str]:
        """The posterior's variables that define the process."""
        return [
            "log_lam" if name == "lam" and name not in self.priors else name for name in self._names
        ]

    @property
    def _row(self) -> list[str]:
        """Those, after the number of the family if it is sampled."""
        return ["family", *self._inputs] if self.candidates else self._inputs

    @property
    def title(self) -> str:
        signs = ", random signs" if self.martingale else ""
        return f"convolution AR process ({' or '.join(self._families)} copula{signs})"

    def describe_priors(self) -> dict[str, str]:
        odds = ", ".join(f"{name} {p:.3g}" for name, p in self.candidates.items())
        return ({"family": odds} if odds else {}) | {
            name: str(self.priors.get(name, convolution_priors.DESCRIPTIONS[name]))
            for name in self._names
        }

    def series(self, margins: Margins) -> np.ndarray:
        """Return y_0 to y_T."""
        return margins.values[:, 0] if self.y0 is None else np.r_[self.y0, margins.values[:, 0]]

    def _arguments(self, name: str, values: Mapping[str, Tensor]) -> dict[str, Any]:
        """Return those of `ConvolutionAR` under a family, but for the start and the length."""
        (family, rotation), copula = registry.decode(registry.encode(name)), Independence.dist()
        if _reads(name):
            row = (values[key] for key in _reads(name))
            copula = BY_FAMILY[family.name]._dist(None, *row, rotation=rotation)
        innovation, phi = pm.Normal.dist(0.0, values["sigma"]), values.get("phi")
        if self.innovation == "studentt":
            innovation = pm.StudentT.dist(values["innovation_nu"], mu=0.0, sigma=values["sigma"])
        if "lam" in values:
            phi = logistic_phi(values["lam"], values["mu"])
        elif "log_lam" in values:
            phi = convolution_priors.sigmoid_phi(values["log_lam"], values["mu"])
        if callable(phi) and not self.window:
            phi = OnQuantiles(phi)
        options = {"martingale": self.martingale, "resolution": self.resolution}
        return {"copula": copula, "innovation": innovation, "phi": phi, **options}

    def build(self, margins: Margins) -> None:
        y, names = self.series(margins), self._families
        pm.modelcontext(None).add_coord("step", np.arange(len(margins.values))[1 - len(y) :])
        chosen, dependent = None, 1.0
        if self.candidates:
            chosen = pt.eye(len(names))[pm.Categorical("family", list(self.candidates.values()))]
            dependent = chosen @ np.array([float(bool(_reads(name))) for name in names])
        limits = family_of(self.family).tau_range
        values = convolution_priors.add_priors(self._names, self.priors, limits, dependent, y)
        each = [self._arguments(name, values) | {"y0": y[0]} for name in names]
        if chosen is None:
            convolution_ar.ConvolutionAR("y", **each[0], observed=y[1:], dims="step")
        else:
            rivals = [convolution_ar.ConvolutionAR.dist(**own, steps=len(y) - 1) for own in each]
            pm.Mixture("y", chosen, rivals, observed=y[1:], dims="step")

    def _posterior(self, model: pm.Model, margins: Margins) -> Posterior:
        y = self.series(margins)

        def likelihood(resolution: int, rough: bool, row: np.ndarray) -> tuple[np.ndarray, bool]:
            return replace(self, resolution=resolution)._log_densities(row, y, rough)

        return Posterior.of(model, self._row, likelihood, len(self._families))

    def own_chains(self, margins: Margins, run: Run, rng: np.random.Generator) -> Chains:
        posterior = self._posterior(build_model(self, margins, ["y"]), margins)
        proposals, coarse, resolution = prepare(posterior, self.resolution, run.map, rng)
        targets, screens = posterior.targets(resolution), posterior.screens(coarse, resolution)
        sampled = self._sampled.setdefault(self.series(margins).tobytes(), {})

        def records(rng: np.random.Generator) -> Iterator[dict[str, Any]]:
            for value, rate in independence.chain(targets, proposals, rng, screens):
                row, lp = value.extra, value.log_density
                if len(sampled) * len(margins.values) < MOST_CELLS:
                    sampled[self._as_reported_row(row).tobytes()] = value.terms
                yield {"row": row, "lp": lp, "acceptance_rate": rate, "diverging": False}

        def labelled(found: dict[str, np.ndarray]) -> tuple[xr.Dataset, xr.Dataset]:
            arrays = dict(zip(self._row, np.moveaxis(found.pop("row"), -1, 0), strict=True))
            if self.candidates:
                arrays["family"] = arrays["family"].astype(np.int64)
            return as_dataset(arrays, {}).assign_attrs(resolution=resolution), as_dataset(found, {})

        tune = _TUNE if run.tune is None else run.tune
        return Chains(list(map(records, rng.spawn(run.chains))), tune, labelled)

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        posterior = self._posterior(model, margins)
        proposals, _, resolution = prepare(posterior, self.resolution, map, rng)
        if resolution > self.resolution:
            raise InputError(
                f"the grid is too coarse for this series, and nuts_sampler does not refine it: set "
                f"resolution={resolution}, or leave nuts_sampler out"
            )
        names, starts = [x.name for x in model.continuous_value_vars], list[Start]()
        for k in rng.choice(len(proposals), chains, p=independence.probabilities(proposals)):
            start = dict(zip(names, map(np.array, proposals[k].resampled(1, rng)[0]), strict=True))
            starts.append(start | ({"family": np.array(k)} if self.candidates else {}))
        if self.candidates:
            return starts, []
        scales = dict(zip(names, proposals[0].resampled(400, rng).std(axis=0), strict=True))
        return starts, [Modes(model, starts[:1], scales).nuts(**nuts)]

    def budget(self, margins: Margins) -> int:
        return 8000

    def kept(self, model: pm.Model) -> list[str]:
        return self._row

    def _function(
        self, name: str, inputs: list, build: Callable, linker: Callable = NumpyFunction
    ) -> Callable:
        """Return a function of a row, y_0 and `inputs`; `build` gets the ``.dist()``."""

        def call(row: np.ndarray, *arguments: Any) -> Any:
            family = self._families[int(row[0]) if self.candidates else 0]
            with BUILDING:
                if (key := (name, family, self.resolution)) not in self._functions:
                    values, y0 = {x: pt.dscalar(x) for x in self._inputs}, pt.dscalar()
                    own, given = self._arguments(family, values), [kind() for kind in inputs]
                    dist = convolution_ar.ConvolutionAR.dist(**own, y0=y0, steps=1)
                    outputs = build(dist, *given)
                    self._functions[key] = linker([*values.values(), y0, *given], outputs)
            return self._functions[key](*row[bool(self.candidates) :], *arguments)

        return call

    def _paths_function(self, name: str, inputs: list, build: Callable) -> Callable:
        """A loop over the steps is slow unless it is compiled."""
        linker = partial(arithmetic.function, on_unused_input="ignore")
        return self._function(name, inputs, build, linker)

    def _log_densities(
        self, row: np.ndarray, y: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        """Return them, and whether they are `rough`."""

        def build(dist: Tensor, y: Tensor, rough: Tensor) -> list[Tensor]:
            process = replace(as_process(dist), rough=rough)
            return [process.log_densities(y), process.steps_saved(y)]

        function = self._function("logp", [pt.dvector, pt.lscalar], build)
        terms, saved = function(row, y[0], y[1:], np.int64(rough))
        return terms, bool(saved)

    def _draws(self, posterior: xr.Dataset) -> np.ndarray:
        return np.stack([flat(posterior[name]) for name in self._row], axis=-1, dtype=float)

    def from_prior(self, draws: xr.Dataset, margins: Margins, rng: Any) -> xr.Dataset:
        return self._as_reported(draws)

    def _reported_tau(self, tau: Any, family: Any) -> Any:
        """Return the copula's own tau, for families by their numbers."""
        negative = np.array([name.endswith(("90", "270")) for name in self._families])[family]
        dependent = np.array([bool(_reads(name)) for name in self._families])[family]
        return np.where(dependent, np.where(negative, -abs(tau), tau), 0.0)

    def _as_reported_row(self, row: np.ndarray) -> np.ndarray:
        if "tau" not in self._row:
            return row
        row, k = row.copy(), self._row.index("tau")
        row[k] = self._reported_tau(row[k], int(row[0]) if self.candidates else 0)
        return row

    def _as_reported(self, draws: xr.Dataset) -> xr.Dataset:
        if "log_lam" in draws:
            with np.errstate(over="ignore"):
                draws = draws.assign(lam=np.exp(draws["log_lam"]))
        if "tau" in draws:
            tau = self._reported_tau(draws["tau"].to_numpy(), np.asarray(draws.get("family", 0)))
            draws = draws.assign(tau=draws["tau"].copy(data=tau))
        return draws

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        if "tau" not in (draws := self._as_reported(draws)):
            return draws
        y, rows = self.series(margins), self._draws(draws)
        measures = self.sized(draws)._function(
            "grid", [pt.dvector], lambda dist, y: grid_measures(*unpack_process(dist), y)
        )
        chosen = np.linspace(0, len(rows) - 1, _CHECKED_DRAWS).astype(int)
        error, score = np.max([measures(row, y[0], y[1:]) for row in rows[chosen]], axis=0)
        return draws.assign_attrs(grid_error=error, largest_score=score)

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        missing = set(self._names) - set(self.priors)
        return posterior.assign(
            convolution_priors.sampled(missing, posterior, self.series(margins))
        )

    def observed_part(self, data: xr.DataArray) -> xr.DataArray:
        values = data.isel(variable=0, row=slice(int(self.y0 is None), None))
        return values.reset_coords(drop=True).rename(row="step")

    def problems(self, posterior: xr.Dataset, diagnostics: Convergence) -> list[str]:
        error, score = (posterior.attrs.get(name, 0.0) for name in ("grid_error", "largest_score"))
        return grid_problems(error, score, self.sized(posterior).resolution)

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        y, own = self.series(margins), self.sized(posterior)
        rows, which = np.unique(self._draws(posterior), axis=0, return_inverse=True)
        sampled = self._sampled.get(y.tobytes(), {})
        found = [
            sampled[key] if (key := row.tobytes()) in sampled else own._log_densities(row, y)[0]
            for row in rows
        ]
        return np.array(found)[which.ravel()]

    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        longer = Margins(margins.kind, np.vstack([margins.values, values]))
        return self.log_likelihood(posterior, longer)[:, -len(values) :]

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        if not self.candidates:
            return posterior[self._inputs]
        numbers = xr.DataArray(range(len(self._families)), {"candidate": self._families})
        return posterior[self._inputs].assign(family=posterior["family"] == numbers)

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        listed = np.array(list(map(registry.encode, self._families)))
        codes = listed[choices := flat(posterior["family"])]
        if rotations:
            flips = registry.TURNS[listed]
            codes = codes + (flips[choices] & (flat(posterior["tau"]) < 0))
            listed = np.union1d(listed, listed + flips)
        table = {registry.label(code): np.mean(codes == code) for code in listed}
        return pd.DataFrame(table, ["level, innovation"]).rename_axis(columns="family")

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        names = list(dict.fromkeys(self._names + self._inputs))
        with np.errstate(over="ignore", invalid="ignore"):
            table = pd.concat([describe(posterior[name], prob) for name in names])
        table = table.set_axis(pd.Index(names, name="parameter"))
        # Under a family without it, a shape follows its prior.
        for name in set(names) & set(registry.PARAMETERS[1:]) if self.candidates else ():
            readers = [k for k, family in enumerate(self._families) if name in _reads(family)]
            own = pd.Series(flat(posterior[name])[np.isin(flat(posterior["family"]), readers)])
            ends = own.quantile([(1 - prob) / 2, (1 + prob) / 2])
            table.loc[name, ["mean", "sd", "lower", "upper"]] = own.mean(), own.std(ddof=0), *ends
        return table

    def _paths(
        self,
        function: Callable,
        posterior: xr.Dataset,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> np.ndarray:
        rows = rng.permutation(self._draws(posterior))[: min(shape[0], _MOST_DRAWS)]
        size = (2, -(-shape[0] // len(rows)), shape[1])
        paths = np.stack([function(row, rng.logistic(size=size)) for row in rows], axis=1)
        return paths.reshape(-1, shape[1])[: shape[0]]

    def replicate(
        self, posterior: xr.Dataset, margins: Margins, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        y = self.series(margins)
        function = partial(self.sized(posterior)._from_start, y)
        paths = self._paths(function, posterior, (count, len(y) - 1), rng)
        return paths if self.y0 is not None else np.column_stack([np.full(count, y[0]), paths])

    def _from_start(self, y: np.ndarray, draw: np.ndarray, noise: np.ndarray) -> np.ndarray:
        function = self._paths_function(
            "paths",
            [pt.dtensor3, pt.dvector],
            lambda dist, w, y: as_process(dist).paths(w[0], w[1], near=y),
        )
        return function(draw, y[0], noise, y[1:])

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        y, draws, own = self.series(margins), self._draws(posterior), self.sized(posterior)
        tables = np.tile(margins.values, (len(draws), 1, 1))
        for table, draw in zip(tables, draws, strict=True):
            noise = rng.logistic(size=(2, 1, len(y) - 1))
            table[1 - len(y) :, 0] = own._from_start(y, draw, noise)[0]
        return {"data": tables}

    def continued(
        self,
        posterior: xr.Dataset,
        margins: Margins,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        y, function = (
            self.series(margins),
            self.sized(posterior)._paths_function(
                "forecast",
                [pt.dtensor3, pt.dvector],
                lambda dist, w, y: as_process(dist).paths(w[0], w[1], y),
            ),
        )
        return self._paths(
            lambda row, w: function(row, y[0], w, y[1:]), posterior, (count, steps), rng
        )
