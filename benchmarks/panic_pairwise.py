"""How often the 90% intervals of a panic copula's pairwise method cover the truth.

Each replicate has three columns from Gaussian calm and panic copulas, with known margins.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayescop as bc

TRUTH = {"q": 0.15, "calm_tau": 0.2, "panic_tau": 0.8}


def table(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Follow the definition, so that the data owe nothing to the package."""

    def gaussian(tau: float) -> np.ndarray:
        rho, common, own = np.sin(np.pi / 2 * tau), *np.split(rng.normal(size=(rows, 4)), [1], 1)
        return ndtr(np.sqrt(rho) * common + np.sqrt(1 - rho) * own)

    q, calm, panic = TRUTH["q"], gaussian(TRUTH["calm_tau"]), gaussian(TRUTH["panic_tau"])
    x = np.where(panic < q, panic, calm)
    return np.minimum(x, q) + (1 - q) * x


def covers(rows: int, replicate: int) -> dict[str, float]:
    """Return for each parameter the share of its intervals that hold the truth."""
    rng = np.random.default_rng(replicate)
    options = {"draws": 400, "tune": 150, "chains": 1, "random_seed": rng, "progressbar": False}
    fit = bc.fit(
        table(rows, rng), "panic", "uniform", families="gaussian", method="pairwise", **options
    )
    ends = {name: np.quantile(fit.idata.posterior[name][0], [0.05, 0.95], axis=0) for name in TRUTH}
    return {name: np.mean((a <= TRUTH[name]) & (TRUTH[name] <= b)) for name, (a, b) in ends.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--rows", type=int, default=600)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    found = pd.DataFrame([covers(options.rows, k) for k in range(options.replicates)])
    for name, own in found.items():
        print(f"{name}: {own.mean():.1%} of {own.size} (standard error {own.sem():.1%})")


if __name__ == "__main__":
    main()
