"""Posterior-predictive rows, quantiles and probabilities under conditions on some columns."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from bayescop.errors import ConvergenceWarning, InputError
from bayescop.inference.conditional import Condition, Conditional
from bayescop.inference.copula_specification import CopulaSpecification
from bayescop.inference.specification import draw_count, spaced_draws
from bayescop.workflow.conditions import read_bounds
from bayescop.workflow.scales import Scale, Weighted

_DRAWS, _ROWS = 400, 2048
"""For intervals: how many posterior draws, and how many quasi-random rows under each."""
_FEWEST_ROWS = 32
_MOST_BATCHES = 20
_MOST_CELLS = 2**25
_TINY = 2.0**-53
_IMPOSSIBLE = "given has no probability under this fit, to the precision of a double"


def _ess(log_weights: np.ndarray) -> Any:
    with np.errstate(invalid="ignore"):
        return np.exp(2 * logsumexp(log_weights, axis=-1) - logsumexp(2 * log_weights, axis=-1))


def _quantiles(values: np.ndarray, levels: Any, log_weights: np.ndarray) -> np.ndarray:
    weights = softmax(log_weights)
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


def _check_weights(ess: float, wanted: float, unit: str) -> None:
    if not ess >= wanted:
        warnings.warn(
            f"The importance weights are uneven: they are worth only {ess:.0f} independent {unit}. "
            "The condition is extreme for this model, or names many columns.",
            ConvergenceWarning,
            stacklevel=4,
        )


@dataclass(frozen=True)
class Scenario:
    """One group's posterior under the conditions `given`. They and the results share a `scale`."""

    model: CopulaSpecification
    posterior: xr.Dataset
    scale: Scale
    columns: list[Hashable]
    given: Any
    rng: np.random.Generator

    @cached_property
    def _bounds(self) -> np.ndarray:
        return read_bounds("given", self.given, self.columns)

    @cached_property
    def _sampler(self) -> Conditional:
        return Conditional(self.model, self.posterior, self.rng)

    def _given(self, most: int) -> tuple[np.ndarray, Weighted]:
        """Return some draws, all of which allow the conditions, and the conditions under each."""
        draws = self.rng.permutation(draw_count(self.posterior))[:most]
        condition, log_factors = self.scale.conditions("given", self._bounds, draws)
        if not (kept := log_factors > -np.inf).any():
            raise InputError(_IMPOSSIBLE)
        return draws[kept], Weighted(Condition(*(x[kept] for x in condition)), log_factors[kept])

    def _rows(self, given: Weighted, draws: np.ndarray, uniforms: Iterator) -> Iterator[tuple]:
        rows = self._sampler.rows(given.condition, draws, (np.maximum(u, _TINY) for u in uniforms))
        for (u, log_weights), log_factor in zip(rows, given.log_factors, strict=True):
            yield u, log_weights + log_factor

    def _quasi_random(self, given: Weighted, draws: np.ndarray) -> Iterator[tuple]:
        points = qmc.Sobol(len(self.columns) + 1, seed=self.rng).random(_ROWS)
        shifted = ((points + self.rng.random(points.shape[1])) % 1 for _ in count())
        return self._rows(given, draws, shifted)

    def _to_scale(self, u: np.ndarray, draw: int) -> np.ndarray:
        return np.clip(self.scale.values(np.nan_to_num(u, nan=0.5), draw), *self._bounds)

    def simulate(self, n: int) -> tuple[np.ndarray, float]:
        """Return the rows, resampled from a larger weighted sample, and their effective number."""
        d, batches, owners = len(self.columns), list[tuple](), list[np.ndarray]()
        for batch in range(1, _MOST_BATCHES + 1):
            draws, given = self._given(max(n // _FEWEST_ROWS, 200))
            shape = max(-(-2 * n // len(draws)), _FEWEST_ROWS), d + 1
            batches += self._rows(given, draws, (self.rng.random(shape) for _ in count()))
            owners.append(np.repeat(draws, shape[0]))
            log_weights = np.concatenate([own for _, own in batches])
            if _ess(log_weights) >= 1.5 * n or log_weights.size * d * (1 + 1 / batch) > _MOST_CELLS:
                break
        if not np.isfinite(log_weights.max()):
            raise InputError(_IMPOSSIBLE)
        marks = (np.arange(n) + self.rng.random()) / n
        chosen = np.searchsorted(np.cumsum(softmax(log_weights))[:-1], marks)
        ess = min(n**2 / np.sum(np.bincount(chosen) ** 2.0), _ess(log_weights))
        _check_weights(ess, min(n / 4, 1000), "rows")
        chosen = self.rng.permutation(chosen)
        values, owner = (
            np.concatenate([own for own, _ in batches])[chosen],
            np.hstack(owners)[chosen],
        )
        for draw in np.unique(owner):
            values[owner == draw] = self._to_scale(values[owner == draw], draw)
        return values, float(ess)

    def weighted_rows(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield some draws, each with its rows on the copula scale and their log weights."""
        (draws, given), sizes = self._given(_DRAWS), []
        for draw, (u, log_weights) in zip(draws, self._quasi_random(given, draws), strict=True):
            sizes.append(_ess(log_weights))
            yield draw, u, log_weights
        _check_weights(np.median(sizes), 100, "rows per draw")

    def quantiles(self, levels: Sequence[float], prob: float) -> pd.DataFrame:
        (draws, given), by_draw, masses, sizes, pool = self._given(_DRAWS), [], [], [], []
        # Evenly spaced quantiles stand for a draw's rows, because a margin's can be dear.
        size = int(np.clip(8 / min(min(levels), 1 - max(levels)), 128, _ROWS))
        for (u, log_weights), draw in zip(self._quasi_random(given, draws), draws, strict=True):
            spaced = (np.arange(size) + self.rng.random()) / size
            values = self._to_scale(_quantiles(u, np.r_[levels, spaced], log_weights), draw)
            by_draw.append(values[: len(levels)])
            pool.append(values[len(levels) :])
            masses.append(logsumexp(log_weights))
            sizes.append(_ess(log_weights))
        _check_weights(ess := float(np.median(sizes)), 100, "rows per draw")
        pooled = _quantiles(np.concatenate(pool), levels, np.repeat(masses, size))
        ends = _quantiles(np.array(by_draw), [(1 - prob) / 2, (1 + prob) / 2], np.array(masses))
        parts = zip(("estimate", "lower", "upper"), (pooled, *ends), strict=True)
        index = pd.MultiIndex.from_product([self.columns, levels], names=["variable", "q"])
        table = pd.DataFrame({name: x.T.ravel() for name, x in parts}, index)
        return table.assign(ess=ess)[np.repeat(np.less(*self._bounds), len(levels))]

    def masses(self) -> pd.Series:
        """Return the probability or the density of the conditions, for evenly spaced draws."""
        draws = spaced_draws(self.posterior, _DRAWS)
        given = self.scale.conditions(
            "columns", read_bounds("columns", self.given, self.columns), draws
        )
        log_weights = np.array([own for _, own in self._quasi_random(given, draws)])
        _check_weights(np.median(_ess(log_weights)), 100, "rows per draw")
        return pd.Series(np.exp(log_weights).mean(axis=1), pd.Index(draws, name="draw"))

    def probability(self, event: Any, prob: float) -> pd.Series:
        bounds, (draws, given) = read_bounds("event", event, self.columns), self._given(_DRAWS)
        if not np.isfinite(bounds).any():
            raise InputError("event must give a range for at least one column")
        (inner, log_factors), outer = self.scale.conditions("event", bounds, draws), given.condition
        lower, upper = np.maximum(inner.lower, outer.lower), np.minimum(inner.upper, outer.upper)
        empty = inner.known & (lower >= upper)
        for j in np.flatnonzero(empty.all(axis=0)):
            raise InputError(
                f"event[{self.columns[j]!r}] must be a range that overlaps the one given, if any"
            )
        both = Weighted(
            Condition(np.where(empty, 0.5, lower), np.where(empty, 0.5, upper)),
            np.where(empty.any(axis=1), -np.inf, given.log_factors + log_factors),
        )
        joint, base = (
            np.array([log_weights for _, log_weights in self._quasi_random(own, draws)])
            if own.condition.known.any()
            else np.zeros((len(draws), _ROWS))
            for own in (both, given)
        )
        _check_weights(
            ess := float(np.median(np.fmin(_ess(joint), _ess(base)))), 100, "rows per draw"
        )
        masses = logsumexp(base, axis=1)
        by_draw = np.exp(np.minimum(logsumexp(joint, axis=1) - masses, 0))
        lower, upper = _quantiles(by_draw, [(1 - prob) / 2, (1 + prob) / 2], masses)
        estimate = softmax(masses) @ by_draw
        return pd.Series({"estimate": estimate, "lower": lower, "upper": upper, "ess": ess})
