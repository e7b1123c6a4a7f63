"""How often a process's 90% intervals cover the truth.

Each replicate has 100 steps under a Frank copula with a logistic phi. Its parameters come from the
priors of the fit, so exact inference covers 90% of replicates.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile

import bayescop as bc

STEPS = 100
NAMES = ("tau", "sigma", "lam", "mu")


def covers(replicates: range) -> list[np.ndarray]:
    """Compile one model, and run its sampler on each replicate."""
    with pm.Model():
        tau, sigma = pm.Uniform("tau", -0.4, 0.2), pm.LogNormal("sigma", 0, 0.3)
        lam, mu = pm.LogNormal("lam", np.log(0.5), 0.5), pm.Normal("mu", 0.5, 0.2)
        data = pm.Data("data", np.zeros(STEPS))
        y = bc.ConvolutionAR("y", bc.Frank.dist(tau=tau), sigma, lam=lam, mu=mu, observed=data)
        simulate = compile([], [pt.stack([tau, sigma, lam, mu]), y], random_seed=replicates[0])
        step, found = pm.NUTS(), []
        for seed in replicates:
            truth, series = simulate()
            pm.set_data({"data": series})
            trace = pm.sample(
                120,
                tune=80,
                chains=1,
                step=step,
                random_seed=seed,
                quiet=True,
                compute_convergence_checks=False,
            )
            lower, upper = np.transpose(
                [np.quantile(trace.posterior[name], [0.05, 0.95]) for name in NAMES]
            )
            found.append((lower <= truth) & (truth <= upper))
            print(f"replicate {seed}: {found[-1]}", flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    shares = [range(k, options.replicates, options.processes) for k in range(options.processes)]
    with ProcessPoolExecutor(options.processes) as pool:
        found = np.concatenate(list(pool.map(covers, shares)))
    print(f"{len(found)} replicates; standard error {np.sqrt(0.09 / len(found)):.1%}")
    for name, share in zip(NAMES, found.mean(axis=0), strict=True):
        print(f"{name}: {share:.1%}")


if __name__ == "__main__":
    main()
