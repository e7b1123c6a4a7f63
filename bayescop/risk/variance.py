"""Weighted samples whose means have less variance (Mai and Scherer 2017, chapter 7).

A sample is logits by draw, row, step and variable. Weights have
the mean 1. Where a row has a partner, the two are neighbours, and their weights follow the balance
heuristic of Veach and Guibas (1995), so none is above 2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from scipy.special import expit, logit, ndtri

from bayescop.distributions.base import unpack_dense
from bayescop.errors import InputError, check_count
from bayescop.numerics.special.logs import as_float
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits

LogDensity = Callable[[np.ndarray], np.ndarray]
"""Of the copula, by draw and row, at logits by draw, row, step and variable."""


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.stack([first, second], axis=2).reshape(len(first), -1, *first.shape[2:])


def _share(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(2 * expit(own - other))


def reflected(logits: np.ndarray, log_density: LogDensity) -> tuple[np.ndarray, np.ndarray]:
    """Give each u the partner 1 - u. Under a radially symmetric copula all weights are 1."""
    weights = _share(log_density(logits), log_density(-logits))
    return _side_by_side(logits, -logits), _side_by_side(weights, 2 - weights)


def shifted(
    logits: np.ndarray, log_density: LogDensity, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row a partner whose normal scores lie further by `shift`."""
    scores = scores_of_logits(logits)
    moved = [logits_of_scores(scores - shift), logits, logits_of_scores(scores + shift)]
    before, here, after = (
        log_density(x) - np.square(scores + k * shift).sum(axis=(2, 3)) / 2
        for k, x in enumerate(moved, -1)
    )
    return _side_by_side(*moved[1:]), _side_by_side(_share(here, before), _share(after, here))


def control_weights(centred: np.ndarray) -> np.ndarray:
    """Return the weights under which each column has the mean 0: those of a regression on them."""
    means = centred.mean(axis=0)
    spread = centred - means
    return 1 - spread @ np.linalg.pinv(spread.T @ spread / len(spread)) @ means


def _per_row(name: str, function: Callable, sample: np.ndarray) -> np.ndarray:
    values = np.asarray(function(sample), dtype=float)
    if values.shape != sample.shape[:1] or not np.isfinite(values).all():
        raise InputError(f"{name} must return one finite number for each row")
    return values


def expectation(
    dist: Any,
    function: Callable[[np.ndarray], Any],
    n: int = 10_000,
    *,
    antithetic: bool = False,
    control: tuple[Callable[[np.ndarray], Any], float] | None = None,
    proposal: Any = None,
    prob: float = 0.95,
    random_seed: int | np.random.Generator | None = None,
) -> pd.Series:
    """Estimate the mean of a function of a distribution, by Monte Carlo with less variance.

    Parameters
    ----------
    dist : ``.dist()``
        A copula or a `Joint`, with fixed parameters.
    function : callable
        From a table of draws to a number per row.
    n : int
    antithetic : bool
        For a copula: also use 1 - u for each draw u. Unless the copula is radially symmetric, the
        two are weighted by their densities.
    control : (callable, float), optional
        Another function of the same draws, and its exact mean.
    proposal : ``.dist()``, optional
        Draw from this, and weight by the ratio of the two logps. It must reach all that `dist`
        does.
    prob : float
    random_seed : int or Generator, optional

    Returns
    -------
    Series
        The `estimate`, its standard error `se`, and a confidence interval of probability `prob`.

    Examples
    --------
    >>> bc.expectation(bc.Gumbel.dist(tau=0.5), lambda u: u.min(axis=1) > 0.9, n=10_000)
    """
    check_count("n", n, 2)
    if not 0 < prob < 1:
        raise InputError(f"prob must lie between 0 and 1, not {prob!r}")
    if antithetic and proposal is not None:
        raise InputError("give antithetic or proposal, not both")
    if getattr(dist, "ndim", None) != 1 or getattr(proposal, "ndim", 1) != 1:
        raise InputError("dist and proposal must each be the .dist() of one row")
    source = dist if proposal is None else proposal
    resized = change_dist_size(source, n)
    sample, weights = pm.draw(resized, random_seed=random_seed), np.ones(n)
    if proposal is not None:
        weights = np.exp((pm.logp(dist, sample) - pm.logp(proposal, sample)).eval())
    if antithetic:
        op, params = unpack_dense(dist, "with antithetic, dist")
        pairs, both = reflected(
            logit(sample)[None, :, None],
            lambda x: op.log_density(as_float(x[:, :, 0]), *params).eval(),
        )
        sample, weights = expit(pairs[0, :, 0]), both[0]

    def terms(name: str, own: Callable) -> np.ndarray:
        return (weights * _per_row(name, own, sample)).reshape(n, -1).mean(axis=1)

    values = terms("function", function)
    if control is not None:
        gaps = terms("control[0]", control[0]) - control[1]
        values = values - gaps * np.cov(values, gaps, ddof=0)[0, 1] / (gaps.var() or np.inf)
    estimate, se = values.mean(), values.std(ddof=1) / np.sqrt(n)
    lower, upper = estimate + se * ndtri([(1 - prob) / 2, (1 + prob) / 2])
    return pd.Series({"estimate": estimate, "se": se, "lower": lower, "upper": upper})
