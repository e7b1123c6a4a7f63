"""A copula of one family whose tau follows a latent autoregression."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from math import comb
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, logit, softmax

from bayescop.margins.empirical import Margins
from bayescop.mcmc.diagnostics import describe
from bayescop.mcmc.draws import Start, draw_count, flat, some_draws, spaced_draws
from bayescop.mcmc.nuts import copula_nuts
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.dynamic.base import DynamicModel
from bayescop.models.one_family.pattern import TAU, PatternModel
from bayescop.numerics.recursions import hidden
from bayescop.numerics.recursions.ops import Recursion
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior

_PRIORS = {
    "persistence": (Prior("Beta", (20.0, 1.5)), (-1.0, 1.0)),
    "spread": (Prior("HalfNormal", (0.0, 0.5)), (0.0, None)),
}
_GRID = np.linspace(-5, 5, 101)
"""Standardised deviations, on which new rows are filtered."""
_MONITORED_ROWS = 10


@dataclass(frozen=True)
class LatentTauModel(DynamicModel):
    """The logit of tau's place in its range is that of the typical tau plus a `deviation`.

    This has the stationary sd spread, and the autocorrelation persistence.
    """

    static: PatternModel
    priors: dict[str, Prior]

    # The shocks' posterior narrows as spread and persistence grow, and long steps diverge there.
    kind, target_accept = "latent_tau", 0.97
    explanation = (
        "Tau moves around its typical value. Spread is the sd of the logit of its place in its "
        "range, and persistence the autocorrelation from row to row."
    )

    @classmethod
    def choose(cls, names: Sequence[str], code: int, priors: Mapping[str, Any]) -> Self:
        own = {
            name: Prior.from_dist(name, priors[name], domain) if name in priors else default
            for name, (default, domain) in _PRIORS.items()
        }
        rest = {name: prior for name, prior in priors.items() if name not in own}
        return cls(PatternModel.exchangeable(names, code, rest, list(own)), own)

    @property
    def title(self) -> str:
        return f"{self.static.title} with an AR(1) tau"

    def describe_priors(self) -> dict[str, str]:
        return self.static.describe_priors() | {name: str(x) for name, x in self.priors.items()}

    @cached_property
    def _varying(self) -> PatternModel:
        """The static model with the deviation as a covariate, whose slope is 1."""
        return replace(self.static, terms=(0,), means=(0.0,), _functions={})

    def copula(self, margins: Margins) -> Tensor:
        values = self.static.register()
        phi, spread = (prior.register(name) for name, prior in self.priors.items())
        shocks = pm.Normal("shocks", dims="row")
        # The recursion starts at lag 1, so it returns the path one place late.
        zero = pt.zeros(1)
        moves = (
            spread * pt.concatenate([shocks[:1], pt.sqrt(1 - phi**2) * shocks[1:], zero])[:, None]
        )
        path = Recursion(zero, pt.ones((1, 1, 1)), phi[None, None, None], zero).expected(moves)[1:]
        pm.Deterministic("deviation", path[:, 0], dims="row")
        values["dependence"] = pt.ones(1)
        return self._varying.dist(values, path, size=len(margins.values))

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        starts = self.static.starts(margins, chains, rng)
        for start in starts:
            for (name, prior), ends in zip(
                self.priors.items(), [(0.8, 0.98), (0.1, 0.5)], strict=True
            ):
                start[name] = prior.admit(np.array(rng.uniform(*ends)), rng)
            start["shocks"] = 0.5 * rng.normal(size=len(margins.values))
        return starts

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        """The shocks keep their prior's scale, which the draws would only estimate with noise."""
        unit = {"shocks": (None, np.ones(point["shocks"].size))}
        return [copula_nuts(model, point, frames=lambda: unit, **nuts)]  # type: ignore[arg-type,return-value]

    def kept(self, model: pm.Model) -> list[str]:
        return [*self.static.kept(model), *self.priors, "deviation"]

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return self.static.finish(draws, margins)

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        phi, path = posterior["persistence"], posterior["deviation"] / posterior["spread"]
        shocks = ((path - phi * path.shift(row=1)) / np.sqrt(1 - phi**2)).fillna(path)
        return posterior.assign(shocks=shocks)

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        rows = np.unique(np.linspace(0, posterior.sizes["row"] - 1, _MONITORED_ROWS).astype(int))
        own = posterior[[*self.priors, "deviation"]].isel(row=rows)
        return self.static.monitored(posterior).merge(own.assign_coords(row=rows.astype(str)))

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        names = [TAU if name == "tau" else name for name in self.static.priors] + list(self.priors)
        table = pd.concat([describe(posterior[name], prob) for name in names])
        return table.set_axis(pd.Index(names, name="parameter"))

    def _taus(self, posterior: xr.Dataset, deviations: np.ndarray) -> np.ndarray:
        lowest, span = self.static.reach[0], np.ptp(self.static.reach)
        typical = logit((flat(posterior[TAU]) - lowest) / span)
        return lowest + span * expit(typical[:, None] + deviations)

    def tau_paths(self, posterior: xr.Dataset) -> Iterator[np.ndarray]:
        posterior = some_draws(posterior, spaced_draws(posterior, 1000))
        path = self._taus(posterior, flat(posterior["deviation"]))
        return repeat(path, comb(len(self.static.inner), 2))

    def _along(self, posterior: xr.Dataset, deviations: Any = None) -> tuple:
        deviations = flat(posterior["deviation"]) if deviations is None else deviations
        slope = xr.ones_like(posterior[TAU]).expand_dims("term", -1)
        return self._varying.at(deviations[..., None, None]), posterior.assign(dependence=slope)

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        model, own = self._along(posterior)
        return model.log_density(own, logits)

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        model, own = self._along(posterior)
        return model.rosenblatt(own, logits)

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        model, own = self._along(some_draws(posterior, draws))
        return model.sample(own, np.arange(len(draws)), rows, rng)

    def _last(self, posterior: xr.Dataset) -> tuple[np.ndarray, ...]:
        """Return by draw the persistence, the spread, and the last deviation over the spread."""
        phi, spread = (flat(posterior[name]) for name in self.priors)
        return phi, spread, flat(posterior["deviation"])[:, -1] / spread

    def log_later(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        logits, found = np.broadcast_to(logits, (draw_count(posterior), *logits.shape[-2:])), []
        for k, (phi, spread, last) in enumerate(zip(*self._last(posterior), strict=True)):
            model, own = self._along(some_draws(posterior, np.array([k])), spread * _GRID[None])
            densities = model.log_density(own, np.tile(logits[k], (_GRID.size, 1)))
            gaps = _GRID - phi * np.r_[last, _GRID][:, None]
            chances = softmax(-(gaps**2) / (2 * (1 - phi**2)), axis=1)
            by_row = densities.reshape(_GRID.size, -1).T.copy()
            found.append(hidden.one_step_ahead(by_row[None], chances[1:], chances[0])[0])
        return np.array(found)

    def ahead(
        self, posterior: xr.Dataset, steps: int, rng: np.random.Generator
    ) -> tuple[CopulaSpecification, list[xr.Dataset]]:
        (phi, spread, last), found = self._last(posterior), []
        own = posterior.drop_dims(["row", "pair"])
        for _ in range(steps):
            last = phi * last + np.sqrt(1 - phi**2) * rng.normal(size=last.size)
            tau = self._taus(posterior, (spread * last)[:, None]).reshape(own[TAU].shape)
            found.append(own.assign({TAU: own[TAU].copy(data=tau)}))
        return self.static, found
