"""The burnt share of the body and death, each regressed on age and cause, joined by a copula.

A vector GLM for one continuous and one binary outcome (Song, Li and Zhang 2013). Writes the fit and
its report to a folder. docs/development.md describes the table.
"""

import argparse
from pathlib import Path

import pandas as pd

import bayescop as bc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="burn1000.csv")
    parser.add_argument("--out", type=Path, default=Path("out/mixed_outcomes"))
    options = parser.parse_args()

    table = pd.read_csv(options.file).eval("died = death == 'Dead'")
    margins = {"tbsa": "lognormal", "died": "probit"}
    fit = bc.fit(
        table, "gumbel", margins, covariates=["age", "flame"], dependence="age", random_seed=1
    )
    print(fit, fit.summary().round(3), fit.coefficients().round(3), sep="\n")
    fit.save(options.out / "fit.nc")
    fit.report(options.out / "report.html")


if __name__ == "__main__":
    main()
