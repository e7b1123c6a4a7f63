"""Run a specification's sampler and gather what a fit keeps."""

import os
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import ThreadpoolController

from bayescop import compat
from bayescop.errors import InputError
from bayescop.inference.margins import Margins
from bayescop.inference.specification import Specification


@dataclass(frozen=True)
class Run:
    """The sampler's options, as ``bc.fit`` documents them."""

    draws: int
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
            if (value := getattr(self, name)) is None and name in ("tune", "cores"):
                continue
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}")


def build_model(specification: Specification, margins: Margins, names: list[str]) -> pm.Model:
    coords = {"row": np.arange(len(margins.values)), "variable": names}
    with pm.Model(coords=coords, model=None) as model:
        specification.build(margins)
    return model


def sample(
    specification: Specification,
    margins: Margins,
    model: pm.Model,
    run: Run,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Return the posterior, the sampler's statistics and the pointwise log-likelihood."""
    target_accept = run.target_accept or specification.target_accept
    starts, steps = specification.sampler(
        model, margins, run.chains, rng, target_accept=target_accept
    )
    # OpenBLAS spreads NUTS's vector sums over threads, which then fight the other chains for cores.
    with ThreadpoolController().select(internal_api="openblas").limit(limits=1):
        trace = pm.sample(
            run.draws,
            tune=specification.tune if run.tune is None else run.tune,
            chains=run.chains,
            cores=run.cores or min(run.chains, _available_cores()),
            initvals=starts,
            var_names=specification.kept(starts[0]),
            random_seed=int(rng.integers(2**30)),
            model=model,
            nuts_sampler="pymc",
            progressbar=run.progressbar,
            quiet=not run.progressbar,
            compute_convergence_checks=False,
            step=steps,
        )
    sampled = compat.groups(trace)
    posterior = specification.finish(sampled["posterior"], margins)
    pointwise = specification.log_likelihood(posterior, margins)
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    log_likelihood = xr.Dataset(
        {specification.observed: (("chain", "draw", "row"), pointwise.reshape(shape))},
        {
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            "row": np.arange(len(margins.values))[-pointwise.shape[1] :],
        },
    )
    return {
        "posterior": posterior,
        "sample_stats": sampled["sample_stats"],
        "log_likelihood": log_likelihood,
    }


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
