"""One series as a stationary Markov chain, with a pair copula for neighbouring values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import expit, logit

from bayescop.distributions.markov import MarkovChain
from bayescop.margins.empirical import Margins
from bayescop.margins.ranks import RankOrder
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.specification import Start, described, draw_count, restored, some_draws
from bayescop.models.vine.fixed import VineModel
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vines.structure import VineStructure


class _SeriesRanks(RankOrder):
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().forward(value[:, None])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().backward(value)[:, 0]


def _neighbours(column: np.ndarray) -> np.ndarray:
    return np.concatenate([column[..., :-1, :], column[..., 1:, :]], axis=-1)


def _pairs(margins: Margins) -> Margins:
    return Margins(
        "uniform",
        _neighbours(margins.untied() if margins.kind == "ranks" else margins.to_uniform()),
    )


@dataclass(frozen=True)
class MarkovModel(SingleSeries):
    pair: VineModel

    kind = "markov"

    @classmethod
    def choose(cls, margins: Margins, families: Any = None, priors: Any = None) -> Self:
        names, structure = ("previous", "next"), VineStructure.dvine([0, 1])
        return cls(VineModel.choose(names, _pairs(margins), families, structure, priors))

    @property
    def title(self) -> str:
        return f"Markov chain ({self.pair.title})"

    def describe_priors(self) -> dict[str, str]:
        return self.pair.describe_priors()

    def settings(self) -> dict[str, Any]:
        return {"pair": described(self.pair)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(restored(settings["pair"]))

    def build(self, margins: Margins) -> None:
        chain = MarkovChain.dist(self.pair.copula(margins), steps=len(margins.values))
        if margins.kind == "ranks":
            options = {"default_transform": _SeriesRanks(margins.values, (), margins.untied())}
        else:
            options = {"observed": margins.to_uniform()[:, 0]}  # type: ignore[dict-item]
        pm.modelcontext(None).register_rv(chain, "u", dims="row", **options)

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        return self.pair.sampler(model, _pairs(margins), chains, rng, **nuts)

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return self.pair.finish(draws, margins)

    def constant_data(self) -> xr.Dataset:
        return self.pair.constant_data()

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        first = rng.logistic(size=draw_count(posterior))
        u = expit(self.pair.chains(posterior, first, len(margins.values), rng))[..., None]
        return {"data": margins.from_uniform(u.reshape(-1, 1)).reshape(u.shape), "u": u}

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        return self.pair.monitored(posterior)

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        return self.pair.summary(posterior, prob).drop(columns=["tree", "given"])

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        return self.pair.family_probabilities(posterior, rotations)

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        return self.pair.log_box(posterior, *_neighbours(margins.cells()))

    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        cells = margins.cells(np.vstack([margins.values[-1:], values]))
        return self.pair.log_box(posterior, *_neighbours(cells))

    def _paths(
        self, posterior: xr.Dataset, margins: Margins, first: np.ndarray, steps: int, rng: Any
    ) -> np.ndarray:
        """Return a path after each of the logits `first`."""
        draws = np.resize(rng.permutation(draw_count(posterior)), len(first))
        logits = self.pair.chains(some_draws(posterior, draws), first, steps, rng)
        return margins.from_uniform(expit(logits.reshape(-1, 1))).reshape(logits.shape)

    def replicate(
        self, posterior: xr.Dataset, margins: Margins, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._paths(posterior, margins, rng.logistic(size=count), len(margins.values), rng)

    def forecast(
        self,
        posterior: xr.Dataset,
        margins: Margins,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        lower, upper = expit(margins.cells()[:, -1, 0])
        last = logit(rng.uniform(lower, upper, count))
        return self._paths(posterior, margins, last, steps, rng)
