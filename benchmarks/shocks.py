"""Draws of the shock copulas, and a likelihood's value and gradient, on 1,000 rows."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from timing import fastest, machine

import bayescop as bc

CASES = {
    "Lévy-frailty": lambda t, **size: bc.LevyFrailty.dist("gamma", t, 0.2, **size),
    "Sato-frailty": bc.SatoFrailty.dist,
    "Dirichlet": lambda t, **size: bc.DirichletCopula.dist(t / 4, **size),
}

if __name__ == "__main__":
    print(machine(), "\nmilliseconds to draw, and for the value and gradient")
    for name, make in CASES.items():
        for d in 25, 125:
            draw = pm.pytensorf.compile([], make(2.0, d=d, size=1000), random_seed=0)
            total = pm.logp(make(theta := pt.dscalar(), d=d), draw()).sum()
            total = pm.pytensorf.rewrite_pregrad(total)
            both = pytensor.function([theta], [total, pt.grad(total, theta)])
            both(2.0)
            times = fastest(draw, lambda both=both: both(2.0), seconds=1)
            print(f"{name}, d = {d}:", np.round(1e3 * np.array(times), 1))
