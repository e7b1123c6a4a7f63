"""The convolution AR process: the grid's error, the cost by length, and one whole fit."""

import argparse
import time
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import stats
from timing import fastest, machine

import bayescop as bc


def gaussian_errors() -> None:
    rho, y, rng = pt.dscalar(), pt.dvector(), np.random.default_rng(1)
    process = bc.ConvolutionAR.dist(bc.Gaussian.dist(rho), 1, shape=y.shape)
    logp = pytensor.function([rho, y], pm.logp(process, y))
    for steps in (250, 1300):
        errors = []
        for r in np.linspace(-0.9, 0.9, 37):
            series, sd = [rng.normal()], 1.0
            exact = stats.norm.logpdf(series[0])
            for e in np.sqrt(1 - r * r) * rng.normal(size=steps - 1):
                series.append(series[-1] * (1 + r / sd) + e)
                exact -= (e * e / (1 - r * r) + np.log(2 * np.pi * (1 - r * r))) / 2
                sd = np.sqrt(sd * sd + 1 + 2 * r * sd)
            errors.append(abs(logp(r, series) - exact))
        print(f"Gaussian, {steps} steps: error at most {max(errors):.1e} for rho from -0.9 to 0.9")


def logistic(family: type, tau: object, **options: object) -> object:
    return bc.ConvolutionAR.dist(family.dist(tau=tau), 1, lam=0.5, mu=1, **options)


def grid_errors() -> None:
    for family in (bc.Clayton, bc.Frank):
        for tau in (-0.2, 0.2):
            process = logistic(family, tau, steps=250)
            error = bc.check_grid(process, pm.draw(process, random_seed=1, mode="FAST_COMPILE"))
            print(f"{family.__name__}, tau {tau}, logistic phi, 250 steps: error {error:.1e}")


def costs() -> None:
    tau, y = pt.dscalar(), pt.dvector()
    logp = pm.logp(logistic(bc.Frank, tau, shape=y.shape), y)
    function = pytensor.function([tau, y], [logp, pt.grad(logp, tau)])
    for steps in (130, 1300, 13_000):
        series = np.abs(np.random.default_rng(1).normal(size=steps).cumsum())
        (seconds,) = fastest(lambda series=series: function(0.01, series), seconds=1)
        print(f"value and gradient, {steps} steps: {1e3 * seconds:.1f} ms")


def fit() -> None:
    series = pm.draw(logistic(bc.Frank, -0.2, steps=1300), random_seed=1, mode="FAST_COMPILE")
    options = {"families": "frank", "y0": 0, "random_seed": 1, "progressbar": False}
    with warnings.catch_warnings(action="ignore"):
        bc.fit(series, "convolution_ar", draws=1, tune=0, chains=1, **options)
    start = time.perf_counter()
    result = bc.fit(series, "convolution_ar", draws=400, tune=150, **options)
    print(f"Frank, tau -0.2, lam 0.5, mu 1, sigma 1: {time.perf_counter() - start:.0f} s")
    print(f"{float(result.idata.sample_stats['n_steps'].mean()):.1f} gradients per draw")
    print(result, result.summary().round(3), sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaussian_errors, grid_errors, costs, fit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    print(machine())
    for name in parser.parse_args().parts:
        parts[name]()
