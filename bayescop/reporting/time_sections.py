"""The report's sections on GARCH or MEM margins, and on a copula that changes over time."""

import numpy as np
from matplotlib.figure import Figure

from bayescop.checks.replicates import central_draw
from bayescop.models.base.specification import flat
from bayescop.models.dynamic.base import DynamicModel
from bayescop.models.dynamic.change_points import ChangePointModel
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.reporting.findings import INTERVAL, MUTED, POSITIVE, Findings, Section, short
from bayescop.reporting.time_plots import chosen_path, label_time, plot_tau_path

_MOST_PANELS = 6
_TEXTS = {
    "change_points": "These are the segments of the draws that have the commonest number of them.",
    "regimes": "Share is the part of the rows in a regime, and stay the chance that it goes on.",
    "latent_tau": "Tau moves around its typical value. Spread is the sd of the logit of its place "
    "in its range, and persistence the autocorrelation from row to row.",
}


def dynamic_sections(findings: Findings) -> list[Section]:
    model, posterior, points = findings.specification, findings.posterior, []
    assert isinstance(model, DynamicModel)
    table, figure = model.summary(posterior, INTERVAL), Figure(figsize=(9, 3.2))
    if table.index.nlevels > 1:
        table = table.reset_index(1)
    paths = chosen_path(model.tau_paths(posterior), None)
    plot_tau_path(findings.times, paths, findings.names, None, figure.subplots())
    if isinstance(model, ChangePointModel):
        shares = np.bincount(flat(posterior["changes"])) / posterior["changes"].size
        points = [
            f"{k} change point{'s' * (k != 1)}: probability {share:.0%}."
            for k, share in enumerate(shares)
            if share >= 0.05
        ]
    text = f"{_TEXTS[model.kind]} Intervals have the probability {INTERVAL:.0%}."
    return [
        Section("What was found", text, points, table=table),
        Section("Tau over time", "The median and the bands are given all rows.", figure=figure),
    ]


def filter_sections(findings: Findings) -> list[Section]:
    model, values, times = findings.specification, findings.margins.values, findings.times
    assert isinstance(model, FilteredModel)
    draw, names = flat(central_draw(findings.posterior)["margin"])[0], findings.names[:_MOST_PANELS]
    location, scale = model.filters.cells(draw, values)[2:]
    garch, figure = model.filters.form.kind == "garch", Figure(figsize=(9, 0.5 + 1.6 * len(names)))
    grid = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
    for j, (name, ax) in enumerate(zip(names, grid, strict=True)):
        ax.plot(times, values[:, j], color=MUTED, linewidth=0.5, rasterized=True)
        for factor in (-2, 2) if garch else (1,):
            line = location[:, j] + factor * scale[:, j]
            ax.plot(times, line, color=POSITIVE, linewidth=0.9, rasterized=True)
        ax.set_ylabel(short(name, 18))
    label_time(times, grid[-1])
    text = f"Each series with its mean{', less and plus two sds,' * garch} given the past."
    text += f" These are the first {len(names)}." * (len(names) < values.shape[1])
    table = model.coefficients(findings.posterior, INTERVAL)
    return [
        Section("Margins", f"Posterior means and {INTERVAL:.0%} intervals.", table=table),
        Section("The series", text, figure=figure),
    ]
