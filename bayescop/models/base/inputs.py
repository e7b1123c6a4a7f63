"""From ``bc.fit``'s data to a table with its margins, when those are not regressions."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.errors import InputError, listed
from bayescop.margins.empirical import KINDS, MODELLED, Margins
from bayescop.models.choice import MARKOV, SERIES
from bayescop.models.named.constructions import BINNED, TIED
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


class Inputs(NamedTuple):
    """`notes` says what the user should know about the data."""

    table: pd.DataFrame
    margins: Margins
    notes: list[str]
    times: pd.Index | None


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
    data: Any,
    columns: Any,
    margins: Any,
    groups: Any = None,
    copula: str = "vine",
    ordered: bool = False,
) -> Inputs:
    if not isinstance(margins, str) or margins not in KINDS:
        raise InputError(f"margins must be one of {', '.join(KINDS)}, not {margins!r}")
    single = copula in (SERIES, MARKOV)
    frame, table, notes, times = _read(data, columns, groups, 2 - single, ordered or single)
    if copula == SERIES and margins != "ranks":
        raise InputError("a process has no option margins: they follow from its parameters")
    if copula == SERIES or margins in ("uniform", "shared"):
        refuse_categories(table, "this model needs numbers")
    if single:
        check_series(table)
    else:
        check_size(*table.shape)
        check_columns(table)
    if copula in TIED or copula in BINNED:
        check_complete(table, "a copula with a singular part needs every value")
    if margins == "uniform":
        check_uniform(table)
    if groups is not None:
        source = frame if np.ndim(groups) == 0 else data
        check_groups(groups := read_groups(source, groups, len(table)), table)
    elif not single:
        notes += advice.serial_notes(table)
    treated = Margins(MODELLED if copula == SERIES else margins, table.to_numpy(), groups)
    if margins != "ranks" and copula not in BINNED:
        notes += advice.tie_notes(table.columns[treated.tied_columns])
    return Inputs(table, treated, notes, times)


def read_filtered(data: Any, columns: Any, kind: str) -> Inputs:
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
    return Inputs(table, treated, notes, times)
