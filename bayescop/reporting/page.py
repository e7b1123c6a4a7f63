"""Assemble a fit's report as one HTML file that needs no network."""

import os
from dataclasses import replace
from importlib import metadata, resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescop.atomic import replacing
from bayescop.checks.predictive import check_table
from bayescop.checks.replicates import REPLICATES, Replicates
from bayescop.mcmc.diagnostics import Convergence
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.table_model import TableModel
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.models.with_margins.parametric import JointModel
from bayescop.reporting.check_sections import misfit_section, pair_sections
from bayescop.reporting.copula_sections import elliptical_sections, hac_sections, pooled_sections
from bayescop.reporting.findings import INTERVAL, Findings, Section, data_uri, report_style
from bayescop.reporting.joint_sections import margin_sections
from bayescop.reporting.sampler_section import sampler_section
from bayescop.reporting.series_sections import series_sections
from bayescop.reporting.structured_sections import factor_sections, parameter_sections
from bayescop.reporting.table_sections import table_sections
from bayescop.reporting.tau_matrix import matrix_size, plot_tau_matrix
from bayescop.reporting.time_sections import dynamic_sections, filter_sections
from bayescop.reporting.vine_sections import vine_sections

_MARGINS = {
    "ranks": "Margins are unknown: only the ranks are used, and the intervals allow for that.",
    "plugin": "Pseudo-observations were taken as exact, so the intervals are too narrow.",
    "uniform": "The data were taken to be on the copula scale.",
    "shared": "All columns have one margin, whose pooled ranks were taken as exact.",
    "modelled": "The distribution of each value follows from the model's parameters.",
    "parametric": "The margins are fitted with the copula, and the intervals allow for that.",
}
_SECTIONS = {
    "vine": vine_sections,
    "vine_structure": vine_sections,
    "hac": hac_sections,
    "pooled_hac": pooled_sections,
    "elliptical": elliptical_sections,
    "factor": factor_sections,
    "pattern": elliptical_sections,
    **dict.fromkeys(("change_points", "regimes", "latent_tau"), dynamic_sections),
}


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(data_uri=data_uri, cell=_cell)
    source = resources.files(__package__).joinpath(f"{name}.html.jinja")
    return environment.from_string(source.read_text(encoding="utf-8"))


def _sections(findings: Findings) -> list[Section]:
    """What was found comes first, and then where it misfits."""
    model, posterior, names = findings.specification, findings.posterior, findings.names
    if isinstance(model, SingleSeries):
        return series_sections(findings)
    if isinstance(model, TableModel):
        return table_sections(findings)
    replicates = Replicates.of(
        model, posterior, findings.margins, REPLICATES, np.random.default_rng(0)
    )
    copula = replicates.copula
    margins = margin_sections(findings) if isinstance(model, JointModel) else []
    margins += filter_sections(findings) if isinstance(model, FilteredModel) else []
    misfits = misfit_section(check_table(replicates, names))
    if copula.kind == "independence":
        return [margins[0], misfits, *margins[1:]]
    sections = parameter_sections if isinstance(copula, DistModel) else _SECTIONS[copula.kind]
    found, *details = sections(replace(findings, specification=copula))
    if len(names) > 2:
        figure = Figure(figsize=(9, min(matrix_size(len(names))[1], 8)))
        plot_tau_matrix(copula.pair_taus(posterior), names, INTERVAL, figure.subplots())
        details.insert(
            0, Section("Every pair", "Kendall's tau, with nothing held fixed.", [], figure)
        )
    return [found, misfits, *margins, *details, *pair_sections(replicates, names)]


def notebook_summary(
    heading: str, convergence: Convergence, notes: list[str], tables: list[pd.DataFrame]
) -> str:
    escaped = [
        table.to_html(max_rows=20, float_format="{:z.4g}".format, na_rep="") for table in tables
    ]
    return _template("summary").render(
        heading=heading, convergence=convergence, notes=notes, tables=escaped
    )


def write_report(
    path: str | os.PathLike[str], findings: Findings, convergence: Convergence, notes: list[str]
) -> None:
    specification = findings.specification
    priors = [f"{name}: {text}" for name, text in specification.describe_priors().items()]
    with report_style():
        sections = [
            *_sections(findings),
            sampler_section(findings, convergence),
            Section("Priors", "", priors),
        ]
        page = _template("report").render(
            notes=notes,
            title=specification.title[0].upper() + specification.title[1:],
            rows=len(findings.margins.values),
            names=findings.names,
            margins=_MARGINS[findings.margins.kind],
            convergence=convergence,
            approximation=specification.approximation,
            sections=sections,
            versions={name: metadata.version(name) for name in ("bayescop", "pymc", "arviz")},
        )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _cell(value: Any, column: str) -> str:
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return ""
    if column in ("mean", "sd", "lower", "upper", "observed"):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:z.4g}"
    digits = (
        0 if column.startswith("ess") else 1 if column == "nu" else 4 if "mcse" in column else 3
    )
    return f"{value:z.{digits}f}"
