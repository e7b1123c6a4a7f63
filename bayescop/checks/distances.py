"""Distances between a sample on the copula scale and a copula's ``.dist()``."""

from typing import Any

import numpy as np
import pytensor
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import compile as compile_graph
from scipy.spatial.distance import cdist
from scipy.special import chdtr, chdtrc, ndtri

from bayescop.checks.counting import count_below
from bayescop.checks.empirical import as_sample, kendall_function, kernel_density
from bayescop.distributions.base import unpack
from bayescop.distributions.functions import cdf, rosenblatt
from bayescop.errors import InputError
from bayescop.numerics.special.logs import Tensor

_REFERENCE_ROWS = 20_000
_KERNEL_ROWS = 3000
_TINY = 2.0**-53


def _value(x: Tensor) -> np.ndarray:
    with np.errstate(all="ignore"):
        return pytensor.function([], x, mode="FAST_COMPILE")()


def draws_of(copula: Tensor, rows: int, seed: int = 0) -> np.ndarray:
    if unpack(copula) and copula.ndim != 1:
        raise InputError("copula must have one set of parameters, and no size")
    with np.errstate(all="ignore"):
        return compile_graph([], change_dist_size(copula, rows), seed, mode="FAST_COMPILE")()


def _sample_for(u: Any, copula: Tensor) -> np.ndarray:
    op, params = unpack(copula)
    return as_sample(u, op.dimension(*params))


def independence_gaps(v: np.ndarray) -> np.ndarray:
    """Return the empirical copula less the independence copula, at each row."""
    return count_below(v, v) / len(v) - v.prod(axis=1)


def chi_square_distance(v: np.ndarray) -> float:
    """Return Anderson and Darling's distance from its law, for each row's sum of squared scores."""
    (n, d), sums = v.shape, np.sort(np.sum(ndtri(np.clip(v, _TINY, 1 - _TINY)) ** 2, axis=1))
    tails = np.log(np.maximum([chdtr(d, sums), chdtrc(d, sums[::-1])], 1e-300)).sum(axis=0)
    return float(-n - np.arange(1, 2 * n, 2) @ tails / n)


def _gaps(u: Any, copula: Tensor, on: str) -> np.ndarray:
    u = _sample_for(u, copula)
    heights = count_below(u, u) / len(u)
    if on == "rosenblatt":
        return independence_gaps(_value(rosenblatt(copula, u)))
    if on == "kendall":
        reference = draws_of(copula, _REFERENCE_ROWS)
        return kendall_function(u, heights) - kendall_function(reference, heights)
    if on != "copula":
        raise InputError(f'on must be "copula", "kendall" or "rosenblatt", not {on!r}')
    try:
        return heights - _value(cdf(copula, u))
    except NotImplementedError:
        return heights - count_below(draws_of(copula, 5 * _REFERENCE_ROWS), u) / _REFERENCE_ROWS / 5


def cramer_von_mises(u: Any, copula: Tensor, on: str = "copula") -> float:
    """Return the sum over the rows of the squared gap between the sample and the copula.

    The gap is `on` the "copula" itself, on its "kendall" function, or on the "rosenblatt" transform
    against independence. A Kendall function comes from 20,000 fixed draws, and a cdf that has no
    closed form from 100,000.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    copula : a copula's ``.dist()``
        With fixed parameters.
    on : {"copula", "kendall", "rosenblatt"}

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.cramer_von_mises(u, bc.Gumbel.dist(tau=0.5))

    References
    ----------
    Genest, Rémillard and Beaudoin (2009), *Goodness-of-fit tests for copulas*.
    """
    return float(np.sum(_gaps(u, copula, on) ** 2))


def kolmogorov_smirnov(u: Any, copula: Tensor, on: str = "copula") -> float:
    """Return sqrt(n) times the largest, over the rows, of the gaps of `cramer_von_mises`.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    copula : a copula's ``.dist()``
        With fixed parameters.
    on : {"copula", "kendall", "rosenblatt"}

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.kolmogorov_smirnov(u, bc.Gumbel.dist(tau=0.5))
    """
    gaps = _gaps(u, copula, on)
    return float(np.sqrt(gaps.size) * abs(gaps).max())


def anderson_darling(u: Any, copula: Tensor) -> float:
    """Return that distance for the Rosenblatt transform's sums of squared normal scores.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    copula : a copula's ``.dist()``
        With fixed parameters.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.anderson_darling(u, bc.Gumbel.dist(tau=0.5))
    """
    return chi_square_distance(_value(rosenblatt(copula, _sample_for(u, copula))))


def kernel_distance(u: Any, copula: Tensor, bandwidth: float = 0.3) -> float:
    """Return n times the squared maximum mean discrepancy from 3,000 fixed draws of the copula.

    The kernel is Gaussian on the copula scale, with the sd `bandwidth`.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    copula : a copula's ``.dist()``
        With fixed parameters.
    bandwidth : float

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.kernel_distance(u, bc.Gumbel.dist(tau=0.5))
    """

    def mean(first: np.ndarray, second: np.ndarray) -> float:
        blocks = np.array_split(first, 1 + len(first) // 1000)
        squares = (cdist(block, second, "sqeuclidean") for block in blocks)
        return (
            sum(np.exp(-x / (2 * bandwidth**2)).sum() for x in squares) / len(first) / len(second)
        )

    u, reference = _sample_for(u, copula), draws_of(copula, _KERNEL_ROWS)
    return len(u) * (mean(u, u) - 2 * mean(u, reference) + mean(reference, reference))


def kernel_density_distance(u: Any, copula: Tensor) -> float:
    """Return n times the mean squared gap between a pair's smoothed density and the copula's.

    Both are smoothed alike, in normal scores, as in Fermanian's (2005) statistic J.

    Parameters
    ----------
    u : array of shape (n, 2)
        Pseudo-observations.
    copula : a copula's ``.dist()``
        With fixed parameters.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.kernel_density_distance(u, bc.Gumbel.dist(tau=0.5))
    """
    u, reference = as_sample(_sample_for(u, copula), 2), draws_of(copula, 5 * _REFERENCE_ROWS)
    return float(len(u) * np.mean((kernel_density(u) - kernel_density(reference)) ** 2))
