"""Read the columns that go with parametric margins: covariates, censoring flags and clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.margins.design import Design, Layout, occasion_label
from bayescop.margins.families import FAMILIES
from bayescop.reading.table import (
    LEVELS,
    as_frame,
    check_complete,
    is_text,
    levels_of,
    numbers,
    place,
    select,
)

_MOST_LEVELS = 50
_MOST_VARIABLES = 150


def named(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    return select(frame, list(dict.fromkeys(columns))).rename(columns=str)


def _text(column: pd.Series) -> pd.Series:
    """Return a column of labels, in which 1 and 1.0 are the same."""
    labels = column.astype(object).map(
        lambda x: occasion_label(x) if isinstance(x, float) else str(x).strip()
    )
    return labels.mask(column.isna() | (labels == "") | (labels == "NA"))


def _levels(column: pd.Series) -> list[str]:
    """Return a text column's levels in order; and none for numbers, even with a typo among them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(_text(pd.Series(column.cat.remove_unused_categories().cat.categories)))
    return sorted(_text(column).dropna().unique()) if is_text(column) else []


def _occasions(frame: pd.DataFrame, clusters: str, within: str | None) -> list[str]:
    if within is None:
        return [str(k + 1) for k in range(_text(frame[clusters]).value_counts().max())]
    column = _within(frame[within])
    return _levels(column) or [occasion_label(x) for x in np.unique(numbers(column))]


def _within(column: pd.Series) -> pd.Series:
    return column.astype(str).mask(column.isna()) if column.dtype.kind == "M" else column


def read_layout(frame: pd.DataFrame, roles: Layout) -> Layout:
    """Complete a layout that has only names, with the levels and the occasions in the data."""
    others = [*roles.covariates, *roles.flags.values(), roles.clusters, roles.within]
    if both := set(roles.outcomes).intersection(others):
        name = min(both)
        raise InputError(f"column {name!r} is an outcome, so it cannot also describe the outcomes")
    frame = named(frame, [name for name in others if name is not None])
    levels = {x: [] if x in roles.exposures else _levels(frame[x]) for x in roles.covariates}
    for name, own in levels.items():
        if len(own) == 1 or len(own) > _MOST_LEVELS:
            raise InputError(
                f"the covariate {name!r} is text with {len(own)} levels, and may have 2 to "
                f"{_MOST_LEVELS}"
            )
    if roles.clusters is None:
        return replace(roles, covariates=levels)
    occasions = _occasions(frame, roles.clusters, roles.within)
    if not 2 <= len(occasions) <= _MOST_VARIABLES // len(roles.outcomes):
        raise InputError(
            f"the clusters of {roles.clusters!r} have {len(occasions)} occasions; they need 2 or "
            f"more, and at most {_MOST_VARIABLES} over all outcomes"
        )
    return replace(roles, covariates=levels, occasions=occasions)


def _refuse(column: pd.Series, wrong: Any, problem: str) -> None:
    if (wrong := np.asarray(wrong)).any():
        raise InputError(
            f"{place(column, wrong)} is {column.tolist()[wrong.argmax()]!r}, {problem}"
        )


def read_design(frame: pd.DataFrame, layout: Layout) -> Design:
    """Read the layout's columns, from the fitted table or from a new one."""
    labels = [name for name in (layout.clusters, layout.within) if name is not None]
    frame = named(frame, [*labels, *layout.outcomes, *layout.covariates, *layout.flags.values()])
    records = pd.DataFrame(index=frame.index)
    for name, column in frame.items():
        column, levels = _within(column) if name in labels else column, layout.covariates.get(name)
        text = bool(_levels(column)) if levels is None and name in labels else bool(levels)
        # A long number as a label must keep all its digits.
        text |= name == layout.clusters and levels is None
        records[name] = _text(column).to_numpy() if text else numbers(column)
    for outcome, name in layout.flags.items():
        flags = records[name] = records[name].mask(records[outcome].isna().to_numpy(), 0.0)
        _refuse(flags, ~flags.isin([-1, 0, 1]), "but a flag is 0, 1 for right or -1 for left")
    check_complete(records.drop(columns=layout.outcomes), "only an outcome may be")
    for name, levels in layout.covariates.items():
        if levels:
            _refuse(records[name], ~records[name].isin(levels), f"but its levels are {levels}")
    for name in layout.exposures:
        _refuse(records[name], records[name] <= 0, "but an exposure must be above 0")
    records.attrs[LEVELS] = levels_of(frame[layout.outcomes])
    design = Design(layout, records)
    if labels:
        (rows, occasions), last = design.places, records[labels[-1]]
        unknown = (occasions < 0) | (occasions >= layout.width)
        _refuse(last, unknown, f"which is beyond the fit's occasions {layout.occasions}")
        twice = pd.Series(rows * layout.width + occasions).duplicated()
        _refuse(last, twice, "which its cluster has already had")
    return design


def read_covariates(given: Any, layout: Layout) -> Design:
    """Return rows to predict for. A record without a cluster stands for a whole cluster."""
    if isinstance(given, pd.Series) and given.name not in layout.covariates:
        given = given.to_dict()
    frame = as_frame(given).rename(columns=str)
    if not len(frame):
        raise InputError("covariates has no rows")
    if layout.clusters is not None and layout.clusters not in frame:
        rows, occasions = np.indices((len(frame), layout.width)).reshape(2, -1)
        frame = frame.iloc[rows].assign(**{layout.clusters: rows})
        if layout.within is not None:
            frame[layout.within] = np.array(layout.occasions)[occasions]
    unseen = dict.fromkeys(layout.outcomes, np.nan) | dict.fromkeys(layout.flags.values(), 0.0)
    return read_design(frame.assign(**unseen), layout)


def check_support(design: Design, families: Mapping[str, str]) -> None:
    for outcome, family in families.items():
        column, support = design.records[outcome], FAMILIES[family].support
        if (wrong := (column.notna() & ~support.holds(column)).to_numpy()).any():
            raise InputError(
                f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, but a {family} margin "
                f"takes {support.text}"
            )
