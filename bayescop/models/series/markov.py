"""One series as a stationary Markov chain, with a pair copula for neighbouring values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import expit, logit

from bayescop.distributions.markov import MarkovChain
from bayescop.margins.empirical import Margins
from bayescop.margins.ranks import RankOrder
from bayescop.mcmc.draws import Start, draw_count, some_draws
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.shared_options import Families, candidates_option
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import EMPIRICAL, Supports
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

    kind, has_families = "markov", True

    @property
    def title(self) -> str:
        return f"Markov chain ({self.pair.title})"

    def describe_priors(self) -> dict[str, str]:
        return self.pair.describe_priors()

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

    def continued(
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


@dataclass(frozen=True, kw_only=True)
class Markov(Model, name="markov"):
    r"""One series as a stationary Markov chain, with a pair copula for neighbouring values.

    .. math:: p(y_t \mid y_{t-1}) = c(F(y_{t-1}), F(y_t)) f(y_t)

    Priors: those of one edge of a `Vine`. The family is sampled.

    Examples
    --------
    >>> bc.fit(series, bc.models.Markov(families=["gaussian", "clayton"]))

    References
    ----------
    Chen and Fan (2006), *Estimation of copula-based semiparametric time series models*.
    """

    families: Families | None = candidates_option()

    supports = Supports(margins=EMPIRICAL, columns=(1, 1), missing=False, ordered=True)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        pair, structure = ("previous", "next"), VineStructure.dvine([0, 1])
        return MarkovModel(
            VineModel.choose(pair, _pairs(margins), self.families, structure, priors)
        )
