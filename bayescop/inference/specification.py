"""What a kind of model provides, so that fitting, results, files and reports serve every kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.inference.margins import Margins

Start = dict[str, np.ndarray]


class Specification(ABC):
    """A model with all its options settled. Methods take draws flattened over chains."""

    kind: str
    """The name in saved fits."""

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
    @abstractmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self: ...

    @abstractmethod
    def build(self, margins: Margins) -> None:
        """Add the variables to the current model, which has the dims row and variable."""

    @abstractmethod
    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        """Return dispersed starting values of the variables that the posterior keeps."""

    @abstractmethod
    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        """Return the step methods. `point` is any point of the model, for its shapes."""

    @abstractmethod
    def finish(self, draws: xr.Dataset) -> xr.Dataset:
        """Turn the sampler's draws into the posterior that users see."""

    @abstractmethod
    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Return the quantities on which convergence is judged."""

    @abstractmethod
    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        """Return one row per edge, node or parameter, with intervals of probability `prob`."""

    @abstractmethod
    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        """Return the copula's log-density by draw and row."""

    @abstractmethod
    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return logits of shape (len(draws), rows, d), simulated under these posterior draws."""


def flat(variable: xr.DataArray) -> np.ndarray:
    """Return a variable's values with chains and draws as one leading axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])
