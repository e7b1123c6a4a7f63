"""The Marshall-Olkin model of lifetimes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions import functions
from bayescop.distributions.singular.lifetimes import MarshallOlkin
from bayescop.distributions.singular.max_linear import MarshallOlkinCopula
from bayescop.margins.empirical import Margins
from bayescop.models.base import clusters
from bayescop.models.base.declarations import Declarations, positive
from bayescop.models.base.declared import repeats_caution
from bayescop.models.base.parametrised import Variable
from bayescop.models.base.specification import TIES
from bayescop.models.base.table_model import TableModel
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.priors import Prior

_MOST_PAIRED = 20


@dataclass(frozen=True, kw_only=True)
class LifetimeModel(TableModel):
    """`flags` has each lifetime's column of censoring flags, or None. `scale` is a typical time."""

    shocks: tuple[tuple[int, ...], ...]
    baseline: str
    flags: tuple[int | None, ...]
    scale: float

    kind, measure = "lifetimes", TIES
    explanation = (
        "Each set of lifetimes has its own shocks, at its own rate, and the first shock to hit a "
        "lifetime ends it. Any theta is the baseline's."
    )

    @property
    def title(self) -> str:
        law = self.baseline.replace("_", " ").replace("weibull", "Weibull")
        return f"Marshall-Olkin model with {law} lifetimes"

    def censored(self, table: Any) -> Any:
        return (
            table[..., [j or 0 for j in self.flags]] * np.array([j is not None for j in self.flags])
            > 0
        )

    def outcomes(self, table: Any) -> Any:
        return table[:, : self.d]

    def with_outcomes(self, tables: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """A lifetime that ends before its limit is censored no longer."""
        found = super().with_outcomes(tables, outcomes)
        for j, column in enumerate(self.flags):
            if column is not None:
                found[..., column] *= outcomes[..., j] >= tables[..., j]
        return found

    def declare(self, new: Declarations, table: Tensor) -> Tensor:
        labels, theta = self.labelled(self.shocks), None
        prior = Variable(Prior("Exponential", (2.0,)), None, (0.0, None))
        if self.baseline == "generalized_exponential":
            theta = new("theta", positive(-np.log(self.scale), 1.5))
            rates = new("rate", prior, labels)
            upper = None
        else:
            theta = new("theta", positive(0, 1)) if self.baseline == "weibull" else None
            scaled = new("scaled_rate", prior._replace(shown=False), labels)
            rates = new.show(
                "rate", scaled / np.float64(self.scale) ** (1.0 if theta is None else theta), labels
            )
            upper = pt.switch(self.censored(table), self.outcomes(table), np.inf)
        if self.d <= _MOST_PAIRED:
            tau = pt.atleast_1d(
                functions.kendall_tau(MarshallOlkinCopula.dist(rates, self.shocks, d=self.d))
            )
            new.show("kendall_tau", tau, clusters.pair_labels(self.names))
        return MarshallOlkin.dist(
            rates,
            self.shocks,
            baseline=self.baseline,
            theta=theta,
            upper=upper,
            d=self.d,
            size=table.shape[0],
        )

    def faults(self, table: np.ndarray) -> Iterator[tuple[int, np.ndarray, str]]:
        for j, column in enumerate(table.T):
            if j < self.d:
                yield j, column <= 0, "a lifetime must be above 0"
            else:
                yield j, ~np.isin(column, (0, 1)), "a flag is 1 if censored, and else 0"

    def cautions(self, margins: Margins) -> list[str]:
        ended = np.where(self.censored(margins.values), np.nan, self.outcomes(margins.values))
        return repeats_caution(ended, "")

    def simulate(
        self, posterior: xr.Dataset, table: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        rows = np.zeros((n, table.shape[1]))
        rows[:, : self.d] = self.drawn_rows(posterior, rows, rng)
        return rows

    def _limits(self, table: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return censoring times. The unseen ones come from Kaplan and Meier's estimate."""
        limits = np.empty((*levels.shape, self.d))
        for j, (times, seen) in enumerate(
            zip(self.outcomes(table).T, self.censored(table).T, strict=True)
        ):
            order = np.lexsort((seen, times))
            left = np.cumprod(1 - seen[order] / np.arange(len(times), 0, -1))
            places = np.searchsorted(-left, -levels * left[np.argsort(order)], "right")
            limits[..., j] = np.where(seen, times, np.r_[times[order], np.inf][places])
        return limits

    def replicates(
        self, posterior: xr.Dataset, table: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        tables = np.zeros((count, *table.shape))
        times, limits = (
            self.drawn(posterior, tables, rng),
            self._limits(table, rng.random(tables.shape[:2])),
        )
        tables[..., : self.d] = np.minimum(times, limits)
        for j, column in enumerate(self.flags):
            if column is not None:
                tables[..., column] = times[..., j] >= limits[..., j]
        return np.concatenate([table[None], tables])

    def statistics(self, tables: np.ndarray) -> Iterator[tuple[str, Sequence[str], Any]]:
        times, censored = tables[..., : self.d], self.censored(tables)
        yield "mean of the logs", self.names, np.log(times).mean(axis=1)
        yield "sd of the logs", self.names, np.log(times).std(axis=1)
        if censored.any():
            yield "share censored", self.names, censored.mean(axis=1)
        pairs, (a, b) = clusters.pair_labels(self.names), np.triu_indices(self.d, 1)
        yield "Kendall's tau", pairs, [kendall_taus(own) for own in times]
        ended = np.where(censored, np.nan, times)
        yield "share of ties", pairs, [np.mean(x[:, a] == x[:, b], axis=0) for x in ended]
