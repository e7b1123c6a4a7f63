"""Meucci's copula-marginal algorithm, which takes weighted scenarios apart and joins them anew."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bayescop.errors import InputError
from bayescop.frames import as_floats


def _table(argument: str, x: Any) -> np.ndarray:
    values = as_floats(x)
    if values.ndim != 2:
        raise InputError(f"{argument} must be a table, with a scenario in each row")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{argument} has {values[row, column]} in row {row}, column {column}")
    return values


def _like(x: Any, columns: list[np.ndarray]) -> Any:
    values = np.transpose(columns)
    return pd.DataFrame(values, x.index, x.columns) if isinstance(x, pd.DataFrame) else values


def separate(x: Any, weights: Any = None) -> tuple[Any, list[tuple[np.ndarray, np.ndarray]]]:
    """Split weighted scenarios into their copula's grades and their margins.

    Parameters
    ----------
    x : array or DataFrame
        A scenario in each of N rows.
    weights : array, optional
        In proportion to the scenarios' probabilities; by default equal. The grades keep them.

    Returns
    -------
    grades : array or DataFrame
        Each value's weighted cdf, times N / (N + 1). Tied values share the highest.
    margins : list
        For each column, its distinct values and their grades.

    Examples
    --------
    >>> grades, margins = bc.separate(bc.example_data("gentoo"))

    References
    ----------
    Meucci (2011), *A new breed of copulas for risk and portfolio management*.
    """
    n = len(values := _table("x", x))
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    if weights.shape != (n,) or not np.all((weights > 0) & (weights < np.inf)):
        raise InputError(f"weights must be {n} numbers above 0, one for each scenario")
    grades, margins = [], []
    for column in values.T:
        distinct, places = np.unique(column, return_inverse=True)
        cdf = np.bincount(places, weights).cumsum() / weights.sum() * n / (n + 1)
        grades.append(cdf[places])
        margins.append((distinct, cdf))
    return _like(x, grades), margins


def combine(grades: Any, margins: Sequence[Any]) -> Any:
    """Give a copula's grades new margins.

    Parameters
    ----------
    grades : array or DataFrame
        Between 0 and 1, as from `separate` or a copula's draws.
    margins : list
        For each column, a frozen SciPy distribution, or values and their cdf as from `separate`.
        That cdf is linear between its points, and its end pieces continue beyond them.

    Examples
    --------
    >>> grades = pm.draw(bc.Gumbel.dist(tau=0.5, size=500))
    >>> bc.combine(grades, [scipy.stats.gamma(3), scipy.stats.t(4)])
    """
    values, columns = _table("grades", grades), []
    if len(margins) != values.shape[1] or not np.all((values > 0) & (values < 1)):
        raise InputError("grades must lie between 0 and 1, with a column for each of the margins")
    for j, (u, margin) in enumerate(zip(values.T, margins, strict=True)):
        if hasattr(margin, "ppf"):
            columns.append(margin.ppf(u))
            continue
        points = np.asarray(margin, dtype=float)
        if points.ndim != 2 or len(points) != 2 or not np.all(np.diff(points) > 0):
            raise InputError(
                f"margins[{j}] must be a SciPy distribution, or rising values and their cdf"
            )
        columns.append(make_interp_spline(points[1], points[0], min(points.shape[1] - 1, 1))(u))
    return _like(grades, columns)
