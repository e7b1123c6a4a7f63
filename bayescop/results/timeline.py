"""What a fit says about each of its rows in time."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayescop import reporting
from bayescop.errors import check_probability
from bayescop.mcmc.draws import central_draw, flat, spaced_draws
from bayescop.models.dynamic.base import DynamicModel
from bayescop.models.dynamic.change_points import ChangePointModel
from bayescop.models.dynamic.regimes import RegimeModel
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.results import offers
from bayescop.results.checking import Checks
from bayescop.results.offers import needs


def _bands(paths: np.ndarray, name: str, prob: float, index: pd.Index) -> pd.DataFrame:
    lower, upper = np.quantile(paths, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    return pd.DataFrame({name: paths.mean(axis=0), "lower": lower, "upper": upper}, index)


class Timeline(Checks):
    def _tau_paths(self, columns: Sequence[Hashable] | None) -> np.ndarray:
        model = self._part(DynamicModel)
        pairs = list(combinations(range(len(self._columns)), 2))
        pair = None if columns is None else pairs.index(tuple(sorted(self._pair(columns))))  # type: ignore[arg-type]
        return reporting.chosen_path(model.tau_paths(self._posterior), pair)

    @needs(offers.DYNAMICS)
    def tau_path(
        self, columns: Sequence[Hashable] | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """Return tau by row with its interval: for two `columns`, or the mean over all pairs.

        Parameters
        ----------
        columns : pair of column names, optional
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", dynamics="regimes").tau_path()
        """
        check_probability("prob", prob)
        return _bands(self._tau_paths(columns), "tau", prob, self._row_labels)

    @needs(offers.DYNAMICS)
    def plot_tau_path(self, columns: Sequence[Hashable] | None = None, ax: Any = None) -> Any:
        """Draw `tau_path` in its 50%, 80% and 95% bands, and return the axes.

        Parameters
        ----------
        columns : pair of column names, optional
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", dynamics="regimes").plot_tau_path()
        """
        paths = self._tau_paths(columns)
        reporting.plot_tau_path(
            self._times, paths, self._names, columns, ax := ax or reporting.new_axes((9, 3.2))
        )
        return ax

    @needs(offers.CHANGE_POINTS)
    def change_points(self) -> pd.DataFrame:
        """Return each row's `probability` of starting a segment, and its likeliest tree if any.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", dynamics="change_points").change_points()
        """
        model = self._part(ChangePointModel)
        return model.change_points(self._posterior, self._columns).set_axis(self._row_labels)

    @needs(offers.REGIMES)
    def regime_probabilities(self) -> pd.DataFrame:
        """Return each row's probability of each regime, given all rows. Regimes rise in tau.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", dynamics="regimes").regime_probabilities()
        """
        model = self._part(RegimeModel)
        table = pd.DataFrame(model.probabilities(self._posterior), self._row_labels)
        return table.rename_axis(columns="regime")

    @needs(offers.FILTERS)
    def residuals(self) -> pd.DataFrame:
        """Return each value's cdf given the past, under GARCH or MEM margins at a central draw.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", margins="garch").residuals()
        """
        filters = self._part(FilteredModel).filters
        draw = flat(central_draw(self._posterior)["margin"])[0]
        values = filters.residuals(draw, self._margins.values).values
        return pd.DataFrame(values, self._row_labels, self._columns)

    @needs(offers.FILTERS)
    def scales(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a GARCH margin's sd given the past, or a MEM's mean, with its interval.

        Parameters
        ----------
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> bc.fit(returns, "gaussian", margins="garch").scales()
        """
        check_probability("prob", prob)
        filters = self._part(FilteredModel).filters
        draws = flat(self._posterior["margin"])[spaced_draws(self._posterior, 400)]
        scales = np.array([filters.cells(draw, self._margins.values)[3].T.copy() for draw in draws])
        tables = [_bands(own, "scale", prob, self._row_labels) for own in scales.swapaxes(0, 1)]
        return pd.concat(tables, axis=1, keys=self._columns)
