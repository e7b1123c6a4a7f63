"""PSIS-LOO under latent margins, against refits that each leave one row out.

A refit ranks its own rows, and scores the other row at its pseudo-observation in the whole table.
"""

import numpy as np
import pymc as pm
from scipy.special import logsumexp

import bayescop as bc

ROWS, FAMILIES = 30, ("clayton", "frank")
OPTIONS = {"chains": 1, "tune": 200, "progressbar": False}


def main() -> None:
    u = bc.pseudo_obs(pm.draw(bc.Clayton.dist(tau=0.5, size=ROWS), random_seed=1))
    table = bc.compare({x: bc.fit(u, x, draws=4000, random_seed=1, **OPTIONS) for x in FAMILIES})
    for name in FAMILIES:
        total = 0.0
        for row in range(ROWS):
            fit = bc.fit(np.delete(u, row, axis=0), name, draws=500, random_seed=row, **OPTIONS)
            copula = getattr(bc, name.title()).dist(tau=fit.idata.posterior["tau"].values.ravel())
            total += logsumexp(pm.logp(copula, u[row]).eval(mode="FAST_COMPILE"), b=1 / 500)
        print(f"{name}: PSIS {table.loc[name, 'elpd_loo']:.2f}, refits {total:.2f}", flush=True)


if __name__ == "__main__":
    main()
