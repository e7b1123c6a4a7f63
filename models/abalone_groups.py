"""How the measures of abalone depend on each other, partly pooled over the sexes.

Writes the fit and its report to a folder. docs/development.md describes the table.
"""

import argparse
from pathlib import Path

import pandas as pd

import bayescop as bc

TREE = ((("length", "diameter"), "whole_weight"), "height")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="abalone.csv")
    parser.add_argument("--out", type=Path, default=Path("out/abalone_groups"))
    parser.add_argument("--rows", type=int, default=600, help="how many to pick at random")
    options = parser.parse_args()

    table = pd.read_csv(options.file).sample(options.rows, random_state=1)
    columns = ["length", "diameter", "whole_weight", "height"]
    fit = bc.fit(table, "hac", columns=columns, tree=TREE, groups="sex", random_seed=1)
    print(fit, fit.summary().round(3), sep="\n")
    fit.save(options.out / "fit.nc")
    fit.report(options.out / "report.html")


if __name__ == "__main__":
    main()
