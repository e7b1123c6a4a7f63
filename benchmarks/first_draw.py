"""Seconds from a new process to its first posterior draw, with a warm cache.

Each case runs once to fill the cache, and the best of the next three runs counts. The PyMC models
draw with one leapfrog step, since an untuned trajectory's length is a matter of chance.
"""

import subprocess
import sys

from timing import machine

SCRIPT = """
import time, warnings
warnings.simplefilter("ignore")
start = time.perf_counter()
import numpy as np, pymc as pm
{imports}
imported = time.perf_counter()
rng = np.random.default_rng(1)
x = rng.normal(size=(1000, {d})) + rng.normal(size=(1000, 1))
options = dict(draws=1, tune=0, chains=1, progressbar=False, random_seed=1)
{body}
print(time.perf_counter() - imported, time.perf_counter() - start)
"""
TRIVIAL = """
with pm.Model():
    pm.Normal("y", pm.Normal("mu"), observed=x[:, 0])
    pm.sample(step=pm.NUTS(max_treedepth=1), compute_convergence_checks=False, **options)
"""
VINE = """
structure = bc.VineStructure.dvine(range(x.shape[1]))
with pm.Model():
    tau = pm.Uniform("tau", 0, 0.1, shape=len(structure.edges))
    bc.Vine("u", structure, "gumbel", tau=tau, observed=bc.pseudo_obs(x))
    pm.sample(step=pm.NUTS(max_treedepth=1), compute_convergence_checks=False, **options)
"""
FIT = 'bc.fit(x, margins="plugin", **options)'


def measure(label: str, body: str, d: int) -> None:
    script = SCRIPT.format(
        imports="" if body is TRIVIAL else "import bayescop as bc", d=d, body=body
    )
    runs = [
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        for _ in range(4)
    ]
    after, total = min(tuple(map(float, run.stdout.split()[-2:])) for run in runs[1:])
    print(f"{label:24} {after:5.2f} after the imports, {total:5.2f} with them")


if __name__ == "__main__":
    print(machine())
    measure("trivial PyMC model", TRIVIAL, 1)
    for d in (3, 15, 30):
        measure(f"Vine in a model, d = {d}", VINE, d)
    for d in (3, 15):
        measure(f"bc.fit, d = {d}", FIT, d)
