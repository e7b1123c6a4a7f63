"""What the models share whose margins have parameters."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.margins.empirical import Margins
from bayescop.mcmc.diagnostics import Convergence
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.specification import Specification


class WithMargins(Specification):
    """A `copula`, and margins whose parameters are the posterior's vector ``margin``."""

    copula: CopulaSpecification

    @abstractmethod
    def coefficients(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame: ...

    @property
    def parts(self) -> tuple[Specification, ...]:
        return self, *self.copula.parts

    @property
    def copula_part(self) -> CopulaSpecification:
        return self.copula

    @property
    def has_families(self) -> bool:  # type: ignore[override]
        return self.copula.has_families

    @property
    def has_dynamics(self) -> bool:  # type: ignore[override]
        return self.copula.has_dynamics

    def probe(self, posterior: xr.Dataset) -> list[float]:
        return self.copula.probe(posterior)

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
