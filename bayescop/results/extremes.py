"""A fit's return periods, and its Pareto tails."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescop import reporting
from bayescop.errors import InputError, check_choice, check_probability
from bayescop.margins.conditions import read_bounds
from bayescop.margins.empirical import UNKNOWN
from bayescop.mcmc.draws import draw_count, spaced_draws
from bayescop.results import offers
from bayescop.results.exceedances import KINDS, NEVER, Exceedances
from bayescop.results.offers import needs
from bayescop.results.predicting import Predictions

_CURVE_DRAWS, _CURVE_POINTS = 100, 60
_BEYOND = "Fit pareto_tails, or parametric margins"


def _check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")


def _years(chances: np.ndarray, events_per_year: float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / (events_per_year * np.where(chances > NEVER, chances, 0.0))


class Extremes(Predictions):
    @needs(offers.COPULA)
    def return_period(
        self,
        event: Mapping[Hashable, Any],
        kind: str = "or",
        *,
        events_per_year: float = 1.0,
        prob: float = 0.9,
        scale: str = "data",
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return the mean number of years between events that are more extreme than `event`.

        Parameters
        ----------
        event : dict
            A threshold for each of some columns. Large values are the extreme ones.
        kind : {"or", "and", "kendall"}
            Whether any threshold is exceeded, or all are. Under ``"kendall"``, an event is more
            extreme if its own ``"or"`` return period is longer.
        events_per_year : float
            The mean number of rows in a year, taken as known: 1 for annual maxima. Rows must be
            independent events, so take one from each storm or flood.
        prob : float
            That of the credible interval.
        scale, group, covariates
            As for a condition in `simulate`.
        random_seed : int or Generator, optional

        Returns
        -------
        Series
            `probability` is the posterior mean chance for one row, and `estimate` the period that
            it implies. `lower` and `upper` bound the interval. `upper` is infinite if a margin may
            end below its threshold.

        Examples
        --------
        >>> fit = bc.fit(floods, pareto_tails=0.7)
        >>> fit.return_period({"peak": 900, "volume": 40}, kind="and")

        References
        ----------
        Salvadori, De Michele and Durante (2011), *On the return period and design in a
        multivariate framework*.
        """
        check_choice("kind", kind, KINDS)
        check_probability("prob", prob)
        _check_positive("events_per_year", events_per_year)
        lower, upper = read_bounds("event", self._conditions("event", event, scale), self._columns)
        if not (columns := np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))).size:
            raise InputError("event must give a threshold for at least one column")
        if (ranges := columns[(lower < upper)[columns]]).size:
            raise InputError(f"event[{self._columns[ranges[0]]!r}] must be one number, not a range")
        outlook = self._outlook(1, scale, group, covariates, random_seed)
        found, draws = Exceedances(outlook, columns), np.arange(draw_count(self._posterior))
        levels = found.levels("event", upper[columns], draws)
        if (never := (levels > 1 - NEVER).all(axis=0)).any():
            raise InputError(
                f"event[{self._columns[columns[never.argmax()]]!r}] is never exceeded under this "
                f"fit's margin. {_BEYOND} that reach it"
            )
        chances = found.chance(kind, levels, prob)
        estimate, longest, shortest = _years(chances, events_per_year)
        return pd.Series(
            {"estimate": estimate, "lower": shortest, "upper": longest, "probability": chances[0]}
        )

    @needs(offers.PAIRS)
    def plot_return_periods(
        self,
        columns: Sequence[Hashable] | None = None,
        periods: float | Sequence[float] = (10, 100),
        kind: str = "or",
        *,
        events_per_year: float = 1.0,
        prob: float = 0.9,
        group: Hashable | None = None,
        covariates: Any = None,
        ax: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> Any:
        """Draw a pair's curves of equal `return_period` over the data, and return the axes.

        A band holds the thresholds whose credible interval includes that period. The `columns`
        are the first two by default, and `periods` are in years.

        Parameters
        ----------
        columns : pair of column names, optional
        periods : sequence of float
        kind : {"or", "and", "kendall"}
        events_per_year : float
            The number of rows that a year gives.
        prob : float
            The probability of the credible intervals.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        ax : Axes, optional
            By default those of a new figure.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.plot_return_periods(["peak", "volume"], periods=[10, 100], kind="and")
        """
        check_choice("kind", kind, KINDS)
        check_probability("prob", prob)
        _check_positive("events_per_year", events_per_year)
        wanted = sorted(np.ravel(periods).tolist())
        if not wanted or not all(
            isinstance(x, int | float) and x * events_per_year > 1 for x in wanted
        ):
            raise InputError(
                f"periods must be longer than the time between events, not {periods!r}"
            )
        columns = self._columns[:2] if columns is None else columns
        if len(set(columns)) != 2 or isinstance(columns, str) or set(columns) - set(self._columns):
            raise InputError(f"columns must be two of {self._columns}, not {columns!r}")
        pair, rarest = (
            np.array(list(map(self._columns.index, columns))),
            1 / wanted[-1] / events_per_year,
        )
        margins = self._margins.within(self._request(group=group).group_number)
        reaching = {j for j, side, _ in margins.wanted_tails if side > 0}
        empirical = margins.kind in (*UNKNOWN, "shared") and not reaching >= set(pair)
        if empirical and rarest * len(margins.values) < 1:
            raise InputError(
                f"{len(margins.values)} rows say nothing of a period of {wanted[-1]:g} years. "
                f"{_BEYOND}, or give shorter periods"
            )
        outlook = self._outlook(1, "data", group, covariates, random_seed)
        found, draws = Exceedances(outlook, pair), spaced_draws(self._posterior, _CURVE_DRAWS)
        u = np.array([[0.02], [1 - rarest / 3]]).repeat(outlook.width, axis=1)
        ends = np.quantile([outlook.scale.values(u, draw)[:, pair] for draw in draws], 0.8, axis=0)
        grid = np.linspace(ends[0], ends[1], _CURVE_POINTS)
        levels = np.stack([found.levels("columns", own, draws) for own in grid], axis=1)
        chances = np.maximum(found.surfaces(kind, levels, draws, rarest), rarest / 1000)
        each = [chances.mean(axis=0), *np.quantile(chances, [(1 + prob) / 2, (1 - prob) / 2], 0)]
        years, names = _years(np.array(each), events_per_year), [self._names[j] for j in pair]
        data = margins.values[:, pair]
        return reporting.plot_return_curves(grid, years, wanted, kind, data, names, ax)

    @needs(offers.COPULA)
    def tail_parameters(self, prob: float = 0.9, *, group: Hashable | None = None) -> pd.DataFrame:
        """Return each Pareto tail's threshold, its number of excesses, its shape and its scale.

        The last two are posterior means, with equal-tailed intervals of probability `prob`. A
        positive shape is a heavy tail, and a negative one ends at threshold - scale / shape.

        Parameters
        ----------
        prob : float
            The probability of the credible intervals.
        group : optional
            For a fit with groups, the one that is meant.

        Examples
        --------
        >>> bc.fit(floods, "gumbel", pareto_tails=0.7).tail_parameters()
        """
        check_probability("prob", prob)
        if not self._margins.wanted_tails:
            raise InputError("tail_parameters is for a fit with pareto_tails")
        if group is None and self._margins.groups is not None:
            raise InputError("this fit has groups, so it needs group= to name one")
        rows = {}
        for tail in self._margins.within(self._request(group=group).group_number).pareto_tails:
            row = {"threshold": tail.threshold, "excesses": tail.excesses}
            for name, draws in ("shape", tail.shapes), ("scale", tail.scales):
                lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
                row |= {name: draws.mean(), f"{name}_lower": lower, f"{name}_upper": upper}
            rows[self._columns[tail.column], "upper" if tail.side > 0 else "lower"] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["variable", "tail"])
