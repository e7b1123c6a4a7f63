"""How often the 90% interval covers the true tau, under each treatment of the margins.

Each replicate has 200 rows from a Clayton copula with tau = 0.5, and a default fit.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import bayescop as bc

TAU, ROWS = 0.5, 200


def covers(margins: str, replicate: int) -> bool:
    rng = np.random.default_rng(replicate)
    # Marshall and Olkin's frailty construction, so that the data owe nothing to the package.
    theta = 2 * TAU / (1 - TAU)
    u = (1 + rng.exponential(size=(ROWS, 2)) / rng.gamma(1 / theta, size=(ROWS, 1))) ** (-1 / theta)
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    fit = bc.fit(u, "clayton", margins, cores=1, random_seed=rng, progressbar=False)
    row = fit.summary(0.9).iloc[0]
    return bool(row["tau_lower"] <= TAU <= row["tau_upper"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--margins", nargs="+", default=["ranks", "plugin", "uniform"])
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        for margins in options.margins:
            share = np.mean(list(pool.map(partial(covers, margins), range(options.replicates))))
            error = np.sqrt(share * (1 - share) / options.replicates)
            print(f"{margins}: {share:.1%} of {options.replicates} (standard error {error:.1%})")


if __name__ == "__main__":
    main()
