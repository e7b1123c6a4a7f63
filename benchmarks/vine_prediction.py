"""Held-out log-density per row, against the best of pyvinecopulib's AIC, BIC and mBICV fits.

Each table is ranked once. A split trains on 150 rows with uniform margins, and scores the rest.
The peer's best criterion is chosen on those test rows, for each split. Standard errors are over
splits.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peer
from scipy import stats

import bayescop as bc

TABLES = {
    "uranium": slice(7),
    "daxreturns": slice(7),
    "abalone": slice(1, 8),
    "nutrient": slice(1, 6),
}
ROWS = 150


def gains(u: np.ndarray, split: int, draws: int, fits: dict[str, dict]) -> list[float]:
    train, test = np.split(np.random.default_rng(split).permutation(u), [ROWS])
    best = max(
        peer.select(train, selection_criterion=criterion).loglik(np.asfortranarray(test))
        for criterion in ("aic", "bic", "mbicv")
    )
    options = {"margins": "uniform", "draws": draws, "random_seed": split, "progressbar": False}
    ours = (bc.fit(train, **options, **own).log_predictive(test).sum() for own in fits.values())
    return [(score - best) / len(test) for score in ours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the tables; see docs/development.md")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--draws", type=int, default=250)
    parser.add_argument("--joint", action="store_true", help="also run the joint sampler")
    options = parser.parse_args()
    fits = {"default": {}, "laplace": {"method": "laplace"}}
    fits |= {"joint": {"structure": "joint"}} if options.joint else {}
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    means, errors = [], []
    for name, columns in TABLES.items():
        u = bc.pseudo_obs(pd.read_csv(options.folder / f"{name}.csv").iloc[:, columns].to_numpy())
        found = np.array([gains(u, split, options.draws, fits) for split in range(options.splits)])
        means.append(found.mean(axis=0))
        errors.append(stats.sem(found))
        cells = zip(fits, means[-1], errors[-1], found.min(axis=0), strict=True)
        print(
            name,
            *(
                f"{fit} {mean:+.3f} ({se:.3f}; worst {worst:+.3f})"
                for fit, mean, se, worst in cells
            ),
            flush=True,
        )
    overall = zip(
        fits, np.mean(means, 0), np.linalg.norm(errors, axis=0) / len(errors), strict=True
    )
    print("mean gain", *(f"{fit} {mean:+.3f} ({se:.3f})" for fit, mean, se in overall))


if __name__ == "__main__":
    main()
