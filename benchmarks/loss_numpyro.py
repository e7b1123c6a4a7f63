"""Effective draws per second on the censored loss model, against the same model in NumPyro.

Each sampler runs one chain in double precision. Its time includes tuning, and the ESS is the
smallest of the five parameters'. A first, discarded run shows the time to compile.
"""

import argparse
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pymc as pm
import xarray as xr
from numpyro.distributions import LogNormal, Uniform
from numpyro.infer import MCMC, NUTS
from timing import machine

import bayescop as bc
from bayescop.mcmc.diagnostics import mixing

TUNE, DRAWS = 500, 4000
Sampler = Callable[[int], np.ndarray]


def log_scale_priors(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The defaults of ``bc.fit``."""
    return np.log(y).mean(axis=0), 2.5 * np.log(y).std(axis=0)


def with_numpyro(table: pd.DataFrame, dense: bool) -> Sampler:
    y, censored = table[["loss", "alae"]].to_numpy(float), table["censored"].to_numpy() == 1

    def model() -> None:
        theta = 1 / (1 - numpyro.sample("tau", Uniform(0, 1)))
        scale = numpyro.sample("scale", LogNormal(*log_scale_priors(y)))
        alpha = numpyro.sample("alpha", LogNormal(0.5, 1.5).expand([2]))
        rise = jnp.log1p(y / scale)
        log_f, t = jnp.log(alpha / scale) - (alpha + 1) * rise, -jnp.log(-jnp.expm1(-alpha * rise))
        log_t = jnp.log(t)
        log_a = jnp.logaddexp(theta * log_t[:, 0], theta * log_t[:, 1]) / theta
        a = jnp.exp(log_a)
        log_h = t[:, 1] - a + (theta - 1) * (log_t[:, 1] - log_a)
        log_c = log_h + t[:, 0] + (theta - 1) * (log_t[:, 0] - log_a) + jnp.log1p((theta - 1) / a)
        beyond = jnp.log(-jnp.expm1(jnp.where(censored, log_h, -1.0)))
        numpyro.factor("y", log_f[:, 1] + jnp.where(censored, beyond, log_c + log_f[:, 0]))

    kernel = NUTS(model, dense_mass=dense, init_strategy=numpyro.infer.init_to_median)
    mcmc = MCMC(kernel, num_warmup=TUNE, num_samples=DRAWS, progress_bar=False)

    def sample(seed: int) -> np.ndarray:
        mcmc.run(jax.random.PRNGKey(seed))
        return np.column_stack([mcmc.get_samples()[name] for name in ("tau", "scale", "alpha")])

    return sample


def with_fit(table: pd.DataFrame, nuts_sampler: str | None = None) -> Sampler:
    """All of a call counts, with its starts and its pointwise log-likelihood."""
    options = {"censored": {"loss": "censored"}, "chains": 1, "progressbar": False}
    options["nuts_sampler"] = nuts_sampler

    def sample(seed: int) -> np.ndarray:
        margins = {"loss": "lomax", "alae": "lomax"}
        fit = bc.fit(table, "gumbel", margins, draws=DRAWS, tune=TUNE, random_seed=seed, **options)
        return np.column_stack([fit.idata.posterior[name][0] for name in ("tau", "margin")])

    return sample


def with_joint(table: pd.DataFrame) -> Sampler:
    """A PyMC model written by hand, under ``pm.sample``'s default adaptation."""
    y = table[["loss", "alae"]].to_numpy(float)
    with pm.Model() as model:
        scale = pm.LogNormal("scale", *log_scale_priors(y))
        alpha = pm.LogNormal("alpha", 0.5, 1.5, shape=2)
        loss, alae = (bc.Lomax.dist(alpha[j], scale[j]) for j in range(2))
        loss = pm.Censored.dist(loss, None, np.where(table["censored"], y[:, 0], np.inf))
        bc.Joint("y", bc.Gumbel.dist(tau=pm.Uniform("tau")), [loss, alae], observed=y)
    steps: list[pm.NUTS] = []

    def sample(seed: int) -> np.ndarray:
        steps[:] = steps or [pm.NUTS(model=model)]
        options = {"chains": 1, "quiet": True, "compute_convergence_checks": False}
        trace = pm.sample(DRAWS, tune=TUNE, step=steps, model=model, random_seed=seed, **options)
        return np.column_stack([trace.posterior[name][0] for name in ("tau", "scale", "alpha")])

    return sample


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="loss.csv")
    table = pd.read_csv(parser.parse_args().file)
    numpyro.enable_x64()
    print(machine(), f"numpyro {numpyro.__version__}")
    samplers = {
        "bc.fit": with_fit(table),
        "bc.fit, PyMC's NUTS": with_fit(table, "pymc"),
        "bc.Joint": with_joint(table),
        "NumPyro": with_numpyro(table, dense=False),
        "NumPyro, dense mass": with_numpyro(table, dense=True),
    }
    for name, sample in samplers.items():
        seconds, sizes = [], []
        for seed in range(3):
            start, draws = time.perf_counter(), sample(seed)
            seconds.append(time.perf_counter() - start)
            sizes.append(
                mixing(xr.DataArray(draws[None], dims=("chain", "draw", "x")))["ess_bulk"].min()
            )
        print(
            f"{name}: {sum(sizes[1:]) / sum(seconds[1:]):.0f} ESS per second, "
            f"{np.mean(seconds[1:]):.1f} s a run, {seconds[0] - np.mean(seconds[1:]):.1f} s more "
            f"at first; mean tau {draws[:, 0].mean():.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
