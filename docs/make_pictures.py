"""Write the picture on each model's page, from draws of its distribution or from a fit."""

from pathlib import Path

import pandas as pd
import pymc as pm
import pytensor
from matplotlib.figure import Figure

import bayescop as bc
from bayescop.catalogue import ENTRIES

FOLDER = Path(__file__).with_name("pictures")
EXAMPLES = {
    "constructions": ["Archimax", "Gluing", "OrdinalSum"],
    "shocks": ["MarshallOlkinCopula", "LevyFrailty", "DirichletCopula"],
    "panic": ["Panic"],
    "pbc": ["PBC"],
    "factor": ["Factor"],
    "bernstein": ["Bernstein"],
    "flexible": ["Flexible"],
}
"""The catalogue's examples that each of these pictures shows."""


def scatter(figure: Figure, names: list[str]) -> None:
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        u = pm.draw(ENTRIES[name].example(size=2000), random_seed=1)
        ax.plot(u[:, 0], u[:, 1], ".", markersize=1.5)
        ax.set(title=name, xlabel="$u_1$", ylabel="$u_2$", xlim=(0, 1), ylim=(0, 1), aspect=1)


def vine(figure: Figure) -> None:
    fit = bc.fit(bc.example_data("gentoo"), random_seed=1, progressbar=False)
    fit.plot_tree(ax=figure.subplots())


def hac(figure: Figure) -> None:
    truth = bc.HAC.dist(((0, 1), (2, (3, 4))), "gumbel", tau=[0.15, 0.6, 0.35, 0.7], size=300)
    u = pd.DataFrame(pm.draw(truth, random_seed=1), columns=list("abcde"))
    bc.fit(u, "hac", random_seed=1, progressbar=False).plot_dendrogram(figure.subplots())


def margins(figure: Figure) -> None:
    copula, each = bc.Gumbel.dist(tau=0.5, size=700), [pm.Gamma.dist(3, 1), pm.Poisson.dist(4)]
    left, right = figure.subplots(1, 2)
    left.plot(*pm.draw(copula, random_seed=1).T, ".", markersize=2)
    left.set(title="A Gumbel copula", xlabel="u", ylabel="v")
    joint = bc.Joint.dist(bc.Gumbel.dist(tau=0.5), each, size=700)
    right.plot(*pm.draw(joint, random_seed=1).T, ".", markersize=2)
    right.set(title="The same, with margins", xlabel="gamma", ylabel="Poisson")


def garch(figure: Figure) -> None:
    returns = bc.GARCH.dist(0.05, 0.15, 0.8, copula=bc.StudentT.dist(tau=0.5, nu=4), steps=500)
    axes, series = figure.subplots(2, sharex=True), pm.draw(returns, random_seed=1).T
    for number, (ax, own) in enumerate(zip(axes, series, strict=True), 1):
        ax.plot(own, linewidth=0.7)
        ax.set(ylabel=f"return {number}")
    axes[-1].set(xlabel="day")


def convolution_ar(figure: Figure) -> None:
    for ax, tau in zip(figure.subplots(1, 2), [-0.2, 0.2], strict=True):
        process = bc.ConvolutionAR.dist(bc.Frank.dist(tau=tau), sigma=1, shape=(8, 100))
        ax.plot(pm.draw(process, random_seed=1).T, linewidth=1)
        ax.set(title=f"A Frank copula with tau = {tau}", xlabel="step")


if __name__ == "__main__":
    pytensor.config.mode = "FAST_COMPILE"
    FOLDER.mkdir(exist_ok=True)
    for draw in vine, hac, margins, garch, convolution_ar:
        draw(figure := Figure(figsize=(7, 2.8), layout="constrained"))
        figure.savefig(FOLDER / f"{draw.__name__}.png", dpi=100)
    for picture, names in EXAMPLES.items():
        scatter(figure := Figure(figsize=(0.6 + 2.2 * len(names), 2.6), layout="compressed"), names)
        figure.savefig(FOLDER / f"{picture}.png", dpi=100)
