"""No dependence: the copula of a single series, and the benchmark for the others."""

from dataclasses import asdict, dataclass
from math import comb
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.distributions.independence import IndependenceRV
from bayescop.margins.empirical import Margins
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification, per_draw
from bayescop.models.base.specification import Start, draw_count
from bayescop.numerics.special.logs import Tensor


@dataclass(frozen=True)
class IndependenceModel(CopulaSpecification):
    d: int

    kind, title = "independence", "independence copula"

    def describe_priors(self) -> dict[str, str]:
        return {}

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    def copula(self, margins: Margins) -> Tensor:
        return IndependenceRV.rv_op(np.arange(self.d))

    def draw(
        self, margins: Margins, model: Any, run: Run, rng: Any
    ) -> tuple[xr.Dataset, xr.Dataset]:
        draws = xr.Dataset(coords={"chain": range(run.chains), "draw": range(run.draws)})
        diverging = ("chain", "draw"), np.zeros((run.chains, run.draws), dtype=bool)
        return draws, draws.assign(diverging=diverging)

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        return [{} for _ in range(chains)]

    def kept(self, model: pm.Model) -> list[str]:
        return []

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return draws

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[[]]

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        return pd.DataFrame()

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.array(list(per_draw(posterior, logits)))

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.zeros((draw_count(posterior), logits.shape[-2]))

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        return np.zeros((1, comb(self.d, 2)))

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.logistic(size=(len(draws), rows, self.d))
