"""The report's sections on what a structured copula's fit found."""

from matplotlib.figure import Figure

from bayescop.models.base.specification import Specification
from bayescop.models.factor.model import FactorModel
from bayescop.reporting.copula_sections import interval_section, strongest
from bayescop.reporting.findings import INTERVAL, Findings, Section, short
from bayescop.reporting.vine_plots import plot_family_probabilities

_MOST_POINTS, _MOST_ROWS, _MOST_LINKS = 6, 300, 45


def parameter_sections(model: Specification, findings: Findings) -> list[Section]:
    summary = model.summary(findings.posterior, INTERVAL)
    kinds = summary.index.str.partition("[").get_level_values(0)
    largest = summary["mean"].abs().groupby(kinds.to_numpy(), sort=False).idxmax()
    points = [
        f"{short(label, 80)}: {row['mean']:.3g} ({row['lower']:.3g} to {row['upper']:.3g})."
        for label, row in summary.loc[largest[:_MOST_POINTS]].iterrows()
    ]
    which = "the largest of each kind" if kinds.has_duplicates else "each"
    text = f"{model.explanation} Here is {which}, with its {INTERVAL:.0%} interval."
    about = f"Posterior means and {INTERVAL:.0%} intervals."
    if len(summary) > _MOST_ROWS:
        about += f" These are the first {_MOST_ROWS} of the summary's {len(summary)} rows."
    return [
        Section("What was found", text, points),
        Section("Parameters", about, table=summary[:_MOST_ROWS]),
    ]


def factor_sections(model: FactorModel, findings: Findings) -> list[Section]:
    summary = model.summary(findings.posterior, INTERVAL)
    text = (
        "The variables are independent given the factors, and a pair copula links each to each "
        f"factor. These are the strongest links, as Kendall's tau with its {INTERVAL:.0%} interval."
    )
    about = "Turning a factor upside down would change the sign of all its taus."
    if model.factors > 1:
        about += (
            " The second factor's links are conditional on the first. Where links are nearly "
            "Gaussian, the two factors can turn into each other, which widens these intervals and "
            "raises their R-hat without harm. So the implied correlations are monitored."
        )
    sections = [
        Section("What was found", text, strongest(summary)),
        interval_section(summary, list(summary.index), about),
    ]
    if len(model.candidates) > 1:
        table = model.family_probabilities(findings.posterior, rotations=True)[:_MOST_LINKS]
        figure = Figure(figsize=(9, 1.2 + 0.26 * len(table)))
        plot_family_probabilities(table, [short(x, 48) for x in table.index], figure.subplots())
        sections.append(Section("Family probabilities", "Each row sums to 1.", figure=figure))
    return sections
