"""A whole vine fit against one selection by pyvinecopulib over the same families.

Pass a CSV file on the copula scale, such as the daxreturns table of R's VineCopula.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from timing import machine

import bayescop as bc

FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--margins", default="uniform")
    options = parser.parse_args()
    data = pd.read_csv(options.file)
    print(machine())

    families = [getattr(pv.BicopFamily, name) for name in FAMILIES]
    controls = pv.FitControlsVinecop(family_set=families, num_threads=1)
    start = time.perf_counter()
    pv.Vinecop.from_data(np.asfortranarray(data), controls=controls)
    theirs, start = time.perf_counter() - start, time.perf_counter()
    fit = bc.fit(data, margins=options.margins, chains=2, cores=2, random_seed=1, progressbar=False)
    ours = time.perf_counter() - start

    first = fit.summary().query("tree == 1")
    parent, child = (
        resource.getrusage(who).ru_maxrss / 2**20
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"bayescop {ours:.0f} s, pyvinecopulib {theirs:.1f} s, ratio {ours / theirs:.1f}")
    print(
        f"first tree: R-hat <= {first['r_hat'].max():.3f}, "
        f"bulk ESS >= {first['ess_bulk'].min():.0f}"
    )
    print(f"peak memory, adding the three processes: at most {parent + 2 * child:.2f} GiB")
    print(fit.convergence)


if __name__ == "__main__":
    main()
