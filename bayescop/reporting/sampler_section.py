"""The report's section on the sampler, from ArviZ's diagnostics."""

import warnings

import arviz as az
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from bayescop.errors import InputError
from bayescop.mcmc.diagnostics import CENTRED, Convergence
from bayescop.models.base.verdict import loo, total_log_likelihood
from bayescop.reporting.findings import MUTED, Findings, Section, short

_TRACES = 3
_MIN_DRAWS = 50


def sampler_section(findings: Findings, convergence: Convergence) -> Section:
    title, posterior = "Sampler diagnostics", findings.posterior
    if not convergence.is_mcmc:
        return Section(title, "The draws are approximate, so R-hat and ESS cannot check them.")
    if posterior.sizes["draw"] < _MIN_DRAWS:
        return Section(title, f"Diagnostics need at least {_MIN_DRAWS} draws per chain.")
    monitored = findings.specification.monitored(posterior)
    series = {"log-likelihood": total_log_likelihood(findings.groups)}
    continuous = monitored[[name for name, x in monitored.items() if x.dtype != bool]]
    with warnings.catch_warnings():
        # The page states what ArviZ would warn about.
        warnings.simplefilter("ignore")
        table = az.summary(continuous, kind="diagnostics", round_to="none").astype(float)
    table = table.loc[
        table.index.isin(convergence.table.index), ["ess_bulk", "ess_tail", "r_hat", "mcse_mean"]
    ]
    if centred := any(CENTRED in x.attrs for x in continuous.values()):
        table = convergence.table.loc[table.index, ["ess_bulk", "r_hat"]]
    for label in table["ess_bulk"].nsmallest(_TRACES).index:
        name, _, entry = label.partition("[")
        draws = continuous[name]
        series[label] = draws.sel({draws.dims[-1]: entry[:-1]}) if entry else draws

    figure = Figure(figsize=(9, 1.35 * len(series) + 0.3))
    grid = figure.subplots(len(series), 2, squeeze=False, width_ratios=[3, 1])
    for (label, draws), (trace, ranks) in zip(series.items(), grid, strict=True):
        values = draws.transpose("chain", "draw").to_numpy()
        trace.plot(values.T, linewidth=0.5, alpha=0.75, rasterized=True)
        trace.set_title(short(label, 70), loc="left")
        trace.margins(x=0)
        # Ties, such as a tau of exactly zero, are ranked at random.
        shuffle = np.random.default_rng(0).permutation(values.size)
        order = rankdata(values.ravel()[shuffle], "ordinal")[np.argsort(shuffle)]
        for chain in order.reshape(values.shape):
            ranks.hist(chain, bins=15, range=(0, values.size), histtype="step")
        ranks.axhline(values.shape[1] / 15, color=MUTED, linewidth=0.8)
        ranks.set(xticks=[], yticks=[], title="ranks by chain")

    stats = findings.groups["sample_stats"]
    effort = (
        f" and {float(stats['n_steps'].mean()):.0f} gradients per draw"
        if "n_steps" in stats
        else ""
    )
    points = [
        f"{posterior.sizes['chain']} chains of {posterior.sizes['draw']} draws, with "
        f"{convergence.divergences} divergences{effort}.",
    ]
    if not findings.specification.composite:
        points.append(_loo_point(findings))
    text = (
        "The traces are those of the log-likelihood and of the parameters that mixed worst. Chains "
        "that agree overlap, and their ranks are flat. The figures in the table are ArviZ's."
    )
    if centred:
        text += (
            " Each vine has its own chains, so parameters are shown and judged as departures from "
            "their vine's mean, one vine after another."
        )
    return Section(title, text, points, figure, table)


def _loo_point(findings: Findings) -> str:
    model = findings.specification
    try:
        found = loo(model, findings.groups)
    except InputError as error:
        return f"{error}."
    point = (
        f"Leave-one-out log predictive density (PSIS-LOO): {found.pointwise.sum():.1f}, standard "
        f"error {found.se:.1f}. Pareto k is too high, which makes this unreliable, for "
        f"{found.unreliable} of {found.pointwise.size} rows."
    )
    if model.approximation:
        point += " It assumes exact draws, and these are approximate."
    if model.selection:
        point += f" It is optimistic, because the selection of {model.selection} saw every row."
    return point
