"""A copula whose parameters switch between regimes, which follow a hidden Markov chain."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from bayescop.distributions.regimes import RegimeSwitching
from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import Start, by_draw, draw_count, flat, some_draws
from bayescop.mcmc.from_modes import joint_sampler
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.dynamic.base import STATE, SwitchingModel, in_states, mean_tau
from bayescop.numerics.recursions import hidden
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.normal import scores_of_logits

_CELLS_AT_ONCE = 2**21
_CHAIN = "chain", "draw", "regime_from", "regime_to"


@dataclass(frozen=True)
class RegimeModel(SwitchingModel):
    """A row of the transition matrix is Dirichlet, with the weight `stay` on its own regime."""

    count: int
    stay: float

    kind, prefix, target_accept = "regimes", "regime", 0.9
    explanation = "Share is the part of the rows in a regime, and stay the chance that it goes on."

    @property
    def title(self) -> str:
        return f"{self.static.title} in {self.count} regimes"

    def describe_priors(self) -> dict[str, str]:
        chain = f"Dirichlet, with {self.stay:g} for staying and 1 for each other regime"
        return self.static.describe_priors() | {"transitions": chain}

    @property
    def _weights(self) -> np.ndarray:
        return 1 + (self.stay - 1) * np.eye(self.count)

    def copula(self, margins: Margins) -> Tensor:
        parts = self._copulas(margins, self.count)
        pm.modelcontext(None).add_coords(dict.fromkeys(_CHAIN[2:], range(self.count)))
        transition = pm.Dirichlet("transition", self._weights, dims=_CHAIN[2:])
        return RegimeSwitching.dist(transition, parts, size=len(margins.values))

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        """Each regime starts from rows around which the variables agree about equally well."""
        scores = scores_of_logits(margins.logits)
        sums, squares = (
            uniform_filter1d(x, 30) for x in (scores.sum(axis=1) ** 2, np.sum(scores**2, axis=1))
        )
        weights = self._weights / self._weights.sum(axis=1, keepdims=True)
        starts: list[Start] = [{"transition": weights} for _ in range(chains)]
        for k, rows in enumerate(np.array_split(np.argsort(sums / squares), self.count)):
            own = Margins("uniform", expit(margins.logits[rows]))
            for start, found in zip(starts, self.static.starts(own, chains, rng), strict=True):
                start |= {f"regime{k}::{name}": value for name, value in found.items()}
        return starts

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        starts, rows = self.starts(margins, chains, rng), len(margins.values) // self.count
        return joint_sampler(self, model, starts, rows, {"transition": 0.3}, rng, **nuts)

    def _ordered(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        """Number the regimes of each draw by their mean tau."""
        found = self._gathered(draws, margins, self.count)
        order = np.argsort(mean_tau(found).to_numpy(), axis=-1)
        found = found.isel({STATE: xr.DataArray(order, dims=("chain", "draw", STATE))})
        transition = np.take_along_axis(draws["transition"].to_numpy(), order[..., None], -2)
        found["transition"] = _CHAIN, np.take_along_axis(transition, order[..., None, :], -1)
        return found.assign_coords({dim: range(self.count) for dim in (STATE, *_CHAIN[2:])})

    @staticmethod
    def _with_regimes(draws: xr.Dataset, states: list[np.ndarray]) -> xr.Dataset:
        regimes = np.array(states, dtype=np.int8).reshape(*draws["transition"].shape[:2], -1)
        return draws.assign(by_draw("regime", regimes, "row"))

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        """Draw each row's regime too."""
        found = self._ordered(draws, margins)
        return self._with_regimes(found, [own[1] for own in self._smoothed(found, margins.logits)])

    def from_prior(
        self, draws: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> xr.Dataset:
        found, initial = self._ordered(draws, margins), np.full(self.count, 1 / self.count)
        matrices, shape = np.ascontiguousarray(flat(found["transition"])), (1, len(margins.values))
        return self._with_regimes(
            found, [hidden.states(rng.random(shape), x, initial)[0] for x in matrices]
        )

    def _densities(self, posterior: xr.Dataset, logits: np.ndarray) -> Iterator[tuple]:
        """Yield each draw's log-densities by row and regime, and its transition matrix."""
        count = draw_count(posterior)
        logits = np.broadcast_to(logits, (count, *logits.shape[-2:]))
        for draws in np.array_split(
            np.arange(count), min(1 + logits.size // _CELLS_AT_ONCE, count)
        ):
            own = some_draws(posterior, draws)
            each = [
                self.static.log_density(in_states(own, k), logits[draws]) for k in range(self.count)
            ]
            matrices = np.ascontiguousarray(flat(own["transition"]))
            yield from zip(np.stack(each, axis=-1), matrices, strict=True)

    def _smoothed(self, posterior: xr.Dataset, logits: np.ndarray) -> Iterator[tuple]:
        initial, rng = np.full(self.count, 1 / self.count), np.random.default_rng(0)
        for densities, transition in self._densities(posterior, logits):
            yield hidden.smoothed(densities, transition, initial, rng.random(len(densities)))

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        """Return each row's given all the others, which is what leaving one out needs."""
        return np.array([own[0] for own in self._smoothed(posterior, logits)])

    def states(self, posterior: xr.Dataset) -> np.ndarray:
        return flat(posterior["regime"])

    def log_later(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        each = zip(self._densities(posterior, logits), self.states(posterior)[:, -1], strict=True)
        return np.concatenate(
            [hidden.one_step_ahead(own[None], matrix, matrix[last]) for (own, matrix), last in each]
        )

    def ahead(
        self, posterior: xr.Dataset, steps: int, rng: np.random.Generator
    ) -> tuple[CopulaSpecification, list[xr.Dataset]]:
        matrices = np.ascontiguousarray(flat(posterior["transition"]))
        each = zip(matrices, self.states(posterior)[:, -1], strict=True)
        paths = [hidden.states(rng.random((1, steps)), own, own[last])[0] for own, last in each]
        return self.static, [in_states(posterior, states) for states in np.transpose(paths)]

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        watched = xr.Dataset()
        for k in range(self.count):
            own = self.static.monitored(in_states(posterior, k))
            watched.update(own.rename({name: f"{name} in regime {k}" for name in own}))
            stay = posterior["transition"].isel(regime_from=k, regime_to=k, drop=True)
            watched[f"staying in regime {k}"] = stay
        return watched

    def probabilities(self, posterior: xr.Dataset) -> np.ndarray:
        """Return them by row and regime."""
        states = self.states(posterior)
        return np.stack([np.mean(states == k, axis=0) for k in range(self.count)], axis=1)

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        rows = {
            "share": self.probabilities(posterior).mean(axis=0),
            "stay": flat(posterior["transition"]).mean(axis=0).diagonal(),
        }
        return self._summaries(posterior, prob, pd.DataFrame(rows).rename_axis("regime"))
