"""From ``bc.fit``'s data and options to a model of lifetimes or of default counts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescop.distributions.default_counts import check_frailty
from bayescop.distributions.singular.lifetimes import BASELINES, every_shock
from bayescop.errors import InputError
from bayescop.models.base.columns import position
from bayescop.models.base.table_model import TableModel
from bayescop.models.named.defaults import DefaultCountModel
from bayescop.models.named.lifetimes import LifetimeModel
from bayescop.reading import advice
from bayescop.reading.table import (
    as_frame,
    as_table,
    check_complete,
    check_size,
    notes_of,
    place,
    refuse_categories,
)

_MOST_WITH_EVERY_SHOCK = 4
Read = tuple[pd.DataFrame, TableModel, list[str]]


def check_rows(model: TableModel, table: pd.DataFrame) -> None:
    check_complete(table, f"a {model.title} needs every value")
    for j, wrong, rule in model.faults(table.to_numpy()):
        if wrong.any():
            column = table.iloc[:, j]
            raise InputError(
                f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, but {rule}"
            )


def _read(
    data: Any, columns: Any, others: list[str], fewest: int
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the outcomes and then the `others`, the outcomes' names, and notes."""
    notes = notes_of(frame := as_frame(data))
    if columns is None:
        columns = advice.default_columns(frame, others, fewest, notes)
    names = list(map(str, as_table(frame, columns).columns))
    table = as_table(frame, [*names, *others])
    refuse_categories(table, "this model needs numbers")
    return table, names, notes + advice.code_notes(table)


def _shocks(shocks: Any, names: list[str], times: np.ndarray) -> list[tuple[int, ...]]:
    d = len(names)
    if shocks is None and d <= _MOST_WITH_EVERY_SHOCK:
        return every_shock(d)
    if shocks is None:
        seen = {tuple(np.flatnonzero(row == x).tolist()) for row in times for x in row} - {()}
        return sorted(
            seen | {tuple(range(d)), *zip(range(d), strict=True)}, key=lambda x: (len(x), x)
        )
    if isinstance(shocks, str) or not np.iterable(shocks):
        raise InputError('shocks must list tuples of columns, such as ["a", "b", ("a", "b")]')
    listed = (own if isinstance(own, list | tuple | set) else [own] for own in shocks)
    found = [tuple(sorted({position("shocks", x, names) for x in own})) for own in listed]
    if len(set(found) - {()}) < len(found):
        raise InputError("shocks has a set twice, or an empty one")
    for j in sorted(set(range(d)).difference(*found)):
        raise InputError(f"shocks has none that hits the column {names[j]!r}")
    return found


def read_lifetimes(
    data: Any, columns: Any, censored: Any = None, shocks: Any = None, baseline: Any = BASELINES[0]
) -> Read:
    if baseline not in BASELINES:
        raise InputError(f"baseline must be one of {', '.join(BASELINES)}, not {baseline!r}")
    if censored is not None and (not isinstance(censored, Mapping) or baseline == BASELINES[2]):
        raise InputError(
            "censored must be a dict from a lifetime to its column of flags, and is not for the "
            f"baseline {BASELINES[2]}"
        )
    marks = {str(name): str(flag) for name, flag in (censored or {}).items()}
    if len(set(marks.values())) < len(marks):
        raise InputError("censored must give each lifetime its own column of flags")
    table, names, notes = _read(data, columns, list(marks.values()), 2)
    check_size(len(table), len(names))
    for name in marks.keys() - names:
        raise InputError(f"censored names {name!r}, but the lifetimes are {names}")
    flags = [len(names) + list(marks).index(x) if x in marks else None for x in names]
    values = table.to_numpy()
    model = LifetimeModel(
        names=tuple(names),
        shocks=(),
        baseline=baseline,
        flags=tuple(flags),
        scale=float(values[:, : len(names)].mean()),
    )
    check_rows(model, table)
    ended = np.where(model.censored(values), np.nan, model.outcomes(values))
    return table, replace(model, shocks=tuple(_shocks(shocks, names, ended))), notes


def read_defaults(
    data: Any, columns: Any, exposure: Any = None, families: Any = "gaussian"
) -> Read:
    if exposure is None or np.ndim(exposure) or isinstance(exposure, Mapping):
        raise InputError("a default model needs exposure: the column with each period's obligors")
    table, names, notes = _read(data, columns, [str(exposure)], 1)
    if len(names) != 1:
        raise InputError(f"a default model takes one column of defaults, not {names}; pass columns")
    check_size(*table.shape)
    frailty = np.ravel(families)[0].item() if np.size(families) == 1 else families
    check_rows(
        model := DefaultCountModel(names=tuple(names), frailty=check_frailty(frailty)), table
    )
    return table, model, notes
