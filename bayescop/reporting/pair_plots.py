"""One pair of variables, observed against the posterior predictive distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter
from scipy.special import lambertw, ndtri

from bayescop.checks.counting import count_below
from bayescop.checks.empirical import quantile_dependence
from bayescop.checks.replicates import Replicates
from bayescop.errors import InputError
from bayescop.reporting.findings import INK, MUTED, POSITIVE, new_axes, short

_MOST_PANELS = 6
_REACH = 4.0
Pair = tuple[int, int]


def _contours(scores: np.ndarray, ax: Axes) -> None:
    bins = np.linspace(-_REACH, _REACH, 81)
    # Smooth less under strong dependence, where the cloud is thin.
    thinness = np.sqrt(1 - np.corrcoef(scores.T)[0, 1] ** 2)
    counts = gaussian_filter(np.histogramdd(scores, [bins, bins])[0], 2 * thinness)
    ordered = np.sort(counts, axis=None)
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.01, 0.1, 0.5])]
    centres = (bins[1:] + bins[:-1]) / 2
    ax.contour(centres, centres, counts.T, np.unique(levels), colors=MUTED, linewidths=0.8)


def scatter(replicates: Replicates, table: int, pair: Pair, names: Sequence[str], ax: Axes) -> None:
    """Draw the data, or from 1 on a replicate, in contours that hold 50%, 90% and 99%."""
    x, y = ndtri(replicates.pair(pair)[table].T)
    size, colour = np.clip(1500 / max(x.size, 1), 1.5, 8), POSITIVE if table else INK
    ax.scatter(x, y, s=size, c=colour, alpha=0.55, linewidths=0, rasterized=True)
    _contours(ndtri(replicates.uniform[1:, :, pair]).reshape(-1, 2), ax)
    ax.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), xticks=[-3, 0, 3], yticks=[-3, 0, 3])
    ax.set_xlabel(short(names[pair[0]], 22), parse_math=False)
    ax.set_ylabel(short(names[pair[1]], 22), parse_math=False)


def plot_pairs(replicates: Replicates, pairs: Sequence[Pair], names: Sequence[str], ax: Any) -> Any:
    if ax is None:
        count = min(len(pairs), _MOST_PANELS)
        down, across = -(-count // 3), min(count, 3)
        ax = new_axes((1 + 3 * across, 0.6 + 3 * down), down, across)
    for pair, own in zip(pairs, np.ravel(ax), strict=False):
        scatter(replicates, 0, pair, names, own)
    return ax


def _tables(replicates: Replicates, pair: Pair, names: Sequence[str]) -> np.ndarray:
    if (tables := replicates.pair(pair)).shape[1] < 2:
        raise InputError(f"{names[pair[0]]!r} and {names[pair[1]]!r} are not observed together")
    return tables


def _in_bands(x: np.ndarray, curves: np.ndarray, title: str, ax: Axes) -> None:
    for prob, alpha in (0.99, 0.15), (0.9, 0.3):
        ends = np.quantile(curves[1:], [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        label = f"{prob:.0%} of replicates"
        ax.fill_between(x, *ends, color=POSITIVE, alpha=alpha, linewidth=0, label=label)
    ax.plot(x, curves[0], color=INK, linewidth=1.3, label="observed")
    ax.set_title(title, parse_math=False)
    ax.legend(frameon=False, fontsize="small")


def _title(pair: Pair, names: Sequence[str]) -> str:
    return " and ".join(short(names[j], 20) for j in pair)


def plot_tails(replicates: Replicates, pair: Pair, names: Sequence[str], ax: Axes | None) -> Axes:
    tables, ax = _tables(replicates, pair, names), ax or new_axes((5.5, 3.8))
    first = np.clip(10 / tables.shape[1], 0.01, 0.2)
    levels = np.linspace(first, 1 - first, 61)
    curves = np.array([quantile_dependence(u, levels) for u in tables])
    _in_bands(levels, curves, _title(pair, names), ax)
    ax.set(xlabel="quantile", ylabel="P(both in the tail | one is)", xlim=(0, 1), ylim=(0, 1))
    return ax


def plot_kendall(replicates: Replicates, pair: Pair, names: Sequence[str], ax: Axes | None) -> Axes:
    """Plot the quantiles of C(U, V) against those under independence (Genest and Boies 2003)."""
    tables, ax = _tables(replicates, pair, names), ax or new_axes((4.6, 4.4))
    shares, n = np.linspace(0.005, 0.995, 100), tables.shape[1]
    curves = np.array([np.quantile((count_below(u, u) - 1) / (n - 1), shares) for u in tables])
    independent = -shares / lambertw(-shares / np.exp(1), -1).real
    _in_bands(independent, curves, _title(pair, names), ax)
    ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8)
    ax.set(xlabel="quantile under independence", ylabel="share of rows below a row")
    return ax
