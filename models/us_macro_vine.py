"""A vine posterior for six US economic series, and the chance of a bad quarter under it.

Writes the fit, its report and a figure to a folder.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bayescop as bc


def overview(fit: bc.Fit) -> Figure:
    """Draw tau and the family probabilities for the most probable vine's first two trees."""
    summary = fit.summary().query("tree <= 2")
    probabilities = fit.family_probabilities().loc[summary.index]
    # Pool each family's rotations.
    probabilities = (
        probabilities.T.groupby(lambda name: name.removesuffix("180"), sort=False).sum().T
    )
    labels = [
        edge.replace(",", ", ") + (f" | {given}" if given else "")
        for edge, given in summary["given"].items()
    ]
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    left.axvline(0, color="0.8")
    left.hlines(labels, summary["tau_lower"], summary["tau_upper"], linewidth=3)
    left.plot(summary["tau"], labels, "o", markeredgecolor="white")
    left.set(xlabel="Kendall's tau, with its 90% interval", ylim=(len(labels) - 0.5, -0.5))
    starts = probabilities.cumsum(axis=1) - probabilities
    for name, colour in zip(
        probabilities, ["0.85", *(f"C{k}" for k in (0, 9, 2, 1, 4, 3))], strict=True
    ):
        right.barh(labels, probabilities[name], left=starts[name], color=colour, label=name)
    right.set(xlabel="posterior probability of the family", xlim=(0, 1))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/us_macro_vine"))
    folder = parser.parse_args().out

    data = bc.example_data()
    fit = bc.fit(data, random_seed=1)
    print(fit)
    fit.save(folder / "fit.nc")
    fit.report(folder / "report.html")
    overview(fit).savefig(folder / "overview.png", dpi=110)

    spending = ["gdp", "consumption", "investment"]
    print(f"All three fell in {np.mean((data[spending] <= 0).all(axis=1)):.1%} of quarters.")
    print(fit.probability(dict.fromkeys(spending, (None, 0)), random_seed=1).round(3))


if __name__ == "__main__":
    main()
