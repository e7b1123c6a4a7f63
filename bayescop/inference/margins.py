"""Between the data's scale and the copula's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayescop.errors import InputError
from bayescop.inference.ranks import RankOrder

KINDS = ("ranks", "plugin", "uniform")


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
    """The fitted table's values, and how its margins are treated: one of `KINDS`."""

    kind: str
    values: np.ndarray

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise InputError(f"margins must be one of {', '.join(KINDS)}, not {self.kind!r}")

    def to_uniform(self, values: np.ndarray | None = None) -> np.ndarray:
        """Return the empirical cdf at `values`: for the fitted rows, their pseudo-observations."""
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
        # Breaking ties by row number in every column would start them out as dependent.
        noise = np.random.default_rng(0).random(self.values.shape)
        order = np.lexsort((noise, self.values), axis=0)
        start = (np.argsort(order, axis=0) + 1) / (len(self.values) + 1)
        return {"default_transform": RankOrder(self.values), "initval": start, "dims": dims}
