"""Which sections a report has, by the class of its model."""

from functools import singledispatch

import numpy as np
from matplotlib.figure import Figure

from bayescop.checks.predictive import check_table
from bayescop.checks.replicates import REPLICATES, Replicates
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.specification import Specification
from bayescop.models.base.table_model import TableModel
from bayescop.models.dynamic.base import DynamicModel
from bayescop.models.factor.model import FactorModel
from bayescop.models.hac.nested import HACModel
from bayescop.models.hac.pooled import PooledModel
from bayescop.models.one_family.elliptical import EllipticalModel
from bayescop.models.one_family.pattern import PatternModel
from bayescop.models.vine.base import VineSpecification
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.models.with_margins.joint import JointModel
from bayescop.reporting.check_sections import misfit_section, pair_sections
from bayescop.reporting.copula_sections import elliptical_sections, hac_sections, pooled_sections
from bayescop.reporting.findings import INTERVAL, Findings, Section
from bayescop.reporting.joint_sections import margin_sections
from bayescop.reporting.series_sections import series_sections
from bayescop.reporting.structured_sections import factor_sections, parameter_sections
from bayescop.reporting.table_sections import table_sections
from bayescop.reporting.tau_matrix import matrix_size, plot_tau_matrix
from bayescop.reporting.time_sections import dynamic_sections, filter_sections
from bayescop.reporting.vine_sections import vine_sections


@singledispatch
def _found(model: Specification, findings: Findings) -> list[Section]:
    """Return what was found about a copula, and then its details; by default its parameters."""
    return parameter_sections(model, findings)


_found.register(VineSpecification, vine_sections)
_found.register(HACModel, hac_sections)
_found.register(PooledModel, pooled_sections)
_found.register(EllipticalModel, elliptical_sections)
_found.register(PatternModel, elliptical_sections)
_found.register(FactorModel, factor_sections)
_found.register(DynamicModel, dynamic_sections)


@singledispatch
def _margins(model: Specification, findings: Findings) -> list[Section]:
    return []


_margins.register(JointModel, margin_sections)
_margins.register(FilteredModel, filter_sections)


@singledispatch
def model_sections(model: Specification, findings: Findings) -> list[Section]:
    """What was found comes first, and then where it misfits. The default is for a copula."""
    posterior, names, rng = findings.posterior, findings.names, np.random.default_rng(0)
    replicates = Replicates.of(model, posterior, findings.margins, REPLICATES, rng)
    copula, margins = replicates.copula, _margins(model, findings)
    misfits = misfit_section(check_table(replicates, names))
    if not copula.has_parameters:
        return [margins[0], misfits, *margins[1:]]
    found, *details = _found(copula, findings)
    if len(names) > 2:
        figure = Figure(figsize=(9, min(matrix_size(len(names))[1], 8)))
        plot_tau_matrix(copula.pair_taus(posterior), names, INTERVAL, figure.subplots())
        text = "Kendall's tau, with nothing held fixed."
        details.insert(0, Section("Every pair", text, figure=figure))
    return [found, misfits, *margins, *details, *pair_sections(replicates, names)]


model_sections.register(SingleSeries, series_sections)
model_sections.register(TableModel, table_sections)
