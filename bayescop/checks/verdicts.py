"""From statistics of the data and of their replicates to a table of verdicts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.errors import InputError

ALL, FITS, LEVEL = "all", "fits", 0.05


class Measure(NamedTuple):
    """`values` has a row for the data, then one per replicate, and a column for each of `labels`.

    Only a large `distance` is a sign of misfit.
    """

    statistic: str
    labels: Sequence[str]
    values: Any
    distance: bool = False


def users_statistics(statistics: Any) -> dict[str, Callable]:
    if not isinstance(statistics, Mapping):
        listed = statistics if isinstance(statistics, list | tuple) else [statistics]
        listed = [] if statistics is None else listed
        statistics = {getattr(f, "__name__", "statistic"): f for f in listed}
        if len(statistics) < len(listed):
            raise InputError("two statistics have the same name; pass a dict that names them")
    for name, function in statistics.items():
        if not callable(function):
            raise InputError(f"the statistic {name!r} must be a function, not {function!r}")
    return {str(name): function for name, function in statistics.items()}


def users_measure(name: str, function: Callable, tables: Sequence) -> Measure:
    found = [function(table) for table in tables]
    if len({np.shape(x) for x in found}) > 1 or np.ndim(found[0]) > 1:
        raise InputError(f"the statistic {name!r} must return a number, or as many for each table")
    values = np.array(found, dtype=float).reshape(len(found), -1)
    if not np.isfinite(values).all():
        raise InputError(f"the statistic {name!r} is not finite for every table")
    labels = pd.Series(found[0]).index.map(str) if np.ndim(found[0]) else [ALL]
    return Measure(name, list(labels), values)


def judge(measures: Sequence[Measure]) -> pd.DataFrame:
    """Compare each statistic's standard score with the largest one of each replicate.

    That holds the chance of any false alarm to `LEVEL` (Westfall and Young 1993).
    """
    index = [(m.statistic, label) for m in measures for label in m.labels]
    values = np.hstack([np.array(m.values).reshape(-1, len(m.labels)) for m in measures])
    distance = np.array([m.distance for m in measures for _ in m.labels])
    with np.errstate(all="ignore"):
        even = np.where(distance, np.cbrt(values), values)
        varies = np.ptp(even, axis=0) > 1e-12 * abs(even).max(axis=0)
        scores = np.nan_to_num(np.where(varies, (even - even.mean(axis=0)) / even.std(axis=0), 0))
    sizes = np.where(distance, scores, abs(scores))
    above, below = np.mean(scores >= scores[0], axis=0), np.mean(scores <= scores[0], axis=0)
    adjusted = np.mean(sizes.max(axis=1)[:, None] >= sizes[0], axis=0)
    misfit = np.where(scores[0] > 0, "too high for the model", "too low for the model")
    table = {
        "observed": values[0],
        "lower": np.quantile(values[1:], 0.05, axis=0),
        "upper": np.quantile(values[1:], 0.95, axis=0),
        "score": scores[0],
        "p_value": np.where(distance, above, np.minimum(2 * np.minimum(above, below), 1)),
        "adjusted_p": adjusted,
        "verdict": np.where(adjusted > LEVEL, FITS, misfit),
    }
    return pd.DataFrame(table, pd.MultiIndex.from_tuples(index, names=["statistic", "variables"]))
