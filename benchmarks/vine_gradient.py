"""A vine's value and gradient through PyMC, against pyvinecopulib's value alone, on one thread.

The vine is a D-vine on 15 variables with tau = 0.5 / tree, and the 1,000 rows are drawn from it.
Given a CSV file on the copula scale, the vine that pyvinecopulib selects for it is timed too.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import peer
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile
from timing import fastest, machine

import bayescop as bc

STRUCTURE, ROWS = bc.VineStructure.dvine(range(15)), 1000


def dvine(family: str, **options: object) -> object:
    tau = np.array([0.5 / edge.tree for edge in STRUCTURE.edges])
    return bc.Vine.dist(STRUCTURE, family, tau=tau, nu=5.0, form=0.8, asymmetry=0.2, **options)


def value_and_gradient(vine: object, data: np.ndarray) -> Callable[[], list]:
    """The gradient is in every parameter of every edge."""
    *fixed, values = (x.eval() for x in vine.owner.op.dist_params(vine.owner))
    params = pt.tensor(dtype="float64", shape=values.shape)
    total = pm.logp(bc.Vine.rv_op(*fixed, params), pytensor.shared(data)).sum()
    function = pytensor.function([params], [total, pt.grad(total, params)])
    return lambda: function(values)


def compare(label: str, vine: object, data: np.ndarray) -> None:
    ours, other = value_and_gradient(vine, data), bc.to_pyvinecopulib(vine)
    columns = np.asfortranarray(data)
    np.testing.assert_allclose(ours()[0], other.loglik(columns), rtol=1e-6)
    sample = compile([], pm.distributions.shape_utils.change_dist_size(vine, len(data)))
    times = fastest(ours, lambda: other.loglik(columns), sample, lambda: other.sample(len(data)))
    own, theirs, drawn, sampled = np.array(times) * 1e9 / (data.size * (data.shape[1] - 1) / 2)
    cells = (f"{a:4.0f} {b:5.0f} {b / a:5.1f}" for a, b in ((own, theirs), (drawn, sampled)))
    print(f"{label:9}", " | ".join(cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    path = parser.parse_args().file
    print(machine())
    print("ns per edge and row, ours and the peer's, and the ratio: likelihood | sampling")
    for name in ("gumbel", "studentt", "gaussian", "clayton", "frank", "joe", "bb1", "tawn"):
        compare(name, dvine(name), pm.draw(dvine(name, size=ROWS), random_seed=1))
    if path:
        data = pd.read_csv(path).to_numpy()
        compare("selected", bc.from_pyvinecopulib(peer.select(data)), data)
    tables = (pm.draw(dvine("gumbel", size=rows), random_seed=1) for rows in (ROWS, 10 * ROWS))
    few, many = fastest(*(value_and_gradient(dvine("gumbel"), data) for data in tables))
    print(f"ten times the rows cost {many / few:.1f} times as much")


if __name__ == "__main__":
    main()
