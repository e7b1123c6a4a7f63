"""What a kind of model provides, so that fitting, results, files and reports serve every kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logit

from bayescop.errors import InputError
from bayescop.inference.diagnostics import Convergence
from bayescop.inference.margins import Margins
from bayescop.inference.nuts import copula_nuts

Start = dict[str, np.ndarray]


class Specification(ABC):
    """A model with all its options settled. Methods take draws flattened over chains."""

    kind: str
    """The name in saved fits."""
    observed: str = "u"
    """The name of the model's variable for the data."""
    tune: int = 500
    target_accept: float = 0.8

    @property
    @abstractmethod
    def title(self) -> str:
        """The model in a few words."""

    @abstractmethod
    def describe_priors(self) -> dict[str, str]:
        """Return each prior in words."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return JSON data from which `from_settings` rebuilds this."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**{name: _frozen(value) for name, value in settings.items()})

    @abstractmethod
    def build(self, margins: Margins) -> None:
        """Add the variables to the current model, which has the dims row and variable."""

    @abstractmethod
    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        """Return dispersed starting values, and the step methods."""

    def kept(self, start: Start) -> list[str]:
        """Return the variables whose draws `finish` gets."""
        return list(start)

    @abstractmethod
    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        """Turn the sampler's draws into the posterior that users see."""

    @abstractmethod
    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        """Return that of the fitted data, by draw and row."""

    @abstractmethod
    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Return the quantities on which convergence is judged."""

    def problems(self, posterior: xr.Dataset, diagnostics: Convergence) -> list[str]:
        """Return what else is wrong with the fit, beside what the `diagnostics` say."""
        return []

    @abstractmethod
    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        """Return one row per edge, node or parameter, with intervals of probability `prob`."""

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        raise InputError(f"a {self.title} has no choice of families")


class CopulaSpecification(Specification):
    """A model of independent rows. Where they have groups, the posterior has the dim group."""

    @abstractmethod
    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]: ...

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        """Return the step methods. `point` is any point of the model, for its shapes."""
        return [copula_nuts(model, point, **nuts)]

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        return self.starts(margins, chains, rng), self.steps(model, model.initial_point(0), **nuts)

    @abstractmethod
    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        """Return the copula's log-density by draw and row, for the posterior of one group."""

    @abstractmethod
    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return logits of shape (len(draws), rows, d), simulated under these posterior draws."""

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        logits, groups = logit(margins.to_uniform()), margins.rows_by_group
        parts = [self.log_density(in_group(posterior, g), logits[r]) for g, r in enumerate(groups)]
        return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(groups))]


def in_group(posterior: xr.Dataset, group: int) -> xr.Dataset:
    return posterior.isel(group=group, missing_dims="ignore")


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def flat(variable: xr.DataArray) -> np.ndarray:
    """Return a variable's values with chains and draws as one leading axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])
