"""Between the data's scale and the copula's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from bayescop.inference.ranks import RankOrder

KINDS = ("ranks", "plugin", "uniform")
MODELLED = "modelled"
"""The margins of a process, which follow from its parameters."""


def pseudo_obs(x: Any) -> Any:
    """Return each column's average ranks over n + 1.

    Parameters
    ----------
    x : array, Series or DataFrame
        Observations in rows. Missing cells stay missing and do not count towards n.

    Returns
    -------
    An array, or the same pandas type with the same labels.
    """
    values = np.asarray(x, dtype=float)
    u = rankdata(values, axis=0, nan_policy="omit") / (np.sum(~np.isnan(values), axis=0) + 1)
    if isinstance(x, pd.DataFrame):
        return pd.DataFrame(u, x.index, x.columns)
    return pd.Series(u, x.index, name=x.name) if isinstance(x, pd.Series) else u


@dataclass(frozen=True)
class Margins:
    """The fitted table's values, and how its margins are treated: one of `KINDS`, or `MODELLED`.

    With a label per row in `groups`, each group has its own margins.
    """

    kind: str
    values: np.ndarray
    groups: pd.Series | None = None

    @classmethod
    def from_dataset(cls, kind: str, observed: xr.Dataset) -> Self:
        groups = None
        if "groups" in observed:
            groups = pd.Series(
                observed["groups"].to_numpy(), name=observed["groups"].attrs["column"]
            )
        return cls(kind, observed["data"].to_numpy(), groups)

    def to_dataset(self, names: list[str]) -> xr.Dataset:
        """Return a fit's group ``observed_data``."""
        dims = ("row", "variable")
        observed = xr.Dataset(
            {"data": (dims, self.values)}, {"row": np.arange(len(self.values)), "variable": names}
        )
        if self.kind != MODELLED:
            observed["u"] = dims, self.to_uniform()
        if self.groups is not None:
            observed["groups"] = (
                "row",
                self.groups.to_numpy(dtype=str),
                {"column": self.groups.name},
            )
        return observed

    @cached_property
    def group_of_row(self) -> np.ndarray:
        return (
            np.zeros(len(self.values), dtype=int)
            if self.groups is None
            else self.groups.factorize()[0]
        )

    @cached_property
    def group_labels(self) -> tuple[str, ...]:
        return () if self.groups is None else tuple(map(str, self.groups.unique()))

    @cached_property
    def rows_by_group(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.group_of_row == g) for g in range(self.group_of_row.max() + 1)]

    def within(self, group: int) -> "Margins":
        return Margins(self.kind, self.values[self.rows_by_group[group]])

    def to_uniform(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the empirical cdf at `values`: for the fitted rows, their pseudo-observations."""
        if self.groups is not None:
            assert values is None
            return self._by_group(lambda own: own.to_uniform())
        values = self.values if values is None else values
        if self.kind == "uniform":
            return values
        ranks = [
            (np.searchsorted(known, new, "left") + np.searchsorted(known, new, "right") + 1) / 2
            for known, new in zip(np.sort(self.values, axis=0).T, values.T, strict=True)
        ]
        return np.stack(ranks, axis=1) / (len(self.values) + 1)

    def from_uniform(self, u: np.ndarray) -> np.ndarray:
        """Return empirical quantiles. A column with ties takes observed values only."""
        if self.kind == "uniform":
            return u
        n, columns = len(self.values), []
        for known, level in zip(np.sort(self.values, axis=0).T, u.T, strict=True):
            if np.all(np.diff(known) > 0):
                columns.append(np.interp(level * (n + 1), np.arange(1, n + 1), known))
            else:
                columns.append(known[np.minimum((level * n).astype(int), n - 1)])
        return np.stack(columns, axis=1)

    def attach(self) -> dict[str, Any]:
        """Return the arguments that tie a copula in the current model to the data."""
        dims = ("row", "variable")
        if self.kind != "ranks":
            return {"observed": self.to_uniform(), "dims": dims}
        transform = RankOrder(self.values, self.rows_by_group)
        return {
            "default_transform": transform,
            "initval": self._by_group(Margins._untied),
            "dims": dims,
        }

    def _untied(self) -> np.ndarray:
        # Breaking ties by row number in every column would start them out as dependent.
        noise = np.random.default_rng(0).random(self.values.shape)
        order = np.lexsort((noise, self.values), axis=0)
        return (np.argsort(order, axis=0) + 1) / (len(self.values) + 1)

    def _by_group(self, function: Callable[["Margins"], np.ndarray]) -> np.ndarray:
        result = np.empty(self.values.shape)
        for group, rows in enumerate(self.rows_by_group):
            result[rows] = function(self.within(group))
        return result
