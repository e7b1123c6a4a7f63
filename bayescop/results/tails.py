"""Summaries of a copula's corners under each posterior draw."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescop.errors import InputError, check_probability
from bayescop.models.base import clusters
from bayescop.models.base.outlook import Outlook
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.results import offers
from bayescop.results.offers import needs
from bayescop.results.predicting import Predictions
from bayescop.risk.measures import without_noise

_SMALLEST_LEVEL = 1e-10
_STRESS_DRAWS, _STRESS_ROWS, _RAREST, _CELLS_AT_ONCE = 100, 2000, 0.01, 2**22


def _corner(weights: Any, tail: str, level: float) -> dict[Hashable, float]:
    """Return each column's limit on the copula scale."""
    check_probability("level", level)
    if tail not in ("lower", "upper"):
        raise InputError(f'tail must be "lower" or "upper", not {tail!r}')
    if not isinstance(weights, Mapping):
        weights = dict.fromkeys(weights if isinstance(weights, list | tuple) else [weights], 1.0)
    if not weights:
        raise InputError("a tail needs at least one column")
    for label, weight in weights.items():
        if not (isinstance(weight, int | float) and _SMALLEST_LEVEL <= weight * level < 1):
            raise InputError(
                f"level times the weight of {label!r} must lie between {_SMALLEST_LEVEL} and 1"
            )
    return {label: abs((tail == "upper") - level * weight) for label, weight in weights.items()}


def _beyond(ends: Mapping, tail: str | None) -> dict:
    """Return the conditions of lying beyond the `ends`, or without a `tail` at them."""
    return {k: {"lower": (None, x), "upper": (x, None), None: x}[tail] for k, x in ends.items()}


class Tails(Predictions):
    def _mass(self, ends: Mapping, tail: str | None, outlook: Outlook) -> pd.Series:
        """Return by draw the probability or the density of `_beyond`."""
        return self._scenario(outlook, _beyond(ends, tail), "uniform").masses()

    @needs(offers.COPULA)
    def tail_function(
        self,
        weights: Any,
        tail: str = "lower",
        level: float = 1e-4,
        *,
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return the tail dependence function at a small level, for up to 400 posterior draws.

        In the lower tail it is P(U_j <= level * w_j for all j) / level. `weights` maps columns to
        their w; a list of columns gives each a 1, and for two that is the usual coefficient. Its
        limit is 0 without tail dependence, but it may get there slowly: compare two levels.

        Parameters
        ----------
        weights : dict or list
            A weight by column, or the columns.
        tail : {"lower", "upper"}
        level : float
            The tail's probability.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.tail_function(["gdp", "investment"], level=0.001).mean()
        """
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        return self._mass(_corner(weights, tail, level), tail, outlook) / level

    @needs(offers.COPULA)
    def orthant_coefficient(
        self,
        columns: Any,
        given: Any,
        tail: str = "lower",
        level: float = 1e-4,
        *,
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return by draw the chance that all `columns` are in the tail, if all of `given` are.

        Parameters
        ----------
        columns : sequence of column names
        given : sequence of column names
        tail : {"lower", "upper"}
        level : float
            The tail's probability.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.orthant_coefficient(["gdp"], given=["investment"], tail="lower", level=0.05)
        """
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        inner, outer = (_beyond(_corner(own, tail, level), tail) for own in (columns, given))
        return self._scenario(outlook, outer, "uniform").probabilities(inner | outer)

    @needs(offers.COPULA)
    def tail_density(
        self,
        weights: Any,
        tail: str = "lower",
        level: float = 1e-4,
        *,
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return by draw the mixed derivative of `tail_function` in all its weights.

        Parameters
        ----------
        weights : dict or list
            A weight by column, or the columns.
        tail : {"lower", "upper"}
        level : float
            The tail's probability.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.tail_density(["gdp", "investment"], tail="lower")
        """
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        ends = _corner(weights, tail, level)
        return self._mass(ends, None, outlook) * level ** (len(ends) - 1)

    @needs(offers.COPULA)
    def stressed_tau(
        self,
        column: Hashable,
        level: float = 0.1,
        tail: str = "lower",
        *,
        prob: float = 0.9,
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return each pair's tau given that `column` lies in its tail of probability `level`.

        This summarises Jaworski's conditional copula, for a `level` of 0.01 or more. `tau` is that
        without the stress. `lower` and `upper` bound a credible interval for `stressed`, whose
        Monte Carlo error is `mcse`.

        Parameters
        ----------
        column : column name
        level : float
            The tail's probability.
        tail : {"lower", "upper"}
        prob : float
            The probability of the credible intervals.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.stressed_tau("gdp", level=0.1)
        """
        check_probability("prob", prob)
        ((_, limit),) = _corner({column: 1.0}, tail, level).items()
        if level < _RAREST:
            raise InputError(f"level must be {_RAREST} or more, not {level!r}")
        if str(column) not in self._names:
            raise InputError(f"there is no column {column!r}; the fit has {self._columns}")
        outlook, j = (
            self._outlook(1, "uniform", group, covariates, random_seed),
            self._names.index(str(column)),
        )
        rows, found = int(_STRESS_ROWS / level), []
        batches = 1 + rows * outlook.width // _CELLS_AT_ONCE
        for draw in outlook.some_draws(_STRESS_DRAWS)[:, None]:
            kept = []
            for _ in range(batches):
                x = outlook.logits(draw, rows // batches)[0, :, 0]
                kept.append(x[(expit(x[:, j]) <= limit) == (tail == "lower")])
            halves = np.array_split(np.concatenate(kept), 2)
            found.append([kendall_taus(own) for own in (x[:_STRESS_ROWS], *halves)])
        plain, first, second = np.swapaxes(found, 0, 1)
        stressed = (first + second) / 2
        ends = without_noise(stressed, (first - second) / 2, np.ones(len(found)), prob)
        table = {"tau": plain.mean(axis=0), "stressed": stressed.mean(axis=0)}
        table |= {
            "lower": ends[0],
            "upper": ends[1],
            "mcse": stressed.std(axis=0) / len(found) ** 0.5,
        }
        labels = clusters.pair_labels(self._names)
        return pd.DataFrame(table, pd.Index(labels, name="pair"))
