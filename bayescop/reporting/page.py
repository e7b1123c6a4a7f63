"""Assemble a fit's report as one HTML file that needs no network."""

import os
from importlib import metadata, resources
from typing import Any

import jinja2
import pandas as pd

from bayescop.atomic import replacing
from bayescop.inference.diagnostics import Convergence
from bayescop.inference.joint_model import JointModel
from bayescop.reporting.copula_sections import elliptical_sections, hac_sections, pooled_sections
from bayescop.reporting.findings import Findings, Section, data_uri, report_style
from bayescop.reporting.joint_sections import margin_sections, of_the_copula
from bayescop.reporting.predictive_pairs import pairs_section
from bayescop.reporting.sampler_section import sampler_section
from bayescop.reporting.series_sections import series_sections
from bayescop.reporting.vine_sections import vine_sections

_MARGINS = {
    "ranks": "Margins are unknown: only the ranks are used, and the intervals include that doubt.",
    "plugin": "Pseudo-observations were taken as exact, so the intervals are too narrow.",
    "uniform": "The data were taken to be on the copula scale.",
    "modelled": "The distribution of each value follows from the process's parameters.",
    "parametric": "The margins are fitted with the copula, and the intervals include their doubt.",
}
_SECTIONS = {
    "vine": vine_sections,
    "vine_structure": vine_sections,
    "hac": hac_sections,
    "pooled_hac": pooled_sections,
    "elliptical": elliptical_sections,
    "pattern": elliptical_sections,
    "convolution_ar": series_sections,
}


def write_report(
    path: str | os.PathLike[str], findings: Findings, convergence: Convergence
) -> None:
    specification = findings.specification
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template.filters.update(data_uri=data_uri, cell=_cell)
    priors = [f"{name}: {text}" for name, text in specification.describe_priors().items()]
    with report_style():
        joint = isinstance(specification, JointModel)
        copula = of_the_copula(findings) if joint else findings
        sections = [
            *_SECTIONS[copula.specification.kind](copula),
            *(margin_sections(findings) if joint else []),
            *([pairs_section(copula, joint)] if len(findings.names) > 1 else []),
            sampler_section(findings, convergence),
            Section("Priors", "", priors),
        ]
        page = template.from_string(source).render(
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
        return f"{value:z.4g}"
    digits = (
        0 if column.startswith("ess") else 1 if column == "nu" else 4 if "mcse" in column else 3
    )
    return f"{value:z.{digits}f}"
