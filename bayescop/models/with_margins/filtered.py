"""GARCH or MEM margins under a copula, in one posterior or in two stages."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.codec import UNSAVED
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.margins.filters import Filters, together
from bayescop.margins.scales import NextScale, Scale
from bayescop.mcmc.chains import Source
from bayescop.mcmc.compiled_sampler import Tuning
from bayescop.mcmc.diagnostics import describe
from bayescop.mcmc.draws import Start, central_draw, flat
from bayescop.mcmc.from_modes import joint_sampler
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.process import Process
from bayescop.models.base.request import Request
from bayescop.models.base.sampling import build_model
from bayescop.models.base.specification import NOT_MODELLED
from bayescop.models.with_margins.specification import WithMargins


class FirstLook(NamedTuple):
    """The margins' own modes, and the copula's values under them."""

    tunings: list[Tuning]
    residuals: Margins

    @classmethod
    def of(cls, filters: Filters, values: np.ndarray) -> "FirstLook":
        tunings = filters.modes(values)
        return cls(tunings, filters.residuals(filters.near(values, tunings)["margin"], values))


@dataclass(frozen=True)
class FilteredModel(WithMargins, Process):
    copula: CopulaSpecification
    filters: Filters
    stages: int
    look: FirstLook | None = field(default=None, repr=False, compare=False, metadata=UNSAVED)

    kind, observed, target_accept = "filtered", "y", 0.9

    @property
    def _alone(self) -> bool:
        return not self.copula.has_parameters

    @property
    def title(self) -> str:
        own = self.filters.form.title
        return f"{self.copula.title} with {own} margins" if self.filters.names[1:] else own

    @property
    def approximation(self) -> str | None:
        if self.stages == 1 or self._alone:
            return None
        own = (
            "The copula was fitted in a second stage, to the residuals at the margins' modes, so "
            "its intervals leave out the uncertainty about the margins."
        )
        return " ".join(filter(None, [own, self.copula.approximation]))

    def describe_priors(self) -> dict[str, str]:
        own = self.filters.form.all_priors().items()
        return self.copula.describe_priors() | {f"standardised {k}": str(x) for k, x in own}

    def build(self, margins: Margins) -> None:
        self.filters.observe(margins.values, self.copula.copula(margins))

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        assert self.look is not None
        starts = self.copula.starts(self.look.residuals, chains, rng)
        for start in starts:
            start |= self.filters.near(margins.values, self.look.tunings, rng)
            del start["margin"]
        own = {name: 0.2 for name in starts[0] if name.startswith("margin_")}
        return joint_sampler(self.copula, model, starts, len(margins.values), own, rng, **nuts)

    def as_modelled(self) -> Self:
        if self.stages == 2 and not self._alone:
            raise InputError(NOT_MODELLED.format("a fit in two stages; see the option stages"))
        return replace(self, stages=1, copula=self.copula.as_modelled())

    def source(
        self, margins: Margins, model: Callable[[], pm.Model], run: Run, rng: np.random.Generator
    ) -> Source:
        if self.stages == 1 and (run.nuts_sampler or not self._alone):
            return super().source(margins, model, run, rng)
        assert self.look is not None
        (tunings, residuals), names = self.look, list(self.filters.names)
        second = cache(lambda: build_model(self.copula, residuals, names))
        copula = self.copula.source(residuals, second, run, rng)

        def both_stages(count: int) -> tuple[xr.Dataset, xr.Dataset]:
            first = replace(run, draws=count, tune=300 if run.tune is None else run.tune)
            margin, stats, _ = self.filters.sample_alone(margins.values, tunings, first, rng)
            draws, own = copula(count)
            kept = {"chain": own["chain"], "draw": own["draw"]}
            return draws.assign(margin=margin.sel(kept)), together([stats.sel(kept), own])

        return both_stages

    def budget(self, margins: Margins) -> int:
        return self.copula.budget(margins)

    @property
    def fallback(self) -> Self | None:
        other = self.copula.fallback if self.stages == 2 else None
        return None if other is None else replace(self, copula=other)

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        assert self.look is not None
        found = self.copula.finish(draws.drop_dims("parameter"), self.look.residuals)
        return found.assign(margin=draws["margin"])

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        found = self.copula.with_free_variables(posterior, margins)
        return found.merge(
            self.filters.free_variables(posterior["margin"].to_numpy()), compat="override"
        )

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        draws, (rows, d) = flat(posterior["margin"]), margins.values.shape
        logits = self.copula.sample(posterior, np.arange(len(draws)), rows, rng)
        each = zip(draws, logits[:, None], strict=True)
        return {"data": np.array([self.filters.paths(x, np.empty((0, d)), w)[0] for x, w in each])}

    def row_scale(self, request: Request) -> Scale:
        draws = flat(request.posterior["margin"])
        return NextScale(draws, request.columns, self.filters, request.margins.values)

    def on_copula_scale(
        self, posterior: xr.Dataset, margins: Margins, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[CopulaSpecification, np.ndarray]:
        """The logits are under one central draw."""
        draw = flat(central_draw(posterior)["margin"])[0]
        return self.copula, self.filters.cells(draw, margins.values)[1, rows]

    def on_data_scale(
        self, posterior: xr.Dataset, margins: Margins, rows: np.ndarray, logits: np.ndarray
    ) -> np.ndarray:
        before = margins.values[: rows[0]]
        drawn = zip(flat(posterior["margin"]), logits[1:], strict=True)
        paths = (self.filters.paths(draw, before, own[None])[0] for draw, own in drawn)
        return np.array([margins.values[rows], *paths])

    def cautions(self, margins: Margins) -> list[str]:
        return self.copula.cautions(self.look.residuals) if self.look else []

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        if self._alone:
            return self.coefficients(posterior, prob)
        return super().summary(posterior, prob)

    def coefficients(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        index = pd.Index(self.filters.labels, name="parameter")
        return describe(posterior["margin"], prob).set_axis(index)

    def _terms(self, posterior: xr.Dataset, values: np.ndarray, rows: int) -> tuple:
        """Return by draw the margins' log-density of the last `rows`, and their logits."""
        cells = (self.filters.cells(draw, values)[:2, -rows:] for draw in flat(posterior["margin"]))
        log_p, logits = np.stack([own.copy() for own in cells], axis=1)
        return log_p.sum(axis=-1), logits

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        log_p, logits = self._terms(posterior, margins.values, len(margins.values))
        return log_p + self.copula.log_density(posterior, logits)

    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        log_p, logits = self._terms(posterior, np.vstack([margins.values, values]), len(values))
        return log_p + self.copula.log_later(posterior, logits)
