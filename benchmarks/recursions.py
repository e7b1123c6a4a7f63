"""The value and gradient of each recursion through PyMC, by the length of the series.

The peer of a GARCH(1,1) margin is the arch package's likelihood alone.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from arch import arch_model
from timing import fastest, machine

import bayescop as bc

LENGTHS = 1000, 10_000, 100_000
VALUES = np.array([0.1, 0.1, 0.8, 0.05, 6.0])
CASES = {
    "normal": lambda p: bc.GARCH.dist(p[0], p[1], p[2], mu=p[3], initial=1, steps=1),
    "t": lambda p: bc.GARCH.dist(
        p[0], p[1], p[2], mu=p[3], innovation=pm.StudentT.dist(p[4]), initial=1, steps=1
    ),
    "MEM": lambda p: bc.MEM.dist(p[0], p[1], p[2], initial=1, steps=1),
    "fractional MEM": lambda p: bc.MEM.dist(p[0], p[1], p[3], delta=p[1], initial=1, steps=1),
    "regimes": lambda p: bc.RegimeSwitching.dist(
        [[p[2], 1 - p[2]], [p[1], 1 - p[1]]], [bc.Gaussian.dist(p[0]), bc.Gaussian.dist(p[2])]
    ),
}


def ours(case: Callable) -> Callable:
    dist = case(p := pt.dvector())
    y = pt.tensor(dtype="float64", shape=(None, 2) if dist.owner.op.ndim_supp else (None,))
    total = pm.pytensorf.rewrite_pregrad(pm.logp(dist, y).sum())
    return pytensor.function([p, y], [total, pt.grad(total, p)], trust_input=True)


def peer(y: np.ndarray, innovation: str) -> Callable:
    """Return the function that its optimiser calls."""
    model = arch_model(y, dist=innovation, rescale=False)
    model.fix(values := VALUES[[3, 0, 1, 2, 4][: 4 + (innovation == "t")]])
    sigma2, bounds = np.zeros_like(y), model.volatility.variance_bounds(y)
    return lambda: model._loglikelihood(values, sigma2, 1.0, bounds)


if __name__ == "__main__":
    print(machine(), f"\nmicroseconds at {LENGTHS} steps, and the ratio to arch")
    for name, case in CASES.items():
        function, cells = ours(case), []
        for length in LENGTHS:
            y = np.random.default_rng(0).random((length, 2) if name == "regimes" else length)
            others = [peer(y, name)] if name in ("normal", "t") else []
            own, *other = fastest(lambda f=function, y=y: f(VALUES, y), *others, seconds=1)
            cells.append(f"{1e6 * own:7.0f}" + "".join(f" ({own / x:.2f})" for x in other))
        print(f"{name:15}", *cells)
