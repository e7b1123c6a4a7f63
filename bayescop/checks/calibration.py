"""Simulation-based calibration: whether inference is right on data from its own prior."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescop import compat
from bayescop.errors import ConvergenceWarning, InputError, check_count
from bayescop.mcmc.draws import flat
from bayescop.models.base.verdict import INTERRUPTED
from bayescop.parallel import Folder, Result, Task, fixed_seed, run_tasks

_KEPT, _BINS = 39, 8


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : DataFrame
        By replicate and quantity, how many of 39 evenly spaced draws lay below the truth.
    """

    ranks: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return the share of 90% intervals that held the truth, and a test of uniform ranks.

        The `p_value` is that of a chi-squared test on 8 bins, which needs 40 replicates or more.
        """
        bins = self.ranks * _BINS // (_KEPT + 1)
        counts = [np.bincount(own, minlength=_BINS) for _, own in bins.items()]
        covered = (self.ranks >= 2) & (self.ranks <= _KEPT - 2)
        table = {"coverage": covered.mean(), "p_value": stats.chisquare(counts, axis=1).pvalue}
        return pd.DataFrame(table).rename_axis("quantity")

    def plot(self, ax: Any = None) -> Any:
        """Draw each cdf of the ranks less the uniform one, in a pointwise 99% band.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        """
        from matplotlib import pyplot

        ax, n = ax or pyplot.subplots(layout="constrained")[1], len(self.ranks)
        levels = np.arange(_KEPT + 2) / (_KEPT + 1)
        band = np.array(stats.binom.interval(0.99, n, levels)) / n - levels
        ax.fill_between(levels, *band, color="0.9")
        for name, own in self.ranks.items():
            shares = np.searchsorted(np.sort(own), np.arange(_KEPT + 2)) / n
            ax.plot(levels, shares - levels, label=str(name).replace("$", r"\$"))
        ax.set(xlabel="rank, as a share", ylabel="cdf less the uniform")
        ax.legend(frameon=False)
        return ax


def _draws(result: Any, name: str) -> np.ndarray:
    found: Any = result
    if not isinstance(result, dict):
        found = compat.groups(getattr(result, "idata", result))["posterior"]
        if INTERRUPTED in found.attrs:
            raise KeyboardInterrupt
    if name not in found:
        raise InputError(f"the truth has {name!r}, but the posterior has only {list(found)}")
    draws = np.asarray(found[name]) if found is result else flat(found[name])
    if len(draws) < _KEPT:
        raise InputError(f"calibration needs {_KEPT} draws or more, and {name!r} has {len(draws)}")
    return draws[np.linspace(0, len(draws) - 1, _KEPT).astype(int)].reshape(_KEPT, -1)


def _ranks(infer: Callable, truth: dict[str, Any], data: Any, rng: np.random.Generator) -> Result:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result, ranks, labels = infer(data, rng), [], []
    for name, value in truth.items():
        draws, true = _draws(result, name), np.ravel(value)
        if draws.shape[1] != true.size:
            raise InputError(f"{name!r} has {true.size} true values and {draws.shape[1]} drawn")
        ranks.append(np.sum(draws < true, axis=0) + rng.integers(1 + np.sum(draws == true, axis=0)))
        labels += [f"{name}[{k}]" for k in range(true.size)] if true.size > 1 else [name]
    return {"ranks": np.concatenate(ranks), "labels": np.array(labels)}


def calibrate(
    simulate: Callable[[np.random.Generator], tuple[Mapping[str, Any], Any]],
    infer: Callable[[Any, np.random.Generator], Any],
    replicates: int = 100,
    *,
    executor: Any = None,
    folder: Folder = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = False,
) -> Calibration:
    """Rank true values among posterior draws. If inference is right, the ranks are uniform.

    Parameters
    ----------
    simulate : callable
        Takes a generator. Returns a dict of true values from the prior, and data given those.
    infer : callable
        Takes the data and a generator. Returns a `Fit`, ArviZ data or a dict of draws, with the
        truth's names. Every 39th part of the draws should be nearly independent of the next.
    replicates : int
    executor : int, Executor, Dask client or address, optional
        Where `infer` runs; by default a process for each processor. If its result depends on its
        arguments alone, so do the ranks.
    folder : path, optional
        Keeps each replicate's ranks, so that the same call resumes. It notices new data, and a
        change in the code of `infer` or in a variable that it reads, but none in a file.
    random_seed : int or Generator, optional
    progressbar : bool

    Examples
    --------
    >>> def simulate(rng):
    ...     tau = rng.uniform()
    ...     return {"tau": tau}, pm.draw(bc.Gumbel.dist(tau=tau, size=50), random_seed=rng)
    >>> def infer(u, rng):
    ...     return bc.fit(u, "gumbel", "uniform", chains=1, random_seed=rng, progressbar=False)
    >>> bc.calibrate(simulate, infer, replicates=20, executor=1).summary()

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), *Validating Bayesian inference algorithms
    with simulation-based calibration*.
    """
    check_count("replicates", replicates)
    seed, tasks = fixed_seed(random_seed, folder), []
    for rng in np.random.default_rng(seed).spawn(replicates):
        truth, data = simulate(rng)
        tasks.append(Task((dict(truth), data, rng)))
    results = run_tasks(partial(_ranks, infer), tasks, executor, folder, progressbar, infer)
    rows = [dict(zip(own["labels"].tolist(), own["ranks"], strict=True)) for own in results]
    return Calibration(pd.DataFrame(rows).rename_axis("replicate"))
