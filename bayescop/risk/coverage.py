"""Tests of whether a value at risk was exceeded as often, and as irregularly, as it should be."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from bayescop.errors import InputError

_ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}


def _best(counts: np.ndarray) -> float:
    """Return the largest log-likelihood of these counts of outcomes."""
    return xlogy(counts, counts / max(counts.sum(), 1)).sum()


def coverage_tests(exceeded: Any, level: float) -> pd.Series:
    """Test the days on which a loss passed its value at risk at this `level`, such as 0.99.

    Parameters
    ----------
    exceeded : sequence of bool
        An entry per day, in order.
    level : float

    Returns
    -------
    Series
        The numbers of `days` and `exceedances`, and their `ratio`. The p-values are those of
        Kupiec's test of the ratio, and of Christoffersen's tests that exceedances follow each other
        independently (`independence_p`) and that both hold (`christoffersen_p`). The `zone` is that
        of the Basel traffic light, for this level and number of days.

    Examples
    --------
    >>> bc.stats.coverage_tests(np.arange(500) % 80 == 0, level=0.99)

    References
    ----------
    Kupiec (1995); Christoffersen (1998).
    """
    hits = np.asarray(exceeded)
    if hits.ndim != 1 or hits.size < 2 or not np.isin(hits, [0, 1]).all():
        raise InputError("exceeded must be True or False for each of 2 or more days")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not {level!r}")
    hits = hits.astype(int)
    counts = np.bincount(hits, minlength=2)
    ratio = 2 * (_best(counts) - counts @ np.log([level, 1 - level]))
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    runs = 2 * (_best(moves[0]) + _best(moves[1]) - _best(moves.sum(axis=0)))
    chance = stats.binom.cdf(counts[1], hits.size, 1 - level) * (counts[1] > 0)
    return pd.Series(
        {
            "days": hits.size,
            "exceedances": int(counts[1]),
            "ratio": hits.mean(),
            "kupiec_p": stats.chi2.sf(ratio, 1),
            "independence_p": stats.chi2.sf(runs, 1),
            "christoffersen_p": stats.chi2.sf(ratio + runs, 2),
            "zone": next(zone for zone, limit in _ZONES.items() if chance < limit),
        }
    )
