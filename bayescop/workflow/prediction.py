"""Posterior-predictive draws and densities on the data's scale."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, logsumexp

from bayescop.errors import InputError
from bayescop.inference.margins import Margins
from bayescop.inference.series_model import SeriesModel
from bayescop.inference.specification import CopulaSpecification, Specification, in_group
from bayescop.reading.groups import read_groups
from bayescop.reading.table import check_uniform, read_table

_CELLS_AT_ONCE = 2**22


def check_count(name: str, value: Any) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}")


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


def _draw_count(posterior: xr.Dataset) -> int:
    return posterior.sizes["chain"] * posterior.sizes["draw"]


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
        draws = rng.permutation(_draw_count(posterior))[:count]
        logits = model.sample(in_group(posterior, g), draws, -(-count // len(draws)), rng)
        u = expit(rng.permutation(logits.reshape(-1, len(columns)))[:count])
        values[groups == g] = margins.within(g).from_uniform(u) if scale == "data" else u
    return labelled(margins, values, columns, groups)


def log_predictive(
    model: Specification,
    posterior: xr.Dataset,
    margins: Margins,
    columns: list[Hashable],
    new_data: Any,
    groups: Any,
) -> np.ndarray:
    if isinstance(new_data, pd.DataFrame | str | os.PathLike):
        table = read_table(new_data, columns)
    else:
        table = read_table(np.atleast_2d(new_data) if len(columns) > 1 else np.atleast_1d(new_data))
    if table.shape[1] != len(columns):
        raise InputError(f"new_data has {table.shape[1]} columns, but the fit has {len(columns)}")
    if margins.kind == "uniform":
        check_uniform(table)
    numbers = np.zeros(len(table), dtype=int)
    if margins.groups is not None or groups is not None:
        if groups is None and margins.groups is not None:
            groups = margins.groups.name
        labels = read_groups(new_data, groups, len(table))
        numbers = np.array([group_number(margins, label) for label in labels])

    values, count = table.to_numpy(), _draw_count(posterior)
    if isinstance(model, SeriesModel):
        longer = Margins(margins.kind, np.vstack([margins.values, values]))
        ahead = model.log_likelihood(posterior, longer)[:, -len(values) :]
        return logsumexp(ahead, axis=0) - np.log(count)
    assert isinstance(model, CopulaSpecification)
    result = np.empty(len(table))
    for g in np.unique(numbers):
        rows = np.flatnonzero(numbers == g)
        for block in np.array_split(rows, 1 + len(rows) * count // _CELLS_AT_ONCE):
            logits = logit(margins.within(g).to_uniform(values[block]))
            result[block] = logsumexp(model.log_density(in_group(posterior, g), logits), axis=0)
    return result - np.log(count)
