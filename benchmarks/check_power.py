"""How often ``fit.check()`` flags the true model, and a Gaussian copula on Clayton data.

Tables have 500 rows of a Clayton copula with tau 0.5. Fits are Laplace approximations on ranks.
"""

import argparse

import numpy as np
import pymc as pm

import bayescop as bc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    count = parser.parse_args().replicates
    tables = pm.draw(bc.Clayton.dist(tau=0.5, size=(count, 500)), random_seed=1)
    for family in "clayton", "gaussian":
        flagged = []
        for seed, table in enumerate(tables):
            fit = bc.fit(table, families=family, method="laplace", random_seed=seed)
            wrong = fit.check(random_seed=seed)["verdict"] != "fits"
            flagged.append([wrong.any(), wrong["lower tail dependence at 10%"].any()])
        anywhere, lower = np.sum(flagged, axis=0)
        print(f"{family}: {anywhere} of {count} flagged, {lower} in the lower tail", flush=True)


if __name__ == "__main__":
    main()
