"""Posterior-predictive checks on statistics of a whole path."""

import numpy as np
import pandas as pd
from scipy.stats import kurtosis, skew

REPLICATES = 200
_UNUSUAL = 0.02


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


def compare_paths(series: np.ndarray, replicates: np.ndarray) -> pd.DataFrame:
    """Return each statistic with its 90% predictive interval, a two-sided p-value and a verdict."""
    observed, simulated = _statistics(series[None]).iloc[0], _statistics(replicates)
    below, above = (simulated <= observed).sum(), (simulated >= observed).sum()
    p_value = np.minimum(2 * (np.minimum(below, above) + 1) / (len(replicates) + 1), 1)
    table = {
        "observed": observed,
        "lower": simulated.quantile(0.05),
        "upper": simulated.quantile(0.95),
    }
    verdict = np.where(
        p_value > _UNUSUAL,
        "fits",
        np.where(below > above, "too high for the model", "too low for the model"),
    )
    return pd.DataFrame(table).assign(p_value=p_value, verdict=verdict).rename_axis("statistic")
