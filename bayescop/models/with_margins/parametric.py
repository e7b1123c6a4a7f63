"""Parametric margins and a copula in one posterior."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from scipy.special import expit

from bayescop.distributions.joint import Joint
from bayescop.margins.design import Rows
from bayescop.margins.empirical import DIMS, Margins
from bayescop.margins.guide import completed
from bayescop.margins.parametric import SCORES, Regressions
from bayescop.mcmc.dense_nuts import Modes
from bayescop.mcmc.diagnostics import Convergence, describe
from bayescop.mcmc.mode import NormalAtMode
from bayescop.models.base.copula_specification import CopulaSpecification, box_effort
from bayescop.models.base.specification import Specification, Start, described, flat, restored
from bayescop.numerics.boxes.intervals import FARTHEST

_MOST_DENSE = 100
"""The most parameters for which NUTS has a dense mass matrix."""
_FARTHEST_START = 12.0


def rows_of(margins: Margins) -> Rows:
    assert margins.design is not None
    return margins.design.rows


@dataclass(frozen=True)
class Survey:
    """The margins' own fits, and the copula's values under them, to select and to start from."""

    normals: list[NormalAtMode]
    residuals: Margins
    wide_rows: int

    @classmethod
    def of(cls, margins: Regressions, rows: Rows) -> Self:
        normals = margins.fit_alone(rows)
        values = margins.at_scores(np.concatenate([normal.mode for normal in normals]))
        _, lower, upper = margins.cells(values[None], rows)[:, 0]
        logits = np.clip(completed(lower, upper), -_FARTHEST_START, _FARTHEST_START)
        return cls(normals, Margins("uniform", expit(logits)), sum(np.any(lower < upper, axis=1)))


def joint_sampler(
    copula: Any,
    model: pm.Model,
    starts: list[Start],
    rows: int,
    scales: Mapping[str, float],
    rng: np.random.Generator,
    **nuts: Any,
) -> tuple[list[Start], list]:
    """Return the starts and the steps: dense NUTS from the modes, or else the `copula`'s own.

    `scales` guesses the posterior sds of the variables that are not like a tau.
    """
    points = [
        make_initial_point_fn(model=model, overrides=start, jitter_rvs=set())(0) for start in starts
    ]
    size = sum(x.size for x in points[0].values())
    if model.discrete_value_vars or size > _MOST_DENSE or not copula.has_mode:
        return starts, copula.steps(model, points[0], **nuts)
    values = model.rvs_to_values.items()
    modes = Modes(model, points, {v.name: scales.get(rv.name, 2 / rows**0.5) for rv, v in values})
    return [modes.start(rng) for _ in starts], [modes.nuts(**nuts)]


class WithMargins(Specification):
    """A `copula`, and margins whose parameters are the posterior's vector ``margin``."""

    copula: CopulaSpecification

    @abstractmethod
    def coefficients(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame: ...

    @property
    def composite(self) -> bool:  # type: ignore[override]
        return self.copula.composite

    @property
    def is_mcmc(self) -> bool:
        return self.copula.is_mcmc

    @property
    def has_loo(self) -> bool:
        return self.copula.has_loo

    @property
    def selection(self) -> str | None:
        return self.copula.selection

    def kept(self, model: pm.Model) -> list[str]:
        own = (x for x in self.copula.kept(model) if not x.startswith(("margin", "y_latent")))
        return [*own, "margin"]

    def constant_data(self) -> xr.Dataset:
        return self.copula.constant_data()

    def sized(self, posterior: xr.Dataset) -> Self:
        return replace(self, copula=self.copula.sized(posterior))  # type: ignore[type-var]

    def from_prior(
        self, draws: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> xr.Dataset:
        found = self.copula.from_prior(draws.drop_dims("parameter"), margins, rng)
        return found.assign(margin=draws["margin"])

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        return self.copula.monitored(posterior).assign(margin=posterior["margin"])

    def problems(self, posterior: xr.Dataset, diagnostics: Convergence) -> list[str]:
        return self.copula.problems(posterior, diagnostics)

    def remarks(self, posterior: xr.Dataset) -> list[str]:
        return self.copula.remarks(posterior)

    def comparable(self, values: xr.DataArray, posterior: xr.Dataset) -> xr.DataArray:
        return self.copula.comparable(values, posterior)

    def for_loo(self, pointwise: xr.DataArray, posterior: xr.Dataset) -> xr.DataArray:
        return self.copula.for_loo(pointwise, posterior)

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        return self.copula.summary(posterior, prob)

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        return self.copula.family_probabilities(posterior, rotations)


@dataclass(frozen=True)
class JointModel(WithMargins):
    copula: CopulaSpecification
    margins: Regressions
    survey: Survey | None = field(default=None, repr=False, compare=False)

    kind, observed = "joint", "y"

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        return 0.99 if any(own.kind.bounded for own in self.margins.regressions) else 0.85

    @property
    def title(self) -> str:
        return f"{self.copula.title} with parametric margins"

    def describe_priors(self) -> dict[str, str]:
        return self.copula.describe_priors() | self.margins.describe_priors()

    def settings(self) -> dict[str, Any]:
        return {"copula": described(self.copula), "margins": self.margins.settings()}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(restored(settings["copula"]), Regressions.from_settings(settings["margins"]))

    def build(self, margins: Margins) -> None:
        rows = rows_of(margins)
        copula = self.copula.at(rows.terms).copula(margins)
        each = self.margins.register(rows, self.survey.normals if self.survey else [])
        Joint("y", copula, each, observed=rows.values, latent=self.copula.latent, dims=DIMS)

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        assert self.survey is not None
        starts = self.copula.starts(self.survey.residuals, chains, rng)
        for start in starts:
            scores = np.concatenate([normal.around(rng) for normal in self.survey.normals])
            start |= self.margins.start(scores, rng)
            if "y_latent" in model.named_vars:
                start["y_latent"] = 0.5 * rng.normal(size=model["y_latent"].type.shape)
        own = dict.fromkeys((SCORES, "y_latent"), 1.0)
        return joint_sampler(self.copula, model, starts, len(margins.values), own, rng, **nuts)

    def cautions(self, margins: Margins) -> list[str]:
        return self.copula.cautions(self.survey.residuals) if self.survey else []

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return self.copula.finish(draws, margins)

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        own = self.margins.free_variables(posterior["margin"].to_numpy())
        return self.copula.with_free_variables(posterior, margins).assign(own)

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """A cell that was censored is censored again, at the same limit."""
        (values, flags, terms), draws = rows_of(margins), flat(posterior["margin"])
        logits = self.copula.at(terms).sample(posterior, np.arange(len(draws)), len(values), rng)
        tables = [self.margins.quantiles(*own, terms) for own in zip(draws, logits, strict=True)]
        limits = (np.where(flags == side, values, side * np.inf) for side in (-1, 1))
        return {"data": np.clip(tables, *limits)}

    def coefficients(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        tables = [describe(posterior["margin"], prob).set_axis(self.margins.labels)]
        if "dependence" in posterior:
            labels = [f"tau ~ {term}" for term in posterior["term"].to_numpy()]
            tables.append(describe(posterior["dependence"], prob).set_axis(labels))
        return pd.concat(tables).rename_axis("parameter")

    def cells(self, posterior: xr.Dataset, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return by draw the margins' log-likelihood of each row, and the ends of its cells."""
        log_p, lower, upper = self.margins.cells(flat(posterior["margin"]), rows)
        outside = ~((log_p > -np.inf) & (upper >= -FARTHEST) & (lower <= FARTHEST))
        total = np.where(outside, -np.inf, log_p).sum(axis=-1)
        return total, np.where(outside, 0.0, lower), np.where(outside, 0.0, upper)

    def log_density(self, posterior: xr.Dataset, rows: Rows) -> np.ndarray:
        log_p, lower, upper = self.cells(posterior, rows)
        return log_p + self.copula.at(rows.terms).log_box(posterior, lower, upper)

    def effort(self, margins: Margins) -> float:
        return box_effort(self.survey.wide_rows, margins.values.shape[1]) if self.survey else 0.0

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        return self.log_density(posterior, rows_of(margins))
