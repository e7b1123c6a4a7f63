"""The statistics by which a table is compared with its replicates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from bayescop import progress
from bayescop.checks import empirical
from bayescop.checks.counting import count_below
from bayescop.checks.distances import chi_square_distance, independence_gaps
from bayescop.checks.replicates import Replicates
from bayescop.checks.verdicts import ALL, Measure
from bayescop.mcmc.draws import in_group, some_draws
from bayescop.models.base.specification import TIES
from bayescop.numerics.vine_search.pair_taus import kendall_taus

_SHAPE_PAIRS = 6
_MOST_JOINT = 12
"""With more variables, hardly any row lies below another, so only pairs are informative."""
_FEWEST_ROWS = 10
_PROBES = 300
_DRAWS_FOR_DATA = 21
_SHARES = np.linspace(0.05, 0.95, 19)


def _products(x: np.ndarray) -> np.ndarray:
    """Return the sum over the rows of each pair's product, for each table."""
    return np.array([(own.T @ own)[np.triu_indices(x.shape[-1], 1)] for own in np.nan_to_num(x)])


def _every_pair(u: np.ndarray, names: Sequence[str]) -> Iterator[Measure]:
    labels, q = list(map(",".join, combinations(names, 2))), 0.05 if u.shape[1] >= 1000 else 0.1
    both = np.maximum(_products(1.0 * ~np.isnan(u[:1])), 1)
    yield Measure("Kendall's tau", labels, [kendall_taus(table) for table in u])
    scores = (u - np.nanmean(u[0], axis=0)) / np.nanstd(u[0], axis=0)
    yield Measure("Spearman's rho", labels, _products(scores) / both)
    for side, inside in ("lower", u <= q), ("upper", u >= 1 - q):
        yield Measure(
            f"{side} tail dependence at {q:.0%}", labels, _products(1.0 * inside) / both / q
        )


def _distances(name: str, label: str, n: int, features: Any, largest: bool) -> list[Measure]:
    """Measure how far each table's function lies from the mean of all."""
    gaps = np.sqrt(n) * (np.array(features) - np.mean(features, axis=0))
    return [
        Measure(f"{name}, Cramér-von Mises", [label], np.mean(gaps**2, axis=1), True),
        Measure(f"{name}, Kolmogorov-Smirnov", [label], abs(gaps).max(axis=1), True),
    ][: 1 + largest]


def _whole(u: np.ndarray, probes: np.ndarray, label: str) -> Iterator[Measure]:
    n, levels = u.shape[1], count_below(probes, probes) / len(probes)
    yield from _distances(
        "empirical copula", label, n, [count_below(x, probes) / n for x in u], True
    )
    functions = [empirical.kendall_function(x, levels) for x in u]
    yield from _distances("Kendall function", label, n, functions, True)
    yield Measure("radial asymmetry", [label], np.sqrt(list(map(empirical.radial_asymmetry, u))))


def _shape(u: np.ndarray, label: str) -> Iterator[Measure]:
    def each(function: Callable, *arguments: object) -> np.ndarray:
        return np.array([function(x, *arguments) for x in u])

    n = u.shape[1]
    yield from _distances("kernel density", label, n, each(empirical.kernel_density), False)
    for method, name in ("pickands", "Pickands"), ("cfg", "CFG"):
        estimates = each(empirical.pickands, _SHARES, method)
        yield from _distances(f"{name} estimator", label, n, estimates, False)
    for name, sizes in zip(
        ("mu_inf", "mu_2", "nu_2"), each(empirical.asymmetries, 50).T, strict=True
    ):
        yield Measure(f"asymmetry {name}", [label], sizes)
    yield Measure("Archimedean associativity", [label], each(empirical.associativity), True)
    yield Measure("extreme-value moment", [label], each(empirical.extreme_value_moment))


def _rosenblatt(replicates: Replicates, complete: np.ndarray) -> Iterator[Measure]:
    """A replicate is transformed under its own draw. The data get the median over some draws."""
    count, extra = len(replicates.logits) - 1, _DRAWS_FOR_DATA
    posterior = some_draws(replicates.posterior, np.r_[np.arange(extra) % count, :count])
    logits = logit(replicates.ranked[np.maximum(np.arange(1 - extra, count + 1), 0)])
    parts = [
        replicates.copula.rosenblatt(in_group(posterior, g), logits[:, rows[complete[rows]]])
        for g, rows in replicates.groups.items()
        if complete[rows].any()
    ]
    found = []
    for v in expit(np.concatenate(parts, axis=1)):
        gaps = independence_gaps(v)
        found.append([gaps @ gaps, np.sqrt(len(v)) * abs(gaps).max(), chi_square_distance(v)])
    values = np.vstack([np.median(found[:extra], axis=0), found[extra:]])
    names = "Cramér-von Mises", "Kolmogorov-Smirnov", "Anderson-Darling"
    for name, own in zip(names, values.T, strict=True):
        yield Measure(f"Rosenblatt transform, {name}", [ALL], own, True)


def _margins(replicates: Replicates, names: Sequence[str]) -> Iterator[Measure]:
    u = np.sort(np.where(np.isnan(replicates.logits[0]), np.nan, replicates.uniform), axis=1)
    places = (np.arange(u.shape[1])[:, None] + 0.5) / np.sum(~np.isnan(u[0]), axis=0)
    yield Measure("margin, Cramér-von Mises", names, np.nansum((u - places) ** 2, axis=1), True)
    yield Measure("margin, lowest score", names, ndtri(np.nanmin(u, axis=1)))
    yield Measure("margin, highest score", names, ndtri(np.nanmax(u, axis=1)))


def table_measures(replicates: Replicates, names: Sequence[str]) -> list[Measure]:
    u, d = replicates.ranked, len(names)
    if d == 1:
        return list(_margins(replicates, names))
    measures, complete = list(_every_pair(u, names)), ~np.isnan(u[0]).any(axis=1)
    # Points from several tables favour none of them.
    probes = replicates.uniform[1:, : -(-_PROBES // (len(u) - 1))].reshape(-1, d)
    by_pair = []
    for pair in progress.track(sorted(replicates.strongest_pairs[:_SHAPE_PAIRS]), "Checking"):
        if (own := replicates.pair(pair)).shape[1] >= _FEWEST_ROWS:
            label = ",".join(names[j] for j in pair)
            by_pair.append([*_whole(own, probes[:, pair], label), *_shape(own, label)])
    measures += [measure for alike in zip(*by_pair, strict=True) for measure in alike]
    if d <= _MOST_JOINT and complete.sum() >= _FEWEST_ROWS:
        measures += _whole(u[:, complete], probes, ALL) if d > 2 else []
        measures += _rosenblatt(replicates, complete) if replicates.copula.has_rosenblatt else []
    if replicates.copula.measure == TIES:
        labels, (a, b) = list(map(",".join, combinations(names, 2))), np.triu_indices(d, 1)
        measures.append(
            Measure(
                "share of ties", labels, [np.mean(x[:, a] == x[:, b], 0) for x in replicates.logits]
            )
        )
    if replicates.margins.kind not in ("ranks", "plugin"):
        measures += _margins(replicates, names)
    return measures
