"""The sequential and the Laplace approximation against exact MCMC, on real tables.

Sequential draws are compared with the joint sampler's on 5 columns and 300 rows. Laplace draws are
compared with MCMC on one structure of 7 columns and 500 rows. A shift is the difference of the
posterior means in exact posterior sds, and a width is the ratio of the sds.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayescop as bc

OPTIONS = {"margins": "uniform", "draws": 500, "random_seed": 1, "progressbar": False}


def compare(name: str, rough: bc.Fit, exact: bc.Fit, variable: str, table: str) -> None:
    first, second = (
        fit.idata.posterior[variable].stack(s=("chain", "draw")) for fit in (rough, exact)
    )
    spread = second.std("s").where(lambda sd: abs(second.mean("s")) > sd)
    shift, width = abs(first.mean("s") - second.mean("s")) / spread, first.std("s") / spread
    distance = abs(getattr(rough, table)() - getattr(exact, table)()).sum(axis=1) / 2
    print(
        f"{name}: shift of {variable} {shift.median():.2f} (largest {shift.max():.2f}), width "
        f"{width.median():.2f} ({width.min():.2f} to {width.max():.2f}); total variation of "
        f"{table} {distance.median():.2f} (largest {distance.max():.2f}); exact converged: "
        f"{exact.convergence.converged}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the tables; see docs/development.md")
    folder = parser.parse_args().folder
    for name in ("uranium", "daxreturns"):
        u = np.random.default_rng(0).permutation(
            bc.pseudo_obs(pd.read_csv(folder / f"{name}.csv").to_numpy())
        )
        fits = [bc.fit(u[:300, :5], structure=s, **OPTIONS) for s in ("sequential", "joint")]
        compare(f"{name}, sequential", *fits, "pair_tau", "edge_probabilities")
        fits = [
            bc.fit(u[:500, :7], structure="tau", method=m, **OPTIONS) for m in ("laplace", "mcmc")
        ]
        compare(f"{name}, Laplace", *fits, "tau", "family_probabilities")


if __name__ == "__main__":
    main()
