"""The report's sections on what the fit of a process found."""

import numpy as np
from matplotlib.figure import Figure

from bayescop.checks.predictive import check_series
from bayescop.checks.replicates import REPLICATES
from bayescop.models.base.process import SingleSeries
from bayescop.reporting.check_sections import misfit_section
from bayescop.reporting.fan_chart import plot_fan, plot_forecast
from bayescop.reporting.findings import INK, INTERVAL, Findings, Section

_MEANINGS = {
    "tau": "tau is Kendall's, between the level and the next innovation. Below 0, it pulls the "
    "series back.",
    "sigma": "sigma is the scale of the innovations.",
    "phi": "phi multiplies the level at each step; 1 is a random walk.",
    "lam": "The level is multiplied by phi(y) = 1 / (1 + lam exp(-mu y)) at each step. Where that "
    "is 1 over the series' range, the data do not identify lam and mu.",
}


def series_sections(model: SingleSeries, findings: Findings) -> list[Section]:
    posterior, margins = findings.posterior, findings.margins
    rng, series, name = np.random.default_rng(0), margins.values[:, 0], findings.names[0]
    summary = model.summary(posterior, INTERVAL)
    points = [text for parameter, text in _MEANINGS.items() if parameter in summary.index]
    if "grid_error" in posterior.attrs:
        points.append(
            f"The grid's error in the log-likelihood is about {posterior.attrs['grid_error']:.1g}."
        )
    text = f"The parameters, with their {INTERVAL:.0%} intervals."

    steps, ahead = min(max(len(series) // 10, 5), 100), Figure(figsize=(9, 3.2))
    plot_forecast(
        series, model.continued(posterior, margins, steps, 2000, rng), name, ahead.subplots()
    )
    replicates, again = (
        model.replicate(posterior, margins, REPLICATES, rng),
        Figure(figsize=(9, 3.2)),
    )
    plot_fan(np.arange(len(series)), replicates, name, ax := again.subplots())
    ax.plot(series, color=INK, linewidth=1)
    comparison = f"The series among {REPLICATES} replicates from its start."
    return [
        Section("What was found", text, points, table=summary),
        misfit_section(check_series(series, replicates, name)),
        Section(
            "Forecast",
            f"The next {steps} steps, with the uncertainty about the parameters.",
            figure=ahead,
        ),
        Section("Observed against predicted", comparison, figure=again),
    ]
