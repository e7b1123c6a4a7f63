"""The forecast of a series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.reporting.fan_chart import plot_forecast
from bayescop.reporting.findings import new_axes


@dataclass(frozen=True, repr=False)
class Forecast:
    """Draws of a series' future, from `Fit.forecast`.

    Attributes
    ----------
    history : Series
        The fitted values.
    paths : array of shape (paths, steps)
    """

    history: pd.Series
    paths: np.ndarray

    def __repr__(self) -> str:
        return f"Forecast of {self.history.name}, from {len(self.paths)} paths:\n{self.summary()}"

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row per step ahead, with the equal-tailed interval of probability `prob`."""
        if not 0 < prob < 1:
            raise InputError(f"prob must lie between 0 and 1, not {prob!r}")
        lower, median, upper = np.quantile(
            self.paths, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0
        )
        table = {"mean": self.paths.mean(axis=0), "lower": lower, "median": median, "upper": upper}
        return pd.DataFrame(table, pd.RangeIndex(1, len(median) + 1, name="step"))

    def plot(self, ax: Any = None) -> Any:
        """Draw a fan chart after the recent history, and return the axes."""
        ax = ax or new_axes((9, 3.5))
        plot_forecast(self.history.to_numpy(), self.paths, str(self.history.name), ax)
        return ax
