"""The report's sections on GARCH or MEM margins, and on a copula that changes over time."""

from matplotlib.figure import Figure

from bayescop.mcmc.draws import central_draw, flat
from bayescop.models.dynamic.base import DynamicModel
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.reporting.findings import INTERVAL, MUTED, POSITIVE, Findings, Section, short
from bayescop.reporting.time_plots import chosen_path, label_time, plot_tau_path

_MOST_PANELS = 6


def dynamic_sections(model: DynamicModel, findings: Findings) -> list[Section]:
    posterior = findings.posterior
    table, figure = model.summary(posterior, INTERVAL), Figure(figsize=(9, 3.2))
    if table.index.nlevels > 1:
        table = table.reset_index(1)
    paths = chosen_path(model.tau_paths(posterior), None)
    plot_tau_path(findings.times, paths, findings.names, None, figure.subplots())
    text = f"{model.explanation} Intervals have the probability {INTERVAL:.0%}."
    return [
        Section("What was found", text, model.highlights(posterior), table=table),
        Section("Tau over time", "The median and the bands are given all rows.", figure=figure),
    ]


def filter_sections(model: FilteredModel, findings: Findings) -> list[Section]:
    values, times = findings.margins.values, findings.times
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
    text = f"Each series with its mean{', less and plus two sds,' if garch else ''} given the past."
    text += f" These are the first {len(names)}." if len(names) < values.shape[1] else ""
    table = model.coefficients(findings.posterior, INTERVAL)
    return [
        Section("Margins", f"Posterior means and {INTERVAL:.0%} intervals.", table=table),
        Section("The series", text, figure=figure),
    ]
