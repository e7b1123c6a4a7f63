"""A whole vine fit against one selection by pyvinecopulib over the same families.

Pass a CSV file, such as the daxreturns table of R's VineCopula. Columns of text are left out.
"""

import argparse
import resource
import time

import pandas as pd
import peer
from timing import machine

import bayescop as bc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--margins", default="ranks")
    parser.add_argument("--structure")
    parser.add_argument("--method")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--save", help="a path for the fit")
    options = vars(parser.parse_args())
    data, path = pd.read_csv(options.pop("file")).select_dtypes("number"), options.pop("save")
    print(machine())

    if not options.pop("no_peer"):
        start = time.perf_counter()
        peer.select(bc.pseudo_obs(data))
        print(f"pyvinecopulib {time.perf_counter() - start:.1f} s")
    start = time.perf_counter()
    fit = bc.fit(data, **options, chains=2, cores=2, random_seed=1, progressbar=False)
    print(f"bayescop {time.perf_counter() - start:.0f} s\n{fit}")
    first = fit.summary().query("tree == 1")
    print(f"first tree: R-hat <= {first['r_hat'].max():.3f}, ESS >= {first['ess_bulk'].min():.0f}")
    parent, child = (
        resource.getrusage(who).ru_maxrss / 2**20
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"peak memory {parent:.2f} GiB, and {child:.2f} GiB in each child process")
    if path:
        fit.save(path)


if __name__ == "__main__":
    main()
