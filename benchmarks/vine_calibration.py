"""Simulation-based calibration of the vine posterior at d = 4, structure and families included.

Each replicate draws a vine from the default prior and 40 rows from it. If inference is exact, the
rank of each true quantity among the thinned draws is uniform; ties are broken at random.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayescop as bc

ROWS, KEPT, THINNING, BINS = 40, 39, 10, 8


def quantities(tree, truncation, family, tau, log_likelihood) -> dict[str, np.ndarray]:
    return {
        "log-likelihood": log_likelihood,
        "truncation level": truncation,
        "tree of pair 0,1": tree[..., 0],
        "whole structure": tree @ 4 ** np.arange(6),
        "family of pair 0,2": family[..., 1],
        "independent edges": np.sum(family == 0, axis=-1),
        "tau of pair 1,3": (tau * (family > 0))[..., 4],
    }


def ranks(structure: str, replicate: tuple) -> dict[str, int]:
    seed, (tree, truncation, family, tau, u, log_likelihood) = replicate
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    options = {"draws": KEPT * THINNING, "chains": 1, "progressbar": False}
    idata = bc.fit(u, margins="uniform", structure=structure, random_seed=seed, **options).idata
    drawn = [idata.posterior[name] for name in ("tree", "truncation", "family", "tau")]
    drawn.append(idata.sample_stats["total_log_likelihood"])
    found = quantities(*(x.to_numpy()[0, ::THINNING] for x in drawn))
    rng = np.random.default_rng(seed)
    return {
        name: np.sum(found[name] < value) + rng.integers(1 + np.sum(found[name] == value))
        for name, value in quantities(tree, truncation, family, tau, log_likelihood).items()
    }


def from_prior(count: int, seed: int) -> list[tuple]:
    data = np.random.default_rng(0).random((ROWS, 4))
    with warnings.catch_warnings(action="ignore"):
        model = bc.fit(data, margins="uniform", draws=1, tune=0, progressbar=False).model
    variables = [model[name] for name in ("tree", "truncation", "family", "tau", "u")]
    draws = pm.draw(
        [*variables, pm.logp(model["u"], model["u"], False).sum()], count, random_seed=seed
    )
    # Where |tau| is nearly 1, two columns have the same ranks, which a fit refuses.
    usable = [np.abs(stats.spearmanr(u).statistic - np.eye(4)).max() < 1 - 1e-9 for u in draws[4]]
    return [
        case for case, ok in zip(enumerate(zip(*draws, strict=True)), usable, strict=True) if ok
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--structure", default="joint")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        table = pd.DataFrame(
            pool.map(
                partial(ranks, options.structure), from_prior(options.replicates, options.seed)
            )
        )
    print(f"{len(table)} replicates: counts in {BINS} bins of rank, and the chi-squared p-value")
    for name, found in table.items():
        counts = np.bincount(found * BINS // (KEPT + 1), minlength=BINS)
        print(f"{name:20} {counts} {stats.chisquare(counts).pvalue:.3f}")


if __name__ == "__main__":
    main()
