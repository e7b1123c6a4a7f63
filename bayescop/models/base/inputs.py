"""From ``bc.fit``'s data to a table with its margins, when those are not regressions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.errors import InputError, check_choice, listed
from bayescop.margins.empirical import KINDS, MODELLED, Margins
from bayescop.models.base.supports import Supports
from bayescop.reading import advice
from bayescop.reading.groups import check_groups, read_groups
from bayescop.reading.series import check_positive, in_order
from bayescop.reading.table import (
    as_frame,
    as_table,
    check_columns,
    check_complete,
    check_series,
    check_size,
    check_uniform,
    notes_of,
    refuse_categories,
)

_FEWEST_FILTERED = 50


class Reading(NamedTuple):
    """`notes` says what the user should know about the data."""

    table: pd.DataFrame
    margins: Margins
    notes: list[str]
    times: pd.Index | None = None
    variables: list[Hashable] | None = None
    """Where they are not the table's columns."""

    @property
    def columns(self) -> list[Hashable]:
        return list(self.table.columns) if self.variables is None else self.variables

    @property
    def names(self) -> list[str]:
        return list(map(str, self.columns))


def _read(data: Any, columns: Any, groups: Any, fewest: int, ordered: bool) -> tuple:
    notes, times = notes_of(frame := as_frame(data)), None
    if ordered:
        frame, times, _ = in_order(frame, notes)
    if columns is None:
        without = groups if np.ndim(groups) == 0 else getattr(groups, "name", None)
        columns = advice.default_columns(
            frame, [] if without is None else [str(without)], fewest, notes
        )
    table = as_table(frame, columns)
    notes += advice.code_notes(table)
    if ordered:
        check_complete(table, "a model over time needs every value")
    return frame, table, notes, times


def read_inputs(
    data: Any, columns: Any, kind: str, supports: Supports, groups: Any = None
) -> Reading:
    """Read a table whose margins are of this `kind`: empirical, or those of a series' model."""
    single = supports.columns == (1, 1)
    frame, table, notes, times = _read(data, columns, groups, 1 if single else 2, supports.ordered)
    if kind in (MODELLED, "uniform", "shared"):
        refuse_categories(table, "this model needs numbers")
    if single:
        check_series(table)
    else:
        check_size(*table.shape)
        check_columns(table)
    if not supports.missing:
        check_complete(table, f"{supports.subject} needs every value")
    if kind == "uniform":
        check_uniform(table)
    if groups is not None:
        source = frame if np.ndim(groups) == 0 else data
        check_groups(groups := read_groups(source, groups, len(table)), table)
    elif not single:
        notes += advice.serial_notes(table)
    margins = Margins(kind, table.to_numpy(), groups)
    if kind not in ("ranks", MODELLED) and supports.likelihood != "bins":
        notes += advice.tie_notes(table.columns[margins.tied_columns])
    return Reading(table, margins, notes, times)


def read_empirical(data: Any, margins: Any, ordered: bool = False) -> Reading:
    """Read a table for no model in particular."""
    check_choice("margins", margins, KINDS)
    return read_inputs(data, None, margins, Supports(ordered=ordered))


def read_filtered(data: Any, columns: Any, kind: str) -> Reading:
    """Read the series of GARCH or MEM margins."""
    _, table, notes, times = _read(data, columns, None, 1, True)
    if len(table) < _FEWEST_FILTERED or table.empty:
        raise InputError(
            f"{kind} margins need a column of {_FEWEST_FILTERED} rows or more, but the data have "
            f"the shape {table.shape}"
        )
    check_columns(table)
    refuse_categories(table, f"{kind} margins need numbers")
    if kind == "garch":
        notes += advice.level_notes(advice.levels(table))
    else:
        check_positive(table, "but a MEM takes values above 0")
    treated = Margins(MODELLED, np.ascontiguousarray(table))
    if len(tied := table.columns[treated.tied_columns]):
        notes.append(f"{listed(tied)}: many ties, which bias a model of continuous values.")
    return Reading(table, treated, notes, times)


def read_values(data: Any, columns: Any, others: list[str], fewest: int) -> Reading:
    """Read the outcomes of a model of their values, and after them the columns `others`."""
    notes = notes_of(frame := as_frame(data))
    if columns is None:
        columns = advice.default_columns(frame, others, fewest, notes)
    table = as_table(frame, [*map(str, as_table(frame, columns).columns), *others])
    refuse_categories(table, "this model needs numbers")
    return Reading(table, Margins(MODELLED, table.to_numpy()), notes + advice.code_notes(table))
