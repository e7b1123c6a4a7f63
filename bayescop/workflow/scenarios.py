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
from bayescop.inference.margins import Margins
from bayescop.inference.specification import CopulaSpecification
from bayescop.workflow.conditions import read_bounds, to_condition

_DRAWS, _ROWS = 400, 2048
"""For intervals: how many posterior draws, and how many quasi-random rows under each."""
_FEWEST_ROWS = 32
_MOST_BATCHES = 20
_MOST_CELLS = 2**25
_TINY = 2.0**-53


def _ess(log_weights: np.ndarray) -> Any:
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
    margins: Margins
    columns: list[Hashable]
    given: Any
    scale: str
    rng: np.random.Generator

    def _condition(self, argument: str, bounds: np.ndarray) -> Condition:
        margins = self.margins if self.scale == "data" else None
        return to_condition(argument, bounds, margins, self.columns)

    @cached_property
    def _bounds(self) -> np.ndarray:
        return read_bounds("given", self.given, self.columns)

    @cached_property
    def _given(self) -> Condition:
        return self._condition("given", self._bounds)

    @cached_property
    def _sampler(self) -> Conditional:
        return Conditional(self.model, self.posterior, self.rng)

    def _draws(self, most: int) -> np.ndarray:
        sizes = self.posterior.sizes
        return self.rng.permutation(sizes["chain"] * sizes["draw"])[:most]

    def _quasi_random(self, condition: Condition, draws: np.ndarray) -> Iterator[tuple]:
        points = qmc.Sobol(len(self.columns) + 1, seed=self.rng).random(_ROWS)
        shifted = ((points + self.rng.random(points.shape[1])) % 1 for _ in count())
        return self._sampler.rows(condition, draws, (np.maximum(u, _TINY) for u in shifted))

    def _to_scale(self, u: np.ndarray) -> np.ndarray:
        return np.clip(self.margins.from_uniform(u) if self.scale == "data" else u, *self._bounds)

    def simulate(self, n: int) -> tuple[np.ndarray, float]:
        """Return the rows, resampled from a larger weighted sample, and their effective number."""
        condition, d, batches = self._given, len(self.columns), list[tuple]()
        for batch in range(1, _MOST_BATCHES + 1):
            draws = self._draws(max(n // _FEWEST_ROWS, 200))
            shape = max(-(-2 * n // len(draws)), _FEWEST_ROWS), d + 1
            uniforms = (np.maximum(self.rng.random(shape), _TINY) for _ in count())
            batches += self._sampler.rows(condition, draws, uniforms)
            log_weights = np.concatenate([own for _, own in batches])
            if _ess(log_weights) >= 1.5 * n or log_weights.size * d * (1 + 1 / batch) > _MOST_CELLS:
                break
        if not np.isfinite(log_weights.max()):
            raise InputError(
                "given has no probability under this fit, to the precision of a double"
            )
        marks = (np.arange(n) + self.rng.random()) / n
        chosen = np.searchsorted(np.cumsum(softmax(log_weights))[:-1], marks)
        ess = min(n**2 / np.sum(np.bincount(chosen) ** 2.0), _ess(log_weights))
        _check_weights(ess, min(n / 4, 1000), "rows")
        u = np.concatenate([own for own, _ in batches])[self.rng.permutation(chosen)]
        return self._to_scale(u), float(ess)

    def quantiles(self, levels: Sequence[float], prob: float) -> pd.DataFrame:
        by_draw, masses, sizes, pool = [], [], [], []
        for u, log_weights in self._quasi_random(self._given, self._draws(_DRAWS)):
            by_draw.append(_quantiles(u, levels, log_weights))
            masses.append(logsumexp(log_weights))
            sizes.append(_ess(log_weights))
            pool.append((u.astype(np.float32), log_weights))
        _check_weights(ess := float(np.median(sizes)), 100, "rows per draw")
        u, log_weights = map(np.concatenate, zip(*pool, strict=True))
        pooled = np.transpose([_quantiles(column, levels, log_weights) for column in u.T])
        ends = _quantiles(np.array(by_draw), [(1 - prob) / 2, (1 + prob) / 2], np.array(masses))
        parts = zip(("estimate", "lower", "upper"), (pooled.astype(float), *ends), strict=True)
        index = pd.MultiIndex.from_product([self.columns, levels], names=["variable", "q"])
        table = pd.DataFrame({name: self._to_scale(x).T.ravel() for name, x in parts}, index)
        return table.assign(ess=ess)[np.repeat(np.less(*self._bounds), len(levels))]

    def probability(self, event: Any, prob: float) -> pd.Series:
        bounds, given = read_bounds("event", event, self.columns), self._given
        if not np.isfinite(bounds).any():
            raise InputError("event must give a range for at least one column")
        inner = self._condition("event", bounds)
        both = Condition(np.maximum(inner.lower, given.lower), np.minimum(inner.upper, given.upper))
        for j in np.flatnonzero(inner.known & (both.lower >= both.upper)):
            raise InputError(
                f"event[{self.columns[j]!r}] must be a range that overlaps the one given, if any"
            )
        draws = self._draws(_DRAWS)
        joint, base = (
            np.array([log_weights for _, log_weights in self._quasi_random(condition, draws)])
            if condition.known.any()
            else np.zeros((len(draws), _ROWS))
            for condition in (both, given)
        )
        _check_weights(
            ess := float(np.median(np.fmin(_ess(joint), _ess(base)))), 100, "rows per draw"
        )
        masses = logsumexp(base, axis=1)
        by_draw = np.exp(np.minimum(logsumexp(joint, axis=1) - masses, 0))
        lower, upper = _quantiles(by_draw, [(1 - prob) / 2, (1 + prob) / 2], masses)
        estimate = softmax(masses) @ by_draw
        return pd.Series({"estimate": estimate, "lower": lower, "upper": upper, "ess": ess})
