"""What the models share whose copula changes over time."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logit

from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import draw_count, some_draws, spaced_draws
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.process import Process
from bayescop.numerics.special.logs import Tensor

STATE = "state"
"""The dim of regimes or segments."""


@dataclass(frozen=True)
class DynamicModel(Process, CopulaSpecification):
    """Each row's copula is of the kind `static`. Tables of logits stand for all the fitted rows."""

    static: CopulaSpecification

    has_dynamics = True

    @property
    def selection(self) -> str | None:
        return self.static.selection

    def remarks(self, posterior: xr.Dataset) -> list[str]:
        return self.static.remarks(posterior)

    def highlights(self, posterior: xr.Dataset) -> list[str]:
        """Return for the report what the summary does not show."""
        return []

    @abstractmethod
    def tau_paths(self, posterior: xr.Dataset) -> Iterator[np.ndarray]:
        """Yield each pair's unconditional tau by row, for some draws."""

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        """Return their means over time."""
        return np.stack([path.mean(axis=1) for path in self.tau_paths(posterior)], axis=1)

    def effort(self, margins: Margins) -> float:
        return 0.0

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        return self.log_density(posterior, logit(margins.to_uniform()))

    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        return self.log_later(posterior, logit(margins.to_uniform(values)))


def mean_tau(posterior: xr.Dataset) -> xr.DataArray:
    """Return the mean over a static copula's edges, nodes or pairs."""
    tau = posterior["tau"]
    return tau.mean([dim for dim in tau.dims if dim not in ("chain", "draw", STATE)])


def in_states(posterior: xr.Dataset, states: Any) -> xr.Dataset:
    """Return the static copula's posterior in one state, or in one per draw."""
    own = posterior[[name for name, x in posterior.items() if STATE in x.dims]]
    if np.ndim(states):
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        states = xr.DataArray(np.reshape(states, shape), dims=("chain", "draw"))
    return own.isel({STATE: states}).drop_vars(STATE, errors="ignore")


class SwitchingModel(DynamicModel):
    """The static copula's variables have the dim state, and each row is in one state.

    The PyMC model has a copy of them for each state, named such as ``regime0::tau``.
    """

    prefix: ClassVar[str]

    def _copulas(self, margins: Margins, count: int) -> list[Tensor]:
        """Add each state's priors to the current model."""
        parts = []
        for k in range(count):
            with pm.Model(name=f"{self.prefix}{k}"):
                parts.append(self.static.copula(margins))
        return parts

    def kept(self, model: pm.Model) -> list[str]:
        own = (x.name for x in model.deterministics if x.name.startswith(self.prefix))
        return [*super().kept(model), *own]

    def _gathered(self, draws: xr.Dataset, margins: Margins, count: int) -> xr.Dataset:
        """Return the states' copies as the static model's posterior, along the dim state."""
        parts = []
        for k in range(count):
            names = {x: str(x).partition("::")[2] for x in draws if f"{self.prefix}{k}::" in str(x)}
            own = draws[list(names)].rename(names)
            own = own.rename({x: str(x).partition("::")[2] for x in own.dims if "::" in str(x)})
            parts.append(self.static.finish(own, margins))
        return xr.concat(parts, STATE, data_vars="all").transpose("chain", "draw", ...)

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        with pm.Model(model=None) as model:
            self.static.copula(margins)
        for k in range(posterior.sizes[STATE]):
            own = self.static.with_free_variables(in_states(posterior, k), margins)
            copies = {f"{self.prefix}{k}::{rv.name}": own[rv.name] for rv in model.free_RVs}
            posterior = posterior.assign(copies)
        return posterior

    @abstractmethod
    def states(self, posterior: xr.Dataset) -> np.ndarray:
        """Return them by draw and row."""

    def _by_state(self, posterior: xr.Dataset, function: Callable) -> np.ndarray:
        """Gather the results of ``function(one state's posterior, the draws that use it)``."""
        states, result = self.states(posterior), np.empty(0)
        for k in range(states.max() + 1):
            if (draws := np.flatnonzero(np.any(states == k, axis=1))).size:
                own = function(some_draws(in_states(posterior, k), draws), draws)
                result = result if result.size else np.empty((len(states), *own.shape[1:]))
                inside = np.expand_dims(states[draws] == k, tuple(range(2, own.ndim)))
                result[draws] = np.where(inside, own, result[draws])
        return result

    def _at_logits(self, method: Callable, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        logits = np.broadcast_to(logits, (draw_count(posterior), *logits.shape[-2:]))
        return self._by_state(posterior, lambda own, draws: method(own, logits[draws]))

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self._at_logits(self.static.log_density, posterior, logits)

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self._at_logits(self.static.rosenblatt, posterior, logits)

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._by_state(
            some_draws(posterior, draws),
            lambda own, used: self.static.sample(own, np.arange(len(used)), rows, rng),
        )

    def tau_paths(self, posterior: xr.Dataset) -> Iterator[np.ndarray]:
        few = posterior.sizes.get("edge", 0) > 190
        posterior = some_draws(posterior, spaced_draws(posterior, 100 if few else 400))
        states = self.states(posterior)
        taus = [self.static.pair_taus(in_states(posterior, k)) for k in range(states.max() + 1)]
        for by_state in np.transpose(taus):
            yield np.take_along_axis(by_state, states, axis=1)

    @property
    def has_families(self) -> bool:  # type: ignore[override]
        return self.static.has_families

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        return self.static.family_probabilities(in_states(posterior, 0), rotations)

    def _summaries(self, posterior: xr.Dataset, prob: float, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the static summary of each state, after the columns of its entry in `rows`."""
        tables = [
            pd.DataFrame(
                own, (table := self.static.summary(in_states(posterior, k), prob)).index
            ).join(table)
            for k, own in enumerate(rows.to_dict("records"))
        ]
        return pd.concat(tables, keys=rows.index)
