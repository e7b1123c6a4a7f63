"""Judge a fit's draws: their convergence, how many more they need, and their PSIS-LOO."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayescop import compat
from bayescop.mcmc.diagnostics import Convergence, assess
from bayescop.mcmc.draws import draw_count
from bayescop.models.base.specification import Specification

TOTAL = "total_log_likelihood"
INTERRUPTED = "interrupted_before"
"""The posterior's attribute for the number of draws that an interrupted run was to make."""
BUDGET = "budget_of_draws"
"""Its attribute for the draws per chain that would not have sufficed, if sampling gave up."""


def total_log_likelihood(groups: dict[str, xr.Dataset]) -> xr.DataArray:
    if TOTAL in groups["sample_stats"]:
        return groups["sample_stats"][TOTAL]
    return groups["log_likelihood"].to_dataarray().sum(("variable", "row"))


def judge(specification: Specification, groups: dict[str, xr.Dataset]) -> Convergence:
    posterior, total = groups["posterior"], total_log_likelihood(groups)
    monitored = specification.monitored(posterior)
    if total.sizes["draw"] == monitored.sizes["draw"]:
        monitored = monitored.assign(log_likelihood=specification.comparable(total, posterior))
    found = assess(monitored, groups["sample_stats"])
    problems = [*found.problems, *specification.problems(posterior, found)]
    if problems and (budget := posterior.attrs.get(BUDGET)):
        problems[-1] += f" Unless draws is set, sampling has a budget of {budget} per chain."
    if planned := posterior.attrs.get(INTERRUPTED):
        problems.append(f"It was interrupted after {draw_count(posterior)} of {planned} draws.")
    return replace(
        found,
        problems=tuple(problems),
        remarks=tuple(specification.remarks(posterior)),
        is_mcmc=specification.is_mcmc,
        is_posterior=specification.approximation is None,
    )


def shortfall(convergence: Convergence) -> float:
    """Return the factor by which the chains must grow to meet the limits; at most 1 if they do.

    The ESS grows with their length, and R-hat's excess over 1 falls with it.
    """
    table = convergence.table
    by_r_hat = (table["r_hat"] - 1) / (table["max_r_hat"] - 1)
    return float(np.max([table["min_ess"] / table["ess_bulk"], by_r_hat], initial=0.0))


def loo(specification: Specification, groups: dict[str, xr.Dataset]) -> compat.Loo:
    """Return PSIS-LOO, which is valid only if the model `has_loo`."""
    pointwise = groups["log_likelihood"].map(specification.for_loo, args=[groups["posterior"]])
    return compat.loo(compat.inference_data(groups | {"log_likelihood": pointwise}))
