"""Observed pairs of variables beside replicates from the posterior predictive distribution."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.special import expit, ndtri
from scipy.stats import kendalltau

from bayescop.inference.copula_specification import CopulaSpecification
from bayescop.inference.margins import pseudo_obs
from bayescop.inference.specification import draw_count, in_group
from bayescop.reporting.findings import INK, INTERVAL, MUTED, POSITIVE, Findings, Section, short

_MOST_PAIRS = 12
_MOST_ROWS = 5000
_REPLICATES = 100
_REACH = 4.0


def pairs_section(findings: Findings, parametric: bool) -> Section:
    """Compare the most dependent pairs with replicates that get the data's ties and ranking."""
    rng, margins = np.random.default_rng(0), findings.margins
    rows = rng.permutation(len(margins.values))[:_MOST_ROWS]
    observed, thinned = margins.to_uniform()[rows], len(rows) < len(margins.values)
    smooth, replicates = _replicate(findings, margins.group_of_row[rows], rng)
    replicates[:, np.isnan(observed)] = np.nan

    taus = {pair: _tau(observed, pair) for pair in combinations(range(observed.shape[1]), 2)}
    pairs = sorted(taus, key=lambda pair: -abs(taus[pair]))[:_MOST_PAIRS]
    across = min(len(pairs), 2)
    down = -(-len(pairs) // across)
    figure = Figure(figsize=(9, (2.35 if across == 2 else 4.2) * down))
    for k, pair in enumerate(pairs):
        ends = np.quantile(
            [_tau(u, pair) for u in replicates], [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2]
        )
        titles = f"observed: tau {taus[pair]:.2f}", f"replicated: {ends[0]:.2f} to {ends[1]:.2f}"
        panels = zip((observed, replicates[0]), titles, (INK, POSITIVE), strict=True)
        for side, (u, title, colour) in enumerate(panels):
            ax = figure.add_subplot(down, 2 * across, 2 * k + side + 1)
            size = np.clip(1500 / len(u), 1.5, 8)
            ax.scatter(
                ndtri(u[:, pair[0]]),
                ndtri(u[:, pair[1]]),
                s=size,
                c=colour,
                alpha=0.55,
                linewidths=0,
                rasterized=True,
            )
            _contours(ndtri(smooth[..., pair]).reshape(-1, 2), ax)
            x, y = (short(findings.names[v], 22) for v in pair)
            ax.set(
                xlabel=x, ylabel="" if side else y, xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH)
            )
            ax.set_title(title, size=9, color=colour)
            ax.set(xticks=[-3, 0, 3], yticks=[-3, 0, 3])
    text = (
        "Each pair is in normal scores: the data on the left, and one table simulated from the "
        "posterior on the right. The contours hold 50%, 90% and 99% of the predictive "
        f"distribution. The range of tau is the {INTERVAL:.0%} interval over {_REPLICATES} "
        "replicates. If the model fits, the two clouds look alike, in the corners too."
    )
    if parametric:
        text += (
            " The scores are under the fitted margins. Those of discrete and censored values are "
            "drawn from the model within their intervals, which flatters it."
        )
    if len(pairs) < len(taus):
        text += f" These are the {len(pairs)} most dependent of {len(taus)} pairs."
    if thinned:
        text += f" The comparison uses {_MOST_ROWS} rows, picked at random."
    return Section("Observed against predicted", text, figure=figure)


def _replicate(
    findings: Findings, groups: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return tables with rows in these groups: as drawn, and as they would be observed."""
    model, posterior = findings.specification, findings.posterior
    assert isinstance(model, CopulaSpecification)
    draws = rng.integers(draw_count(posterior), size=_REPLICATES)
    smooth, seen = np.empty((2, _REPLICATES, len(groups), len(findings.names)))
    for group, count in zip(*np.unique(groups, return_counts=True), strict=True):
        own, tables = (
            findings.margins.within(group),
            expit(model.sample(in_group(posterior, group), draws, count, rng)),
        )
        smooth[:, groups == group] = seen[:, groups == group] = tables
        if own.kind != "uniform":
            seen[:, groups == group] = [
                own.to_uniform(own.from_uniform(pseudo_obs(u))) for u in tables
            ]
    return smooth, seen


def _tau(u: np.ndarray, pair: tuple[int, int]) -> float:
    both = u[:, pair][~np.isnan(u[:, pair]).any(axis=1)]
    if len(both) < 3:
        return 0.0
    return np.nan_to_num(kendalltau(*both.T, method="asymptotic").statistic)


def _contours(scores: np.ndarray, ax: Axes) -> None:
    bins = np.linspace(-_REACH, _REACH, 81)
    # Smooth less under strong dependence, where the cloud is thin.
    thinness = np.sqrt(1 - np.corrcoef(scores.T)[0, 1] ** 2)
    counts = gaussian_filter(np.histogramdd(scores, [bins, bins])[0], 2 * thinness)
    ordered = np.sort(counts, axis=None)
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.01, 0.1, 0.5])]
    centres = (bins[1:] + bins[:-1]) / 2
    ax.contour(centres, centres, counts.T, np.unique(levels), colors=MUTED, linewidths=0.8)
