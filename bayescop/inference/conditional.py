"""Importance sampling from a copula when some variables have given values or lie in given ranges.

A Gaussian copula with the fit's correlations guides the proposal, and Student t tails protect it.
It first places the variables that have ranges. The model then fills in the others. A vine does so
by its own conditional distributions, so only those that it samples before a given one need a guide;
with none of these and at most one range, all weights of a draw are equal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import expit, log_ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from bayescop.inference.specification import CopulaSpecification

_DEGREES = 6


class Condition(NamedTuple):
    """Bounds on each variable, on the copula scale. Equal ones give a value."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return (self.lower > 0) | (self.upper < 1)


def _to_logits(z: np.ndarray) -> np.ndarray:
    return log_ndtr(z) - log_ndtr(-z)


def _to_scores(logits: np.ndarray) -> np.ndarray:
    return -np.sign(logits) * ndtri_exp(-np.logaddexp(0, abs(logits)))


def _regression(covariance: np.ndarray, free: np.ndarray, given: np.ndarray) -> tuple:
    """Return the slopes of the `free` variables on the `given`, and the residuals' factor."""
    cross = covariance[np.ix_(given, free)]
    slopes = np.linalg.solve(covariance[np.ix_(given, given)], cross)
    return slopes, np.linalg.cholesky(covariance[np.ix_(free, free)] - cross.T @ slopes)


def _student(uniforms: np.ndarray, mixing: np.ndarray, root: np.ndarray) -> tuple:
    """Return Student t draws with the scale `root`, and the log of the reciprocal density."""
    size = len(root)
    white = ndtri(uniforms) * np.sqrt(_DEGREES / stats.chi2.ppf(mixing, _DEGREES))[:, None]
    log_density = stats.multivariate_t(np.zeros(size), df=_DEGREES).logpdf(white)
    return white @ root.T, np.log(root.diagonal()).sum() - log_density


class Conditional:
    """Weighted rows under each posterior draw. A draw's mean weight estimates the probability of
    the condition, or its density if the condition holds values."""

    def __init__(
        self, model: CopulaSpecification, posterior: xr.Dataset, rng: np.random.Generator
    ) -> None:
        self._model, self._posterior = model, posterior
        draws = rng.integers(posterior.sizes["chain"] * posterior.sizes["draw"], size=64)
        logits = model.sample(posterior, draws, 64, rng)
        correlation = np.corrcoef(_to_scores(logits.reshape(-1, logits.shape[-1])).T)
        self._correlation = 0.999 * correlation + 0.001 * np.eye(len(correlation))

    def _place(self, condition: Condition, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal scores of the known variables, and the log weights of placing them."""
        lower, upper = ndtri(condition.lower), ndtri(condition.upper)
        placed = np.flatnonzero(lower == upper)
        z, log_weights = np.zeros(uniforms[:, 1:].shape), np.zeros(len(uniforms))
        z[:, placed] = lower[placed]
        for v in np.argsort(condition.upper - condition.lower, kind="stable"):
            if v in placed or not condition.known[v]:
                continue
            if placed.size:
                slopes, ((scale,),) = _regression(self._correlation, np.array([v]), placed)
                centre = z[:, placed] @ slopes[:, 0]
                ends = (np.array([[lower[v]], [upper[v]]]) - centre) / scale
                # Work in the lower tail, where small probabilities are precise.
                side = np.where(ends[0] > 0, -1.0, 1.0)
                first, second = stdtr(_DEGREES, side * ends)
                t = side * stdtrit(_DEGREES, first + uniforms[:, v] * (second - first))
                z[:, v] = centre + scale * t
                log_weights += np.log(scale * abs(second - first)) - stats.t.logpdf(t, _DEGREES)
                log_weights += stats.norm.logpdf(z[:, v])
            else:
                width = condition.upper[v] - condition.lower[v]
                z[:, v] = ndtri(condition.lower[v] + width * uniforms[:, v])
                log_weights += np.log(width)
            placed = np.append(placed, v)
        return z, log_weights

    def rows(
        self, condition: Condition, draws: np.ndarray, uniforms: Iterator[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each draw's values on the copula scale, and log weights, from d + 1 uniforms."""
        known, d = condition.known, len(self._correlation)
        given, free = np.flatnonzero(known), np.flatnonzero(~known)
        completions = self._model.completions(self._posterior, draws, known)
        for (order, fill), own in zip(completions, uniforms, strict=False):
            z, log_weights = self._place(condition, own)
            z[:, free] = ndtri(own[:, free])
            covariance, guided = self._correlation, free
            if order is not None:
                # The free variables enter as their innovations in the sampling order.
                loadings = np.zeros((d, d))
                loadings[np.ix_(order, order)] = np.linalg.cholesky(
                    covariance[np.ix_(order, order)]
                )
                loadings[free] = np.eye(d)[free]
                earlier = order[: np.flatnonzero(known[order]).max(initial=0)]
                covariance, guided = loadings @ loadings.T, earlier[~known[earlier]]
            if guided.size and given.size:
                slopes, root = _regression(covariance, guided, given)
                noise, log_reciprocal = _student(own[:, guided], own[:, d], root)
                z[:, guided] = z[:, given] @ slopes + noise
                log_weights += log_reciprocal + stats.norm.logpdf(z[:, guided]).sum(axis=1)
            logits, log_density = fill(_to_logits(z))
            yield (
                expit(logits),
                np.nan_to_num(log_weights + log_density, nan=-np.inf, neginf=-np.inf),
            )
