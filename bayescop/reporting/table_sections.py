"""The report's sections on a fit of lifetimes or of default counts."""

import numpy as np
from matplotlib.figure import Figure

from bayescop.checks.predictive import check_values
from bayescop.checks.replicates import REPLICATES
from bayescop.models.base.table_model import TableModel
from bayescop.reporting.check_sections import misfit_section
from bayescop.reporting.fan_chart import plot_fan
from bayescop.reporting.findings import INK, Findings, Section
from bayescop.reporting.structured_sections import parameter_sections

_MOST_PANELS = 6


def table_sections(model: TableModel, findings: Findings) -> list[Section]:
    rng = np.random.default_rng(0)
    tables = model.replicates(findings.posterior, findings.margins.values, REPLICATES, rng)
    series = list(model.shown(tables).items())[:_MOST_PANELS]
    figure, ranks = Figure(figsize=(9, 2.8 * len(series))), np.arange(1, tables.shape[1] + 1)
    for ax, (name, values) in zip(
        figure.subplots(len(series), squeeze=False).flat, series, strict=True
    ):
        plot_fan(ranks, np.sort(values[1:]), name, ax)
        ax.plot(ranks, np.sort(values[0]), ".", color=INK)
        ax.set_xlabel("rank")
    text = (
        f"The dots are the sorted data, and the bands are those of {REPLICATES} tables from the "
        "posterior. Where the dots leave the bands, the model is wrong."
    )
    found, *details = parameter_sections(model, findings)
    misfits = misfit_section(check_values(model, tables, findings.names))
    return [found, misfits, *details, Section("Observed against predicted", text, figure=figure)]
