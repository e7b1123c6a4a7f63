"""From ``bc.fit``'s data to a table with its margins, when those are not parametric."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.inference.margins import KINDS, MODELLED, Margins
from bayescop.reading import advice
from bayescop.reading.groups import check_groups, read_groups
from bayescop.reading.table import (
    as_frame,
    as_table,
    check_columns,
    check_series,
    check_size,
    check_uniform,
    notes_of,
)


def read_inputs(
    data: Any, columns: Any, margins: Any, groups: Any, series: bool
) -> tuple[pd.DataFrame, Margins, list[str]]:
    """The last result says what the user should know about the data."""
    if not isinstance(margins, str) or margins not in KINDS:
        raise InputError(f"margins must be one of {', '.join(KINDS)}, not {margins!r}")
    notes = notes_of(frame := as_frame(data))
    if columns is None:
        without = groups if np.ndim(groups) == 0 else getattr(groups, "name", None)
        taken = [] if without is None else [str(without)]
        columns = advice.default_columns(frame, taken, 1 if series else 2, notes)
    table = as_table(frame, columns)
    if series:
        if margins != "ranks":
            raise InputError("a process has no option margins: they follow from its parameters")
        check_series(table)
        return table, Margins(MODELLED, table.to_numpy()), notes
    check_size(*table.shape)
    check_columns(table)
    if margins == "uniform":
        check_uniform(table)
    if groups is None:
        notes += advice.serial_notes(table)
    else:
        check_groups(groups := read_groups(data, groups, len(table)), table)
    treated = Margins(margins, table.to_numpy(), groups)
    if margins != "ranks":
        notes += advice.tie_notes(table.columns[treated.tied_columns])
    return table, treated, notes
