"""Indemnity and expenses of liability claims, some of which reached their policy's limit.

Lomax margins and a Gumbel copula in one posterior, as in Frees and Valdez (1998). Writes the fit
and its report to a folder. docs/development.md describes the table.
"""

import argparse
from pathlib import Path

import bayescop as bc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="loss.csv")
    parser.add_argument("--out", type=Path, default=Path("out/insurance_losses"))
    options = parser.parse_args()

    margins = {"loss": "lomax", "alae": "lomax"}
    fit = bc.fit(options.file, "gumbel", margins, censored={"loss": "censored"}, random_seed=1)
    print(fit, fit.summary().round(3), fit.coefficients().round(3), sep="\n")
    print("Expenses of a claim above 250,000:")
    print(fit.quantiles([0.5, 0.95], {"loss": (250_000, None)}, random_seed=1).loc["alae"].round())
    fit.save(options.out / "fit.nc")
    fit.report(options.out / "report.html")


if __name__ == "__main__":
    main()
