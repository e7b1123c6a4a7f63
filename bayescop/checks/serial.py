"""The statistics by which successive rows are compared with their replicates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import kurtosis, skew

from bayescop.checks.replicates import Replicates
from bayescop.checks.verdicts import Measure

_LAGS, _PAIRS = 10, 6


def _standardised(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)


def _ljung_box(x: np.ndarray) -> np.ndarray:
    x, n = _standardised(x), x.shape[1]
    lags = range(1, min(_LAGS, n // 4) + 1)
    return (n + 2) / n * sum(np.sum(x[:, k:] * x[:, :-k], axis=1) ** 2 / (n - k) for k in lags)


def serial_measures(replicates: Replicates, names: Sequence[str]) -> Iterator[Measure]:
    scores = ndtri(replicates.ranked)
    yield Measure("scores, Ljung-Box", names, _ljung_box(scores), True)
    yield Measure("squared scores, Ljung-Box", names, _ljung_box(scores**2), True)
    if pairs := sorted(replicates.strongest_pairs[:_PAIRS]):
        labels = [f"{names[i]},{names[j]}" for i, j in pairs]
        products = scores[..., np.array(pairs)].prod(axis=-1)
        drift = np.ptp(_standardised(products).cumsum(axis=1), axis=1) / np.sqrt(scores.shape[1])
        yield Measure("products of scores, Ljung-Box", labels, _ljung_box(products), True)
        yield Measure("drift of the dependence, CUSUM", labels, drift, True)


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.mean(_standardised(a) * _standardised(b), axis=1)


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
