"""The statistics by which a series is compared with its replicates."""

import numpy as np
import pandas as pd
from scipy.stats import kurtosis, skew

from bayescop.checks.verdicts import Measure


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    return (a * b).mean(axis=1) / (a.std(axis=1) * b.std(axis=1))


def _statistics(paths: np.ndarray) -> pd.DataFrame:
    changes = np.diff(paths)
    return pd.DataFrame(
        {
            "last value": paths[:, -1],
            "range": np.ptp(paths, axis=1),
            "sd of changes": changes.std(axis=1),
            "skewness of changes": skew(changes, axis=1),
            "excess kurtosis of changes": kurtosis(changes, axis=1),
            "correlation of level and change": _correlation(paths[:, :-1], changes),
            "autocorrelation of changes": _correlation(changes[:, :-1], changes[:, 1:]),
            "autocorrelation of sizes of changes": _correlation(
                abs(changes[:, :-1]), abs(changes[:, 1:])
            ),
        }
    )


def path_measures(paths: np.ndarray, name: str) -> list[Measure]:
    return [Measure(str(title), [name], own) for title, own in _statistics(paths).items()]
