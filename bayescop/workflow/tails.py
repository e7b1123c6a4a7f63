"""Summaries of a copula's corners under each posterior draw."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.workflow.fitted import check_probability
from bayescop.workflow.outlook import Outlook
from bayescop.workflow.predicting import Predictions

_SMALLEST_LEVEL = 1e-10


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


class Tails(Predictions):
    def _mass(self, ends: Mapping, tail: str | None, outlook: Outlook) -> pd.Series:
        """Return by draw the probability beyond the `ends`, or without a `tail` the density."""
        given = {
            k: {"lower": (None, x), "upper": (x, None), None: x}[tail] for k, x in ends.items()
        }
        return self._scenario(outlook, given).masses()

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
        """
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        return self._mass(_corner(weights, tail, level), tail, outlook) / level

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
        """Return by draw the chance that all `columns` are in the tail, if all of `given` are."""
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        inner, outer = _corner(columns, tail, level), _corner(given, tail, level)
        ratio = self._mass(inner | outer, tail, outlook) / self._mass(outer, tail, outlook)
        return ratio.clip(upper=1)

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
        """Return by draw the mixed derivative of `tail_function` in all its weights."""
        outlook = self._outlook(1, "uniform", group, covariates, random_seed)
        ends = _corner(weights, tail, level)
        return self._mass(ends, None, outlook) * level ** (len(ends) - 1)
