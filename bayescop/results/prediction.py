"""Posterior-predictive draws and densities on the data's scale."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logsumexp

from bayescop.errors import InputError
from bayescop.margins.design import Design
from bayescop.margins.empirical import Margins
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.process import Process
from bayescop.models.base.specification import Specification, draw_count, flat, in_group
from bayescop.models.base.table_model import TableModel
from bayescop.models.named.table_inputs import check_rows
from bayescop.models.with_margins.parametric import JointModel
from bayescop.models.with_margins.parametric_options import check_support
from bayescop.reading.design import read_covariates, read_design
from bayescop.reading.groups import read_groups
from bayescop.reading.series import in_order
from bayescop.reading.table import as_table, check_complete, check_uniform

_CELLS_AT_ONCE = 2**22


def check_scale(scale: Any) -> None:
    if scale not in ("data", "uniform"):
        raise InputError(f'scale must be "data" or "uniform", not {scale!r}')


def labelled(
    margins: Margins, values: np.ndarray, columns: list[Hashable], groups: np.ndarray | None = None
) -> pd.DataFrame:
    """Return a table, with a column of groups if the fit has any: by default the fitted rows'."""
    table = pd.DataFrame(values, columns=columns, copy=True)
    if margins.groups is not None:
        groups = margins.group_of_row if groups is None else groups
        table[margins.groups.name] = np.array(margins.group_labels)[groups]
    return table


def group_number(margins: Margins, label: Hashable) -> int:
    if str(label) not in margins.group_labels:
        known = ", ".join(map(repr, margins.group_labels)) or "none"
        raise InputError(f"there is no group {str(label)!r}; the fit has {known}")
    return margins.group_labels.index(str(label))


def simulate(
    model: CopulaSpecification,
    posterior: xr.Dataset,
    margins: Margins,
    columns: list[Hashable],
    n: int,
    scale: str,
    group: Hashable | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    groups = np.full(n, 0 if group is None else group_number(margins, group))
    if group is None and margins.groups is not None:
        groups = rng.choice(margins.group_of_row, n)
    values = np.empty((n, len(columns)))
    for g, count in zip(*np.unique(groups, return_counts=True), strict=True):
        draws = rng.permutation(draw_count(posterior))[:count]
        logits = model.sample(in_group(posterior, g), draws, -(-count // len(draws)), rng)
        u = expit(rng.permutation(logits.reshape(-1, len(columns)))[:count])
        values[groups == g] = margins.within(g).from_uniform(u) if scale == "data" else u
    return labelled(margins, values, columns, groups)


def wanted_rows(margins: Margins, covariates: Any) -> Design | None:
    """Return the design of the rows that `covariates` describes, if it is given."""
    if covariates is None:
        return None
    if margins.design is None or not margins.design.layout.covariates:
        raise InputError("covariates is for fits that have covariates")
    return read_covariates(covariates, margins.design.layout)


def one_row(margins: Margins, covariates: Any) -> Design | None:
    """Return the design of the row to which a condition applies, if the fit has a design."""
    wanted = wanted_rows(margins, covariates)
    if margins.design is not None and not margins.design.layout.covariates:
        return read_covariates({}, margins.design.layout)
    if margins.design is not None and (wanted is None or len(wanted.rows.values) > 1):
        raise InputError("this fit has covariates, so it needs covariates= with one value for each")
    return wanted


def simulate_jointly(
    model: JointModel, posterior: xr.Dataset, design: Design, scale: str, rng: np.random.Generator
) -> np.ndarray:
    """Return a value for each of the design's rows and variables."""
    terms = design.rows.terms
    draws = rng.permutation(draw_count(posterior))[: len(terms)]
    # Successive rows get different draws.
    rows = np.arange(-(-len(terms) // len(draws)) * len(draws)).reshape(-1, len(draws)).T
    own = terms[rows % len(terms)]
    values = model.copula.at(own).sample(posterior, draws, rows.shape[1], rng)
    if scale == "data":
        each = zip(flat(posterior["margin"])[draws], values, own, strict=True)
        values = np.array([model.margins.quantiles(*arguments) for arguments in each])
    values = values.swapaxes(0, 1).reshape(rows.size, -1)[: len(terms)]
    return values if scale == "data" else expit(values)


def log_predictive_jointly(
    model: JointModel, posterior: xr.Dataset, design: Design, frame: pd.DataFrame
) -> np.ndarray:
    new, count = read_design(frame, design.layout), draw_count(posterior)
    check_support(new, {own.outcome: own.family for own in model.margins.regressions})
    rows, size = np.arange(len(new.rows.values)), new.rows.values.size
    blocks = np.array_split(rows, min(1 + size * count // _CELLS_AT_ONCE, len(rows)))
    parts = (model.log_density(posterior, new.rows.take(block)) for block in blocks)
    return np.concatenate([logsumexp(part, axis=0) for part in parts]) - np.log(count)


def log_predictive(
    model: Specification,
    posterior: xr.Dataset,
    margins: Margins,
    columns: list[Hashable],
    frame: pd.DataFrame,
    groups: Any,
) -> np.ndarray:
    if isinstance(model, Process) and in_order(frame, []).reversed:
        raise InputError("new_data must have its oldest row first")
    table = as_table(frame, columns)
    if margins.kind == "uniform":
        check_uniform(table)
    numbers = np.zeros(len(table), dtype=int)
    if margins.groups is not None or groups is not None:
        if groups is None and margins.groups is not None:
            groups = margins.groups.name
        labels = read_groups(frame, groups, len(table))
        numbers = np.array([group_number(margins, label) for label in labels])

    values, count = table.to_numpy(), draw_count(posterior)
    if isinstance(model, Process):
        check_complete(table, "a process needs every value")
        return logsumexp(model.log_ahead(posterior, margins, values), axis=0) - np.log(count)
    if isinstance(model, TableModel):
        check_rows(model, table.set_axis(columns, axis=1))
        return logsumexp(model.log_rows(posterior, values), axis=0) - np.log(count)
    assert isinstance(model, CopulaSpecification)
    if model.singular:
        check_complete(table, "a copula with a singular part needs every value")
    result = np.empty(len(table))
    for g in np.unique(numbers):
        rows = np.flatnonzero(numbers == g)
        for block in np.array_split(rows, 1 + len(rows) * count // _CELLS_AT_ONCE):
            cells = margins.within(g).cells(values[block])
            result[block] = logsumexp(model.log_box(in_group(posterior, g), *cells), axis=0)
    return result - np.log(count)
