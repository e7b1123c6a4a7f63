"""Statistics of a sample on the copula scale, which has a row per observation."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescop.checks.counting import count_below
from bayescop.errors import InputError
from bayescop.frames import as_floats

_ASSOCIATIVITY_LEVELS = (np.arange(10) + 0.5) / 10


def as_sample(u: Any, d: int | None = None) -> np.ndarray:
    """Return `u` as an array, which must have `d` columns if that is given."""
    values = as_floats(u)
    if values.ndim != 2 or min(values.shape) < 2 or d not in (None, values.shape[1]):
        raise InputError(f"u must be a table of {d or '2 or more'} columns, not {values.shape}")
    if (outside := ~((values > 0) & (values < 1))).any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"row {row}, column {column} of u is {values[row, column]}, but it must lie strictly "
            "between 0 and 1; see bayescop.pseudo_obs"
        )
    return values


def empirical_copula(u: Any, points: Any = None) -> np.ndarray:
    """Return the share of rows at or below each of the `points`: by default the rows themselves.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    points : array of shape (m, d), optional

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.empirical_copula(u, [[0.5, 0.5]])
    """
    u = as_sample(u)
    points = u if points is None else np.asarray(points, dtype=float)
    if points.shape[-1:] != u.shape[1:] or np.isnan(points).any():
        raise InputError(f"points must have {u.shape[1]} numbers each, like the rows of u")
    return count_below(u, points.reshape(-1, u.shape[1])).reshape(points.shape[:-1]) / len(u)


def kendall_function(u: Any, t: Any) -> np.ndarray:
    """Return the share of rows at which the empirical copula is at most `t`.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    t : float or array
        From 0 to 1.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.kendall_function(u, [0.1, 0.5])
    """
    heights = np.sort(empirical_copula(u))
    return np.searchsorted(heights, t, "right") / len(heights)


def quantile_dependence(u: Any, q: Any) -> np.ndarray:
    """Return P(all <= q) / q for a level up to 1/2, and P(all > q) / (1 - q) above that.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.
    q : float or array
        From 0 to 1.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.quantile_dependence(u, [0.1, 0.9])
    """
    u, q = as_sample(u), np.asarray(q, dtype=float)
    if not np.all((q > 0) & (q < 1)):
        raise InputError(f"q must lie between 0 and 1, not {q}")
    lower = np.searchsorted(np.sort(u.max(axis=1)), q, "right") / q
    upper = (len(u) - np.searchsorted(np.sort(u.min(axis=1)), q, "right")) / (1 - q)
    return np.where(q <= 0.5, lower, upper) / len(u)


def pickands(u: Any, t: Any, method: str = "cfg") -> np.ndarray:
    """Estimate a pair's Pickands function at t = log(v) / log(u v).

    `method` is "pickands", or "cfg" for Capéraà, Fougères and Genest. Both are corrected to be 1 at
    the ends, as in Genest and Segers (2009).

    Parameters
    ----------
    u : array of shape (n, 2)
        Pseudo-observations.
    t : float or array
        From 0 to 1.
    method : {"cfg", "pickands"}

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.pickands(u, [0.25, 0.5, 0.75])
    """
    if method not in ("cfg", "pickands"):
        raise InputError(f'method must be "cfg" or "pickands", not {method!r}')
    logs, t = -np.log(as_sample(u, 2)), np.asarray(t, dtype=float)
    if not np.all((t >= 0) & (t <= 1)):
        raise InputError("t must lie from 0 to 1")
    shares = np.stack([1 - t, t], axis=-1)
    xi = 1 / np.maximum(shares[..., :1] / logs[:, 0], shares[..., 1:] / logs[:, 1])
    if method == "pickands":
        return 1 / (1 + xi.mean(axis=-1) - shares @ logs.mean(axis=0))
    return np.exp(shares @ np.log(logs).mean(axis=0) - np.log(xi).mean(axis=-1))


def asymmetry(u: Any, grid: int = 2000) -> pd.Series:
    """Return the sizes of C(u, v) - C(v, u) for a pair's empirical copula.

    `mu_inf` is its largest, which cannot pass 1/3. `mu_2` is its root mean square over the square,
    and `nu_2` that over the rows. The first two are exact for up to `grid` distinct values, and
    else use that many levels.

    Parameters
    ----------
    u : array of shape (n, 2)
        Pseudo-observations.
    grid : int

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.asymmetry(u)

    References
    ----------
    Genest and Nešlehová (2013), *Assessing and Modeling Asymmetry in Bivariate Continuous Data*.
    """
    return pd.Series(asymmetries(as_sample(u, 2), grid), ["mu_inf", "mu_2", "nu_2"])


def asymmetries(u: np.ndarray, grid: int) -> list[float]:
    levels = np.unique(u)
    levels = levels if levels.size <= grid else np.arange(1, grid + 1) / (grid + 1)
    size, cells = levels.size + 1, np.searchsorted(levels, u)
    counts = np.bincount(cells[:, 0] * size + cells[:, 1], minlength=size**2).reshape(size, size)[
        :-1, :-1
    ]
    gaps, widths = (counts - counts.T).cumsum(axis=0).cumsum(axis=1), np.diff(levels, append=1)
    own = count_below(u, u) - count_below(u, u[:, ::-1])
    sizes = abs(gaps).max(), np.sqrt(widths @ gaps**2 @ widths), np.sqrt(np.mean(own**2))
    return [float(size) / len(u) for size in sizes]


def radial_asymmetry(u: Any) -> float:
    """Return the sum over the rows of the squared gap between the copulas of u and of 1 - u.

    Parameters
    ----------
    u : array of shape (n, d)
        Pseudo-observations.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.radial_asymmetry(u)
    """
    # One less a rank's share may round to either side of another rank's.
    u, rotated = (np.round(x, 12) for x in (as_sample(u), 1 - as_sample(u)))
    return float(np.sum((count_below(u, u) - count_below(rotated, u)) ** 2) / len(u) ** 2)


def associativity(u: Any) -> float:
    """Return n times the mean square of C(a, C(b, c)) - C(C(a, b), c), on a grid, for a pair.

    It tends to stay small only if the copula is Archimedean (Bücher, Dette and Volgushev 2012).

    Parameters
    ----------
    u : array of shape (n, 2)
        Pseudo-observations.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.associativity(u)
    """
    u, levels = as_sample(u, 2), _ASSOCIATIVITY_LEVELS
    first, second = 1.0 * (u.T[..., None] <= levels)
    inner = (first.T @ second).ravel() / len(u)
    left, right = first.T @ (u[:, 1:] <= inner), (u[:, :1] <= inner).T @ second
    return float(np.mean((left.ravel() - right.ravel()) ** 2) / len(u))


def extreme_value_moment(u: Any) -> float:
    """Estimate 8 E[W] - 9 E[W^2] - 1 for W = C(U, V), which is 0 for an extreme-value copula.

    Parameters
    ----------
    u : array of shape (n, 2)
        Pseudo-observations.

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")[["flipper", "mass"]])
    >>> bc.stats.extreme_value_moment(u)

    References
    ----------
    Ghoudi, Khoudraji and Rivest (1998); Ben Ghorbal, Genest and Nešlehová (2009).
    """
    u = as_sample(u, 2)
    others, n = count_below(u, u) - 1, len(u)
    pairs = np.mean(others * (others - 1)) / ((n - 1) * max(n - 2, 1))
    return float(8 * others.mean() / (n - 1) - 9 * pairs - 1)


def kernel_density(u: np.ndarray) -> np.ndarray:
    """Return a pair's normal scores, smoothed by a Gaussian kernel, on a grid."""
    nodes = np.linspace(-2.75, 2.75, 12)
    first, second = np.exp(-2 * (ndtri(u.T)[:, None] - nodes[:, None]) ** 2)
    return (first @ second.T).ravel() * 2 / np.pi / len(u)
