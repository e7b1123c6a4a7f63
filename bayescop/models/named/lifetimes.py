"""The Marshall-Olkin model of lifetimes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions import functions
from bayescop.distributions.singular import lifetimes
from bayescop.distributions.singular.max_linear import MarshallOlkinCopula
from bayescop.errors import InputError, check_choice
from bayescop.margins.empirical import Margins
from bayescop.models.base import clusters, text
from bayescop.models.base.columns import position
from bayescop.models.base.declarations import Parameters, Variable, hidden, positive
from bayescop.models.base.declared import repeats_caution
from bayescop.models.base.inputs import Reading, read_values
from bayescop.models.base.model import Columns, Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.specification import TIES, Specification
from bayescop.models.base.supports import OWN_MARGINS
from bayescop.models.base.table_model import TableModel
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.priors import Prior
from bayescop.reading.table import check_size

_MOST_PAIRED, _MOST_WITH_EVERY_SHOCK = 20, 4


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

    def rows(self, new: Parameters, table: Tensor) -> Tensor:
        labels, theta = self.labelled(self.shocks), None
        prior = Variable(Prior("Exponential", (2.0,)), (0.0, None))
        if self.baseline == "generalized_exponential":
            theta = new("theta", positive(-np.log(self.scale), 1.5))
            rates = new("rate", prior, labels)
            upper = None
        else:
            theta = new("theta", positive(0, 1)) if self.baseline == "weibull" else None
            scaled = new("scaled_rate", hidden(prior), labels)
            rates = new.show(
                "rate", scaled / np.float64(self.scale) ** (1.0 if theta is None else theta), labels
            )
            upper = pt.switch(self.censored(table), self.outcomes(table), np.inf)
        if self.d <= _MOST_PAIRED:
            tau = pt.atleast_1d(
                functions.kendall_tau(MarshallOlkinCopula.dist(rates, self.shocks, d=self.d))
            )
            new.show("kendall_tau", tau, clusters.pair_labels(self.names))
        return lifetimes.MarshallOlkin.dist(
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

    def new_rows(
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


def _shocks(shocks: Any, names: list[str], times: np.ndarray) -> list[tuple[int, ...]]:
    d = len(names)
    if shocks is None and d <= _MOST_WITH_EVERY_SHOCK:
        return lifetimes.every_shock(d)
    if shocks is None:
        seen = {tuple(np.flatnonzero(row == x).tolist()) for row in times for x in row} - {()}
        return sorted(
            seen | {tuple(range(d)), *zip(range(d), strict=True)}, key=lambda x: (len(x), x)
        )
    if isinstance(shocks, str) or not np.iterable(shocks):
        raise InputError('shocks must list tuples of columns, such as ["a", "b", ("a", "b")]')
    listed = (own if isinstance(own, list | tuple | set) else [own] for own in shocks)
    found = [tuple(sorted({position("shocks", x, names) for x in own})) for own in listed]
    if len(set(found) - {()}) < len(found):
        raise InputError("shocks has a set twice, or an empty one")
    if spared := set(range(d)).difference(*found):
        raise InputError(f"shocks has none that hits the column {names[min(spared)]!r}")
    return found


@dataclass(frozen=True, kw_only=True)
class MarshallOlkin(Model, name="marshall_olkin"):
    r"""Lifetimes that end at the first shock to hit them, where each set has its own shocks.

    .. math:: P(T > t) = \exp\left(-\sum_I \lambda_I \max_{k \in I} t_k^\theta\right)

    It is fitted to the lifetimes themselves, and exact ties carry information. Theta is 1 but for
    the Weibull baseline. The generalised exponential baseline is a model of maxima, and takes no
    censoring.

    Priors: each rate is exponential with the mean 2, in units of the mean lifetime
    (``"scaled_rate"``). A Weibull ``"theta"`` is LogNormal(0, 1).

    Parameters
    ----------
    censored : dict, optional
        By lifetime, a column of flags: 1 where it lasted at least that long, and else 0.
    shocks : list of tuples of columns, optional
        The sets that can end together. By default they are all sets of up to 4 columns. With more
        columns they are the single ones, the whole, and those that tie in the data.
    baseline : {"exponential", "weibull", "generalized_exponential"}

    Examples
    --------
    >>> bc.fit(lifetimes, bc.models.MarshallOlkin(baseline="weibull"))

    References
    ----------
    Marshall and Olkin (1967), *A multivariate exponential distribution*.
    """

    censored: Mapping[Hashable, Hashable] | None = option(
        None, "Each lifetime's column of flags, such as a=flag", parse=text.one_or_by_key
    )
    shocks: Sequence[Hashable | Sequence[Hashable]] | None = option(
        None, "The lifetimes that can end together, such as a,b,a:b", parse=text.tuples
    )
    baseline: Literal["exponential", "weibull", "generalized_exponential"] = option(
        "exponential", "exponential, weibull or generalized_exponential"
    )

    supports = OWN_MARGINS
    distribution = MarshallOlkinCopula

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, lifetimes.BASELINES)
        of_maxima = self.baseline == "generalized_exponential"
        if self.censored is not None and (not isinstance(self.censored, Mapping) or of_maxima):
            raise InputError(
                "censored must be a dict from a lifetime to its column of flags, and is not for "
                "the baseline generalized_exponential"
            )
        if len(set(self._flags.values())) < len(self._flags):
            raise InputError("censored must give each lifetime its own column of flags")

    @property
    def _flags(self) -> dict[str, str]:
        return {str(name): str(flag) for name, flag in (self.censored or {}).items()}

    def read(self, data: Any, columns: Columns, margins: str) -> Reading:
        reading = read_values(data, columns, list(self._flags.values()), 2)
        check_size(len(reading.table), len(reading.names) - len(self._flags))
        self._without_shocks(reading.names, reading.margins.values).check_rows(reading.table)
        return reading

    def _without_shocks(self, names: list[str], values: np.ndarray) -> LifetimeModel:
        flagged = list(self._flags)
        names = names[: (d := len(names) - len(flagged))]
        if unknown := [name for name in flagged if name not in names]:
            raise InputError(f"censored names {unknown[0]!r}, but the lifetimes are {names}")
        return LifetimeModel(
            names=tuple(names),
            shocks=(),
            baseline=self.baseline,
            flags=tuple(d + flagged.index(x) if x in flagged else None for x in names),
            scale=float(values[:, :d].mean()),
        )

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        model = self._without_shocks(names, values := margins.values)
        ended = np.where(model.censored(values), np.nan, model.outcomes(values))
        shocks = _shocks(self.shocks, list(model.names), ended)
        return replace(model, shocks=tuple(shocks)).with_priors(priors)
