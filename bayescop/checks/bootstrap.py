"""Frequentist p-values: by multipliers for symmetry, and by simulation for a family."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescop.checks.distances import cramer_von_mises, draws_of
from bayescop.checks.empirical import as_sample, asymmetries, empirical_copula
from bayescop.distributions.by_family import BY_FAMILY
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import pseudo_obs
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus

_GRID = 50
_POINTS_AT_ONCE = 500


def _p_value(replicates: Any, observed: Any) -> Any:
    return (1 + np.sum(np.asarray(replicates) >= observed, axis=0)) / (1 + len(replicates))


def _symmetry_process(u: np.ndarray, points: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Return replicates of sqrt(n) (C(u, v) - C(v, u)) at the points."""

    def influence(at: np.ndarray) -> np.ndarray:
        return 1.0 * np.all(u[:, None] <= at, axis=-1) - np.all(u[:, None] <= at[:, ::-1], axis=-1)

    terms, step = influence(points), min(len(u) ** -0.5, 0.49)
    for axis in np.eye(2, dtype=bool):
        centres = np.where(axis, np.clip(points, step, 1 - step), points)
        above, below = (empirical_copula(u, centres + side * axis) for side in (step, -step))
        terms -= (above - below) / (2 * step) * influence(np.where(axis, points, 1.0))
    return multipliers @ terms / np.sqrt(len(u))


def symmetry_test(x: Any, replicates: int = 1000, *, random_seed: Any = None) -> pd.DataFrame:
    """Test whether a pair's copula has C(u, v) = C(v, u), by the multiplier bootstrap.

    The data are ranked first. The statistics are R = n mu_2^2, S = n nu_2^2, which is usually the
    most powerful, and T = sqrt(n) mu_inf; see `asymmetry`. The replicates of R and T use 50 by 50
    points, and are compared with the data on the same points.

    Parameters
    ----------
    x : array of shape (n, 2)
        The data, on any scale.
    replicates : int
    random_seed : int or Generator, optional

    Examples
    --------
    >>> bc.stats.symmetry_test(bc.example_data("gentoo")[["flipper", "mass"]])

    References
    ----------
    Genest, Nešlehová and Quessy (2012), *Tests of symmetry for bivariate copulas*.
    """
    check_count("replicates", replicates)
    u, levels = as_sample(pseudo_obs(x), 2), np.arange(1, _GRID + 1) / _GRID
    n, points = len(u), np.vstack([u, np.stack(np.meshgrid(levels, levels), -1).reshape(-1, 2)])
    weights = np.random.default_rng(random_seed).exponential(size=(replicates, n))
    multipliers = weights / weights.mean(axis=1, keepdims=True) - 1
    blocks = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
    gaps = np.sqrt(n) * (empirical_copula(u, points) - empirical_copula(u, points[:, ::-1]))
    paths = np.vstack([gaps, np.hstack([_symmetry_process(u, b, multipliers) for b in blocks])])
    own, spread = paths[:, :n], paths[:, n:]
    found = np.c_[np.mean(spread**2, axis=1), np.mean(own**2, axis=1), abs(spread).max(axis=1)]
    largest, over_square, over_rows = asymmetries(u, 2000)
    statistics = [n * over_square**2, n * over_rows**2, np.sqrt(n) * largest]
    table = {"statistic": statistics, "p_value": _p_value(found[1:], found[0])}
    return pd.DataFrame(table, ["R", "S", "T"])


def _by_tau(name: str) -> Callable[[np.ndarray], Tensor]:
    family, rotation = registry.decode(registry.encode(name))
    if len(registry.columns(family)) != 1:
        raise InputError(f"tau does not determine {name!r}, so pass a function that estimates it")

    def estimate(u: np.ndarray) -> Tensor:
        (lowest, highest), d = family.tau_range, u.shape[1]
        tau = np.clip(kendall_taus(u).mean(), 0.999 * lowest * (d == 2), 0.999 * highest)
        options = ({"rotation": rotation} if rotation else {}) | ({"d": d} if d > 2 else {})
        return BY_FAMILY[family.name].dist(tau=tau, **options)  # type: ignore[attr-defined]

    return estimate


def parametric_bootstrap(
    x: Any,
    estimate: str | Callable[[np.ndarray], Tensor],
    statistic: Callable[[np.ndarray, Tensor], float] = cramer_von_mises,
    replicates: int = 200,
    *,
    random_seed: Any = None,
) -> pd.Series:
    """Test a family's fit, and return the `statistic` and its `p_value`.

    The data and every replicate are ranked, and the copula is estimated anew for each.

    Parameters
    ----------
    x : array or DataFrame
    estimate : str or callable
        A family that tau determines, which then gets the mean tau of all pairs; or a function from
        pseudo-observations to a copula's ``.dist()``.
    statistic : callable
        From pseudo-observations and a ``.dist()`` to a distance.
    replicates : int
    random_seed : int or Generator, optional

    Examples
    --------
    >>> bc.stats.parametric_bootstrap(bc.example_data("gentoo")[["flipper", "mass"]], "gumbel")
    """
    check_count("replicates", replicates)
    u, fitted = (
        as_sample(pseudo_obs(x)),
        _by_tau(estimate) if isinstance(estimate, str) else estimate,
    )
    copula, ordered = fitted(u), np.sort(u, axis=0)
    seed = int(np.random.default_rng(random_seed).integers(2**32))
    tables = draws_of(copula, replicates * len(u), seed)
    # Each replicate takes the data's own ranks, and so its ties.
    ranks = tables.reshape(replicates, *u.shape).argsort(axis=1).argsort(axis=1)
    found = [statistic(v, fitted(v)) for v in np.take_along_axis(ordered[None], ranks, 1)]
    observed = statistic(u, copula)
    return pd.Series({"statistic": observed, "p_value": _p_value(found, observed)})
