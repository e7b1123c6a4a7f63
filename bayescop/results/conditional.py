"""Importance sampling from a copula when some variables have given values or lie in given ranges.

A Gaussian copula with the fit's correlations guides the proposal, and Student t tails protect it.
It first places the variables that have ranges. The model then fills in the others. A vine does so
by its own conditional distributions, so only those that it samples before a given one need a guide;
with none of these and at most one range, all weights of a draw are equal.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import betaincinv, expit, gammainccinv, gammaincinv, gammaln, logit, ndtri, stdtr

from bayescop.margins.conditions import Condition
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.numerics.special.normal import logits_of_scores

_DEGREES = 6
_FARTHEST = 700.0


@cache
def _quantile_tables() -> tuple[CubicSpline, CubicSpline]:
    """Return asinh of the t quantile and the log of its scale's, against asinh of the logit.

    They are within 1e-8 of SciPy's functions, which are too slow to call for every row.
    """
    places = np.linspace(0, np.arcsinh(_FARTHEST), 1500)[1:]
    tails = expit(-np.sinh(places))
    inside = betaincinv(_DEGREES / 2, 0.5, 2 * tails)
    t = np.arcsinh(np.sqrt(_DEGREES * (1 - inside) / inside))
    low, high = gammaincinv(_DEGREES / 2, tails), gammainccinv(_DEGREES / 2, tails)
    grid, gammas = np.r_[-places[::-1], places], np.r_[high[::-1], low]
    return CubicSpline(grid, np.r_[-t[::-1], t]), CubicSpline(
        grid, np.log(_DEGREES / 2 / gammas) / 2
    )


def _place_of(u: np.ndarray) -> np.ndarray:
    return np.arcsinh(np.clip(logit(u), -_FARTHEST, _FARTHEST))


def student_quantile(u: np.ndarray) -> np.ndarray:
    return np.sinh(_quantile_tables()[0](_place_of(u)))


def student_scale(u: np.ndarray) -> np.ndarray:
    """Return the quantile of the factor that turns a normal variable into a Student t one."""
    return np.exp(_quantile_tables()[1](_place_of(u)))


def _regression(covariance: np.ndarray, free: np.ndarray, given: np.ndarray) -> tuple:
    """Return the slopes of the `free` variables on the `given`, and the residuals' factor."""
    cross = covariance[np.ix_(given, free)]
    slopes = np.linalg.solve(covariance[np.ix_(given, given)], cross)
    return slopes, np.linalg.cholesky(covariance[np.ix_(free, free)] - cross.T @ slopes)


def _normal_over_student(z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the log of the standard normal density at `z` over the standard t density at `t`."""
    size = t.shape[1]
    constant = (
        gammaln(_DEGREES / 2) - gammaln((_DEGREES + size) / 2) + size / 2 * np.log(_DEGREES / 2)
    )
    decay = (_DEGREES + size) / 2 * np.log1p(np.sum(t**2, axis=1) / _DEGREES)
    return constant + decay - np.sum(z**2, axis=1) / 2


def _place(
    condition: Condition, correlation: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores of the known variables, and the log weights of placing them."""
    lower, upper, widths = ndtri(condition.lower), ndtri(condition.upper), np.ptp(condition, axis=0)
    placed = np.flatnonzero(widths == 0)
    z, log_weights = np.zeros((len(uniforms), widths.size)), np.zeros(len(uniforms))
    z[:, placed] = lower[placed]
    for v in np.argsort(widths, kind="stable")[placed.size : condition.known.sum()]:
        if placed.size:
            slopes, ((scale,),) = _regression(correlation, np.array([v]), placed)
            centre = z[:, placed] @ slopes[:, 0]
            ends = (np.array([[lower[v]], [upper[v]]]) - centre) / scale
            # Work in the lower tail, where small probabilities are precise.
            side = np.where(ends[0] > 0, -1.0, 1.0)
            first, second = stdtr(_DEGREES, side * ends)
            share = first + uniforms[:, v] * (second - first)
            t = side * student_quantile(np.minimum(share, 1 - 2.0**-53))
            z[:, v] = centre + scale * t
            with np.errstate(divide="ignore"):
                log_weights += np.log(scale * abs(second - first))
            log_weights += _normal_over_student(z[:, v, None], t[:, None])
        else:
            below = condition.lower[v] + widths[v] * uniforms[:, v]
            above = (1 - condition.upper[v]) + widths[v] * (1 - uniforms[:, v])
            z[:, v] = np.sign(above - below) * ndtri(np.minimum(below, above))
            log_weights += np.log(widths[v])
        placed = np.append(placed, v)
    return z, log_weights


class Conditional:
    """Weighted rows under each posterior draw. A draw's mean weight estimates the probability of
    the condition, or its density if the condition holds values."""

    def __init__(
        self, model: CopulaSpecification, posterior: xr.Dataset, rng: np.random.Generator
    ) -> None:
        self._model, self._posterior, self._rng = model, posterior, rng

    @cached_property
    def _pooled_correlation(self) -> np.ndarray:
        return self._model.rough_correlation(self._posterior, self._rng)

    def rows(
        self, conditions: Condition, draws: np.ndarray, uniforms: Iterator[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each draw's values on the copula scale, and log weights, from d + 1 uniforms.

        The `conditions` have a row per draw, and all bound the same variables.
        """
        known, d = conditions.known[0], conditions.lower.shape[1]
        given, free, ridge = np.flatnonzero(known), np.flatnonzero(~known), 1e-6 * np.eye(d)
        completions = self._model.completions(self._posterior, draws, known)
        each = zip(completions, map(Condition, *conditions), uniforms, strict=False)
        for (fill, order, loadings), condition, own in each:
            covariance, guided = self._pooled_correlation if order is None else ridge, free
            if order is not None and loadings is not None:
                # The free variables enter as their innovations in the sampling order.
                loadings = np.where(known[:, None], loadings, np.eye(d))
                earlier = order[: np.flatnonzero(known[order]).max(initial=0)]
                covariance, guided = loadings @ loadings.T, earlier[~known[earlier]]
            z, log_weights = _place(condition, covariance + ridge, own)
            z[:, free] = ndtri(own[:, free])
            if guided.size:
                slopes, root = _regression(covariance + ridge, guided, given)
                t = z[:, guided] * student_scale(own[:, d:])
                z[:, guided] = z[:, given] @ slopes + t @ root.T
                log_weights += np.log(root.diagonal()).sum() + _normal_over_student(z[:, guided], t)
            logits, log_density = fill(logits_of_scores(z))
            yield expit(logits), np.fmax(log_weights + log_density, -np.inf)
