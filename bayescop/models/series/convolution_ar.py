"""The model of one series as a convolution autoregressive process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayescop.codec import UNSAVED
from bayescop.distributions import convolution_ar
from bayescop.distributions.by_family import BY_FAMILY
from bayescop.distributions.convolution_ar import (
    as_process,
    logistic_phi,
    unpack_process,
)
from bayescop.distributions.convolution_grid import grid_measures, grid_problems
from bayescop.distributions.independence import Independence
from bayescop.errors import InputError, check_choice
from bayescop.margins.empirical import Margins
from bayescop.mcmc.dense_nuts import Modes
from bayescop.mcmc.diagnostics import Convergence, describe
from bayescop.mcmc.draws import Start, flat
from bayescop.models.base.columns import one_family
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.shared_options import Families, families_option
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import OWN_MARGINS
from bayescop.models.series import convolution_priors
from bayescop.numerics.families import registry
from bayescop.numerics.families.base import Family
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior, check_keys, parameter_prior

_CHECKED_DRAWS = 10
_MOST_DRAWS = 250
"""Paths come from this many posterior draws at most, since each needs its own recursion."""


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
    _functions: dict = field(default_factory=dict, repr=False, compare=False, metadata=UNSAVED)

    kind, observed, tune, target_accept = "convolution_ar", "y", 250, 0.85

    def with_priors(self, given: Priors) -> Self:
        given = check_keys(given, self._names)
        return replace(self, priors={name: parameter_prior(name, given) for name in given})

    @property
    def _family(self) -> Family:
        return registry.decode(registry.encode(self.family))[0]

    @property
    def _names(self) -> list[str]:
        """The parameters that can have a prior."""
        copula = [registry.PARAMETERS[column] for column in registry.columns(self._family)]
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
    def title(self) -> str:
        signs = ", random signs" if self.martingale else ""
        return f"convolution AR process ({self.family} copula{signs})"

    def describe_priors(self) -> dict[str, str]:
        return {
            name: str(self.priors.get(name, convolution_priors.DESCRIPTIONS[name]))
            for name in self._names
        }

    def series(self, margins: Margins) -> np.ndarray:
        """Return y_0 to y_T."""
        return margins.values[:, 0] if self.y0 is None else np.r_[self.y0, margins.values[:, 0]]

    def _arguments(self, values: Mapping[str, Tensor]) -> dict[str, Any]:
        """Return those of `ConvolutionAR`, but for the start and the length."""
        (family, rotation), copula = (
            registry.decode(registry.encode(self.family)),
            Independence.dist(),
        )
        if "tau" in values:
            row = (values[name] for name in ("tau", *family.shapes))
            copula = BY_FAMILY[family.name]._dist(None, *row, rotation=rotation)
        innovation, phi = pm.Normal.dist(0.0, values["sigma"]), values.get("phi")
        if self.innovation == "studentt":
            innovation = pm.StudentT.dist(values["innovation_nu"], mu=0.0, sigma=values["sigma"])
        if "lam" in values:
            phi = logistic_phi(values["lam"], values["mu"])
        elif "log_lam" in values:
            phi = convolution_priors.sigmoid_phi(values["log_lam"], values["mu"])
        options = {"martingale": self.martingale, "resolution": self.resolution}
        return {"copula": copula, "innovation": innovation, "phi": phi, **options}

    def build(self, margins: Margins) -> None:
        y = self.series(margins)
        values = convolution_priors.add_priors(self._names, self.priors, self._family, y)
        pm.modelcontext(None).add_coord("step", np.arange(len(margins.values))[1 - len(y) :])
        convolution_ar.ConvolutionAR(
            "y", **self._arguments(values), y0=y[0], observed=y[1:], dims="step"
        )

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        modes = Modes(model, *convolution_priors.guesses(model))
        # Only a likelihood that the grid leaves rough needs longer trees, and then they cost hours.
        step = modes.nuts(max_treedepth=6, early_max_treedepth=4, **nuts)
        # nutpie would save little of so costly a gradient, and it tunes on that rough gradient.
        step.frame = None
        return [modes.start(rng) for _ in range(chains)], [step]

    def kept(self, model: pm.Model) -> list[str]:
        return self._inputs

    def _compiled(self, name: str, inputs: list, build: Callable[..., Any]) -> Callable:
        """Return a function of a draw's values, y_0 and `inputs`; `build` gets the ``.dist()``."""
        if name not in self._functions:
            values, y0 = {key: pt.dscalar(key) for key in self._inputs}, pt.dscalar()
            outputs = build(
                convolution_ar.ConvolutionAR.dist(**self._arguments(values), y0=y0, steps=1),
                *inputs,
            )
            self._functions[name] = pytensor.function(
                [*values.values(), y0, *inputs], outputs, on_unused_input="ignore"
            )
        return self._functions[name]

    def _draws(self, posterior: xr.Dataset) -> np.ndarray:
        return np.stack([flat(posterior[name]) for name in self._inputs], axis=-1)

    def from_prior(self, draws: xr.Dataset, margins: Margins, rng: Any) -> xr.Dataset:
        return self._as_reported(draws)

    def _as_reported(self, draws: xr.Dataset) -> xr.Dataset:
        if "log_lam" in draws:
            with np.errstate(over="ignore"):
                draws = draws.assign(lam=np.exp(draws["log_lam"]))
        if "tau" in draws and self.family.endswith(("90", "270")):
            draws = draws.assign(tau=-abs(draws["tau"]))
        return draws

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        if "tau" not in (draws := self._as_reported(draws)):
            return draws
        y, values = self.series(margins), self._draws(draws)
        measures = self._compiled(
            "grid", [pt.dvector()], lambda dist, y: grid_measures(*unpack_process(dist), y)
        )
        chosen = np.linspace(0, len(values) - 1, _CHECKED_DRAWS).astype(int)
        error, score = np.max([measures(*row, y[0], y[1:]) for row in values[chosen]], axis=0)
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
        return grid_problems(error, score, self.resolution)

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        y = self.series(margins)
        function = self._compiled(
            "logp", [pt.dvector()], lambda dist, y: as_process(dist).log_densities(y)
        )
        return np.array([function(*row, y[0], y[1:]) for row in self._draws(posterior)])

    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        longer = Margins(margins.kind, np.vstack([margins.values, values]))
        return self.log_likelihood(posterior, longer)[:, -len(values) :]

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[self._inputs]

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        names = list(dict.fromkeys(self._names + self._inputs))
        with np.errstate(over="ignore", invalid="ignore"):
            table = pd.concat([describe(posterior[name], prob) for name in names])
        return table.set_axis(pd.Index(names, name="parameter"))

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
        paths = self._paths(partial(self._from_start, y[0]), posterior, (count, len(y) - 1), rng)
        return paths if self.y0 is not None else np.column_stack([np.full(count, y[0]), paths])

    def _from_start(self, y0: float, draw: np.ndarray, noise: np.ndarray) -> np.ndarray:
        function = self._compiled(
            "paths", [pt.dtensor3()], lambda dist, w: as_process(dist).paths(w[0], w[1])
        )
        return function(*draw, y0, noise)

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        y, draws = self.series(margins), self._draws(posterior)
        tables = np.tile(margins.values, (len(draws), 1, 1))
        for table, draw in zip(tables, draws, strict=True):
            noise = rng.logistic(size=(2, 1, len(y) - 1))
            table[1 - len(y) :, 0] = self._from_start(y[0], draw, noise)[0]
        return {"data": tables}

    def continued(
        self,
        posterior: xr.Dataset,
        margins: Margins,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        y, inputs = self.series(margins), [pt.dtensor3(), pt.dvector()]
        function = self._compiled(
            "forecast",
            inputs,
            lambda dist, w, y: as_process(dist).paths(w[0], w[1], y[-1], y.shape[0]),
        )
        return self._paths(
            lambda row, w: function(*row, y[0], w, y[1:]), posterior, (count, steps), rng
        )


@dataclass(frozen=True, kw_only=True)
class ConvolutionAR(Model, name="convolution_ar"):
    r"""An autoregression of one series, whose innovation depends on the level through a copula.

    .. math:: Y_t = \phi(Y_{t-1}) Y_{t-1} + e_t, \qquad (F_{t-1}(Y_{t-1}), F_e(e_t)) \sim C

    Priors: ``"tau"`` is uniform on the family's range. ``"sigma"`` is log-normal around the sd of
    the changes, and a constant ``"phi"`` is Normal(0.5, 1). Those of ``"lam"`` and ``"mu"`` follow
    the series' scale, and the report states them.

    Parameters
    ----------
    families : str
        The one copula of level and innovation.
    phi : {"logistic", "constant", "one"}
        The persistence. The logistic one is 1 / (1 + lam exp(-mu y)).
    innovation : {"normal", "studentt"}
    martingale : bool
        Whether the innovations get a random sign.
    y0 : float, optional
        The value before the series. By default its first value is the start, and is not modelled.
    resolution : int
        Of the grid, from 1 to 8; see `bc.ConvolutionAR`.

    Examples
    --------
    >>> bc.fit(series, bc.models.ConvolutionAR(families="frank", phi="one"))

    References
    ----------
    Cherubini and Gobbi (2013), *A Convolution-Based Autoregressive Process*.
    """

    families: Families = families_option("gaussian", "The copula of level and innovation")
    phi: Literal["logistic", "constant", "one"] = option(
        "logistic", "The persistence: logistic, constant or one"
    )
    innovation: Literal["normal", "studentt"] = option("normal", "normal or studentt")
    martingale: bool = option(False, "Whether the innovations get a random sign")
    y0: float | None = option(
        None, "The value before the series; by default its first is the start"
    )
    resolution: int = option(1, "Raise it if the grid is too coarse")

    supports = replace(
        OWN_MARGINS,
        columns=(1, 1),
        ordered=True,
        wrong_margins="a process has no option margins: they follow from its parameters",
    )

    def __post_init__(self) -> None:
        if np.size(self.families) != 1:
            raise InputError("a process has one family; fit each, and compare them with az.compare")
        one_family(self.families)
        check_choice("phi", self.phi, ("logistic", "constant", "one"))
        check_choice("innovation", self.innovation, ("normal", "studentt"))
        check_choice("martingale", self.martingale, (False, True))
        check_choice("resolution", self.resolution, range(1, 9))
        y0 = self.y0
        if y0 is not None and not (isinstance(y0, int | float | np.number) and np.isfinite(y0)):
            raise InputError(f"y0 must be a finite number, not {y0!r}")

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        return SeriesModel(
            family=one_family(self.families),
            phi=self.phi,
            innovation=self.innovation,
            martingale=bool(self.martingale),
            y0=None if self.y0 is None else float(self.y0),
            resolution=int(self.resolution),
            priors={},
        ).with_priors(priors)
