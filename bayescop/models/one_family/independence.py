"""No dependence: the copula of a single series, and the benchmark for the others."""

from collections.abc import Collection
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.distributions.independence import IndependenceRV
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import Start, draw_count, per_draw
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import FILTERED, Supports
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import own_priors


@dataclass(frozen=True)
class IndependenceModel(CopulaSpecification):
    d: int

    kind, title = "independence", "independence copula"
    has_parameters = False

    def describe_priors(self) -> dict[str, str]:
        return {}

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


@dataclass(frozen=True, kw_only=True)
class Independence(Model, name="independence"):
    r"""No dependence: the benchmark for a copula under GARCH or MEM margins, and in a backtest.

    .. math:: c(u) = 1

    Priors: none, beside those of the margins.

    Examples
    --------
    >>> bc.fit(returns, bc.models.Independence(), "garch")
    """

    supports = Supports(
        margins=FILTERED,
        columns=(1, None),
        optional=True,
        wrong_margins="independence alone has no parameters to fit; add another family",
    )

    @staticmethod
    def refuse(options: Collection[str]) -> None:
        """Refuse the options or the priors that were meant for a copula."""
        if options:
            name = next(iter(options))
            raise InputError(f"these margins have no {name!r}, and there is no copula to fit")

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        self.refuse(own_priors(priors))
        return IndependenceModel(len(names))
