"""Simulation-based calibration of a HAC and of the convolution process.

Each case draws its truth from the prior of its fit, and runs one short chain.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile

import bayescop as bc
from bayescop.numerics.archimedean.tree import meeting_nodes

OPTIONS = {"chains": 1, "progressbar": False}


def hac(seed: int) -> tuple[Callable, Callable]:
    """50 rows of 4 variables, with the tree and one of two families sampled."""
    options = OPTIONS | {"margins": "uniform", "families": ["clayton", "gumbel"]}
    options |= {"priors": {"tau": pm.Beta.dist(2, 3)}}
    template = bc.fit(np.random.default_rng(0).random((50, 4)), "hac", draws=9, tune=0, **options)
    draw = compile(
        [], [template.model[x] for x in ("family", "tree", "node_tau", "u")], random_seed=seed
    )

    def simulate(rng: np.random.Generator) -> tuple:
        family, tree, tau, u = draw()
        by_pair = tau[meeting_nodes(tree, 4)]
        return {"family": family, "nodes": len(set(by_pair)), "tau": by_pair}, u

    return simulate, lambda u, rng: bc.fit(
        u, "hac", draws=390, tune=150, random_seed=rng, **options
    )


def convolution(seed: int) -> tuple[Callable, Callable]:
    """100 steps under a Frank copula with a logistic phi."""
    with pm.Model() as model:
        tau, sigma = pm.Uniform("tau", -0.4, 0.2), pm.LogNormal("sigma", 0, 0.3)
        lam, mu = pm.LogNormal("lam", np.log(0.5), 0.5), pm.Normal("mu", 0.5, 0.2)
        data = pm.Data("data", np.zeros(100))
        y = bc.ConvolutionAR("y", bc.Frank.dist(tau=tau), sigma, lam=lam, mu=mu, observed=data)
        draw, step = (
            compile([], [pt.stack([tau, sigma, lam, mu]), y], random_seed=seed - 1),
            pm.NUTS(),
        )

    def simulate(rng: np.random.Generator) -> tuple:
        truth, series = draw()
        return dict(zip(("tau", "sigma", "lam", "mu"), truth, strict=True)), series

    def infer(series: np.ndarray, rng: np.random.Generator) -> object:
        data.set_value(series)
        options = {"chains": 1, "quiet": True, "compute_convergence_checks": False}
        return pm.sample(120, tune=80, step=step, model=model, random_seed=rng, **options)

    return simulate, infer


def main() -> None:
    cases = {case.__name__: case for case in (hac, convolution)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1, help="1 or more")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    result = bc.calibrate(
        *cases[options.case](options.seed),
        options.replicates,
        random_seed=options.seed,
        progressbar=True,
    )
    print(f"{options.replicates} replicates\n{result.summary().round(3)}")


if __name__ == "__main__":
    main()
