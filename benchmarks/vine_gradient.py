"""A vine's value and gradient through PyMC, against pyvinecopulib's value alone, on one thread.

The vine is a D-vine on 15 variables with tau = 0.5 / tree, and the 1,000 rows are drawn from it.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from timing import fastest, machine

import bayescop as bc

STRUCTURE, ROWS = bc.VineStructure.dvine(range(15)), 1000


def compare(family: str) -> str:
    values = np.array([0.5 / edge.tree for edge in STRUCTURE.edges])
    nus = np.full(len(values), 5.0)
    fixed = bc.Vine.dist(STRUCTURE, family, tau=values, nu=nus)
    data = pm.draw(bc.Vine.dist(STRUCTURE, family, tau=values, nu=nus, size=ROWS), random_seed=1)
    peer, columns = bc.to_pyvinecopulib(fixed), np.asfortranarray(data)

    tau, nu = pt.dvectors("tau", "nu")
    total = pm.logp(bc.Vine.dist(STRUCTURE, family, tau=tau, nu=nu), data).sum()
    ours = pytensor.function([tau, nu], [total, *pt.grad(total, [tau, nu])])
    np.testing.assert_allclose(ours(values, nus)[0], peer.loglik(columns), rtol=1e-7)
    own, theirs = fastest(lambda: ours(values, nus), lambda: peer.loglik(columns, num_threads=1))
    scale = 1e9 / (ROWS * len(values))
    return f"{family:9} {own * scale:5.1f} {theirs * scale:7.0f} {theirs / own:6.1f}"


if __name__ == "__main__":
    print(machine())
    print("ns per edge and row: bayescop's value and gradient, pyvinecopulib's value, ratio")
    for name in ("gumbel", "studentt", "gaussian", "clayton", "frank", "joe"):
        print(compare(name))
