"""A nested copula's value and gradient through PyMC, on 1,000 rows and one thread.

Each tree has five equal groups under the root. At d = 50 the peer is pyvinecopulib's value alone,
for a Gumbel D-vine cut after 3 trees.
"""

import time

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from timing import fastest, machine

import bayescop as bc

ROWS = 1000


def measure(family: str, d: int) -> tuple[float, float]:
    """Return the seconds to compile, and the milliseconds to evaluate."""
    tree = tuple(tuple(group.tolist()) for group in np.split(np.arange(d), 5))
    values = np.array([0.3] + [0.6] * 5) / (3 if family == "amh" else 1)
    data = pm.draw(
        bc.HAC.dist(tree, family, tau=values, size=ROWS), random_seed=1, mode="FAST_COMPILE"
    )
    tau, u, start = pt.dvector(), pytensor.shared(data), time.perf_counter()
    total = pm.logp(bc.HAC.dist(tree, family, tau=tau), u).sum()
    function = pytensor.function([tau], [total, pt.grad(total, tau)])
    function(values)
    return time.perf_counter() - start, 1e3 * fastest(lambda: function(values), seconds=1)[0]


def peer() -> float:
    vine = bc.Vine.dist(bc.VineStructure.dvine(range(50)).truncate(3), "gumbel", tau=0.4)
    model = bc.to_pyvinecopulib(vine)
    data = np.asfortranarray(np.random.default_rng(1).random((ROWS, 50)))
    return 1e3 * fastest(lambda: model.loglik(data, num_threads=1))[0]


if __name__ == "__main__":
    print(machine())
    measure("gumbel", 15)
    print("ms for value and gradient (s to compile) at d = 10, 50 and 100")
    for name in ("gumbel", "clayton", "frank", "joe", "amh"):
        cells = (measure(name, d) for d in (10, 50, 100))
        print(f"{name:8}", *(f"{ms:6.2f} ({seconds:.1f})" for seconds, ms in cells))
    print(f"pyvinecopulib's value at d = 50: {peer():.1f} ms")
