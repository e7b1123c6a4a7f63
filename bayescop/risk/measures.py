"""A portfolio's loss, and its value at risk and expected shortfall from weighted draws."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.errors import InputError
from bayescop.mcmc.diagnostics import mixing


@dataclass(frozen=True)
class Portfolio:
    weights: np.ndarray
    log_returns: bool

    @classmethod
    def read(cls, weights: Any, columns: Sequence[Hashable], log_returns: bool) -> Self:
        names = list(map(str, columns))
        if isinstance(weights, Mapping | pd.Series):
            given = {str(name): weight for name, weight in weights.items()}
            if unknown := given.keys() - names:
                raise InputError(f"weights names {min(unknown)!r}, but the columns are {names}")
            weights = [given.get(name, 0.0) for name in names]
        try:
            values = np.array([1 / len(names)] * len(names) if weights is None else weights, float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(names),) or not np.isfinite(values).all() or not values.any():
            raise InputError(
                f"weights must be a dict by column, or {len(names)} finite numbers, and not all 0"
            )
        return cls(values, bool(log_returns))

    def loss(self, paths: np.ndarray) -> np.ndarray:
        """Return it over all steps, for returns whose last axes are step and variable."""
        total = paths.sum(axis=-2)
        return -(np.expm1(total) if self.log_returns else total) @ self.weights


def value_at_risk(losses: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the least losses beyond which the weights, of mean 1, add up to 1 - level at most."""
    order = np.argsort(-losses)
    beyond = np.maximum.accumulate(np.cumsum(weights[order])) / losses.size
    places = np.searchsorted(beyond, (1 - levels) * (1 + 1e-9), "right")
    return losses[order[np.minimum(places, losses.size - 1)]]


def measures(losses: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the value at risk and the expected shortfall, each by level."""
    limits = value_at_risk(losses, weights, levels)
    excess = np.maximum(losses - limits[:, None], 0) @ weights / losses.size
    return np.array([limits, limits + excess / (1 - levels)])


def _standard_error(terms: np.ndarray) -> float:
    ess = mixing(xr.DataArray(terms[None], dims=("chain", "draw")))["ess_bulk"].iloc[0]
    return terms.std() / np.sqrt(np.fmin(ess, terms.size))


def without_noise(
    values: np.ndarray, errors: np.ndarray, masses: np.ndarray, prob: float
) -> np.ndarray:
    """Return the ends of an interval over draws, with the simulation's noise taken out of it.

    `errors` is half the gap between the halves of each draw's rows. The variance that is left is
    never put below its own standard error.
    """
    centre = np.average(values, 0, masses)
    spread, noise = (np.average(x**2, 0, masses) for x in (values - centre, errors))
    signal = np.maximum(spread - noise, np.hypot(spread, noise) * np.sqrt(2 / len(values)))
    values = centre + (values - centre) * np.sqrt(np.minimum(signal / (spread + 1e-300), 1))
    levels = [(1 - prob) / 2, (1 + prob) / 2]
    return np.quantile(values, levels, 0, weights=masses, method="inverted_cdf")


def risk_table(
    losses: np.ndarray, weights: np.ndarray, masses: np.ndarray, levels: np.ndarray, prob: float
) -> pd.DataFrame:
    """`losses` and `weights` are by posterior draw and row. `masses` weights the draws."""
    masses = masses / masses.mean()
    pooled = losses.ravel(), (weights * masses[:, None]).ravel()
    estimates, errors = measures(*pooled, levels), np.empty((2, levels.size))
    for k, (level, (limit, shortfall)) in enumerate(zip(levels, estimates.T, strict=True)):
        chances = np.mean(weights * (losses > limit), axis=1)
        step = _standard_error(masses * (chances - 1 + level))
        errors[0, k] = np.ptp(value_at_risk(*pooled, level + np.array([-step, step]))) / 2
        excess = np.mean(weights * np.maximum(losses - limit, 0), axis=1) / (1 - level)
        errors[1, k] = _standard_error(masses * (excess - shortfall + limit))

    def by_draw(rows: slice) -> np.ndarray:
        each = zip(losses[:, rows], weights[:, rows], strict=True)
        return np.array([measures(*own, levels) for own in each])

    half = losses.shape[1] // 2
    gaps = by_draw(slice(half)) - by_draw(slice(half, None))
    ends = without_noise(by_draw(slice(None)), gaps / 2, masses, prob)
    table = {"estimate": estimates, "lower": ends[0], "upper": ends[1], "mcse": errors}
    index = pd.MultiIndex.from_product([["VaR", "ES"], levels], names=["measure", "level"])
    return pd.DataFrame({name: x.ravel() for name, x in table.items()}, index)
