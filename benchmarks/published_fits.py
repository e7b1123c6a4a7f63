"""Posteriors with parametric margins, beside published maximum-likelihood fits.

Pass the folder of the data sets; docs/development.md describes them.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayescop as bc

OPTIONS = {"random_seed": 1, "progressbar": False}


def best_log_likelihood(fit: bc.Fit) -> float:
    return float(fit.idata.log_likelihood["y"].sum("row").max())


def loss(folder: Path) -> bc.Fit:
    margins, censored = {"loss": "lomax", "alae": "lomax"}, {"loss": "censored"}
    fit = bc.fit(folder / "loss.csv", "gumbel", margins, censored=censored, **OPTIONS)
    theta = fit.idata.posterior["theta"]
    print(f"theta {theta.mean():.3f}, sd {theta.std():.3f}; published 1.454, 0.034")
    print(f"best log-likelihood {best_log_likelihood(fit):.2f}; published optimum -31748.81")
    return fit


def sealevel(folder: Path) -> bc.Fit:
    table = pd.read_csv(folder / "sealevel.csv").eval("time = (year - 1950) / 100")
    fit = bc.fit(table, "gumbel", {"dover": "gev", "harwich": "gev"}, covariates="time", **OPTIONS)
    ends = np.quantile(1 / fit.idata.posterior["theta"], [0.5, 0.025, 0.975])
    print("1 / theta {:.3f} ({:.3f} to {:.3f}); published 0.703 (0.528 to 0.887)".format(*ends))
    print(f"best deviance {-2 * best_log_likelihood(fit):.1f}; published optimum -36.5")
    return fit


def hospital_visits(folder: Path) -> bc.Fit:
    covariates, table = ["age", "sex", "msmok"], pd.read_csv(folder / "hospital_visits.csv")
    wide = table.pivot(index=["id", *covariates], columns="time", values="y")
    wide = wide.reset_index(covariates)
    fit = bc.fit(wide, "gaussian", "generalized_poisson", covariates=covariates, **OPTIONS)
    rho = fit.idata.posterior["rho"].stack(sample=("chain", "draw")).to_pandas()
    table = rho.agg(["mean", "std"], axis=1)
    # The source lists the pairs by their later quarter.
    published = {"1,2": 0.116, "1,3": 0.282, "2,3": 0.243, "1,4": 0.462, "2,4": 0.179, "3,4": 0.432}
    print(table.assign(published=pd.Series(published)).round(3))
    return fit


def song(folder: Path, replicates: int = 20) -> bc.Fit:
    """Table 12.2 of Song, Li and Zhang (2013): every coefficient and the correlation are 0.5."""
    rng, tables, divergences = np.random.default_rng(0), [], 0
    for _ in range(replicates):
        x = rng.normal(size=(300, 2))
        z = 0.5 + 0.5 * x + rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 300)
        table = pd.DataFrame({"y1": z[:, 0], "y2": z[:, 1] > 0, "x1": x[:, 0], "x2": x[:, 1]})
        margins, covariates = {"y1": "normal", "y2": "probit"}, {"y1": "x1", "y2": "x2"}
        fit = bc.fit(table, "gaussian", margins, covariates=covariates, **OPTIONS)
        tables.append(fit.coefficients().drop("y1: sigma"))
        divergences += fit.convergence.divergences
    means = pd.concat(tables).groupby(level=0, sort=False)[["mean", "sd"]].mean()
    print(means.assign(published_se=[0.0586, 0.0552, 0.0799, 0.0812]).round(4))
    print(f"{replicates} replicates, {divergences} divergences")
    return fit


def main() -> None:
    cases = {case.__name__: case for case in (loss, sealevel, hospital_visits, song)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    options = parser.parse_args()
    for name in options.cases:
        print(f"\n{name}")
        start, fit = time.perf_counter(), cases[name](options.folder)
        print(f"{fit.convergence} ({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
