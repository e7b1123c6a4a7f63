"""Turn what a user passes as data into a table of numbers, or say where that fails."""

import os
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import DataWarning, InputError, listed
from bayescop.frames import as_pandas, column_floats, ordered_levels, widened
from bayescop.reading import files
from bayescop.reading.numerals import MISSING, is_numeral

LEVELS = "ordered_categories"
"""The key in a table's ``attrs`` of the levels for which its columns hold positions."""
UNSEEN_INDEX = "unseen_index"
"""The key of a flag for a table that was read from a file on its user's behalf."""
MIN_ROWS, _MIN_VALUES = 10, 3
_MOST_ROWS, _MOST_COLUMNS = 2_000_000, 500


def notes_of(frame: pd.DataFrame) -> list[str]:
    notes = frame.attrs.get(files.NOTES) if frame.index.name == "line" else None
    return list(notes or [])


def as_table(data: Any, columns: Sequence[Hashable] | None = None) -> pd.DataFrame:
    """Return the `columns` of a DataFrame, array or file as floats, with NaN for a missing cell."""
    frame = select(as_frame(data), columns)
    check_limits(*frame.shape)
    values = [numbers(frame.iloc[:, j]) for j in range(frame.shape[1])]
    table = pd.DataFrame(np.reshape(values, frame.shape[::-1]).T, frame.index, frame.columns)
    table.attrs[LEVELS] = levels_of(frame)
    return table


def levels_of(frame: pd.DataFrame) -> dict[str, list]:
    each = {str(label): ordered_levels(column) for label, column in frame.items()}
    return {name: levels for name, levels in each.items() if levels is not None}


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def select(frame: pd.DataFrame, columns: Sequence[Hashable] | None) -> pd.DataFrame:
    names = [str(label) for label in frame.columns]
    chosen = names if columns is None else [columns] if isinstance(columns, str) else columns
    wanted = list(map(str, chosen))
    for name in wanted:
        if name not in names:
            raise InputError(
                f"there is no column {name!r}; the data have {', '.join(map(repr, names))}"
            )
        if names.count(name) > 1 or wanted.count(name) > 1:
            raise InputError(f"the column name {name!r} is duplicated")
        if not name:
            raise InputError(
                f"column {names.index(name) + 1} has no name; name it, or select the other columns"
            )
    return frame.iloc[:, [names.index(name) for name in wanted]]


def as_frame(data: Any) -> pd.DataFrame:
    if is_path(data):
        return files.read_table(data)
    if np.ma.isMaskedArray(data):
        data = np.where(np.ma.getmaskarray(data), np.nan, widened(np.ma.getdata(data)))
    try:
        found = as_pandas(data)
        return found if isinstance(found, pd.DataFrame) else pd.DataFrame(found)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a DataFrame, a 2-D array or a path: {error}") from None


def has_known_index(data: Any) -> bool:
    """Return whether the user has the index of `data`, unlike that of a file read for them."""
    return not (is_path(data) or (isinstance(data, pd.DataFrame) and data.attrs.get(UNSEEN_INDEX)))


def _as_rows(data: Any, columns: Sequence[Hashable]) -> pd.DataFrame:
    """A vector is one row; or for a fit of one column, its values."""
    try:
        found = files.read_table(data) if is_path(data) else as_pandas(data)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"new_data cannot be read: {error}") from None
    if isinstance(found, pd.DataFrame):
        return found
    if isinstance(found, pd.Series):
        return (
            found.to_frame().T.infer_objects() if len(columns) > 1 else found.to_frame(columns[0])
        )
    if len(columns) > 1:
        return as_frame(np.atleast_2d(found))
    return as_frame(np.atleast_1d(found))


def new_rows(data: Any, columns: Sequence[Hashable]) -> pd.DataFrame:
    """Return rows for a fit of these `columns`: by name if both have names, or else by position."""
    found = _as_rows(data, columns)
    names, wanted = list(map(str, found.columns)), list(map(str, columns))
    numbered = [own == list(map(str, range(len(own)))) for own in (names, wanted)]
    if not numbered[0] and set(names) & set(wanted):
        return found
    # A pandas frame or a file must have the fit's names, and may have other columns too.
    strict = is_path(data) or isinstance(data, pd.DataFrame)
    if strict and (not any(numbered) or set(wanted) <= set(names)):
        return found
    if len(names) != len(wanted):
        raise InputError(f"new_data has {len(names)} columns, but the fit has {len(wanted)}")
    if not any(numbered):
        warnings.warn(
            f"new_data has the columns {listed(names)}, and none of the fit's. They were taken in "
            f"order as {listed(wanted)}.",
            DataWarning,
            stacklevel=4,
        )
    return found.set_axis(list(columns), axis=1)


def place(column: pd.Series, where: np.ndarray) -> str:
    """Name the first marked cell."""
    unit = "line" if column.index.name == "line" else "row"
    return f"column {str(column.name)!r}, {unit} {column.index[np.argmax(where)]}"


def is_missing(column: pd.Series) -> pd.Series:
    return column.isna() | column.astype(str).str.strip().str.lower().isin(MISSING)


def is_text(column: pd.Series) -> bool:
    """Return whether most of a column's cells are not numbers, so that it is not one with typos."""
    if column.dtype.kind in "biufcmM" or ordered_levels(column) is not None:
        return False
    cells = column[~is_missing(column)].astype(object)
    numeric = pd.to_numeric(cells, errors="coerce").notna() | cells.map(str).map(is_numeral)
    return numeric.mean() < 0.5


def refuse_categories(table: pd.DataFrame, reason: str) -> None:
    if names := list(table.attrs.get(LEVELS, ())):
        raise InputError(f"column {names[0]!r} holds ordered categories, but {reason}")


def check_complete(table: pd.DataFrame, reason: str) -> None:
    for _, column in table.items():
        if (absent := column.isna().to_numpy()).any():
            raise InputError(
                f"{place(column, absent)} is missing ({absent.sum()} in this column), and {reason}"
            )


def numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise InputError(
            f"column {str(column.name)!r} holds {column.dtype} values, not real numbers; "
            "select the other columns"
        )
    dtype = column.dtype.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind in "biuf" or ordered_levels(column) is not None:
        values = column_floats(column)
    else:
        cells = column.astype(object)
        missing = is_missing(cells)
        text = (pd.to_numeric(cells.mask(missing), errors="coerce").isna() & ~missing).to_numpy()
        if text.any():
            cell = str(cells.iloc[np.argmax(text)])
            problem = "not a number; correct it, or select the other columns"
            if is_numeral(cell):
                problem = (
                    "whose value is in doubt; write the column in one way, or give the option "
                    "decimal to read_table or the command"
                )
            raise InputError(f"{place(column, text)} holds the text {cell!r}, {problem}")
        values = cells.mask(missing).astype(float).to_numpy()
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{place(column, infinite)} is infinite")
    return values


def check_uniform(table: pd.DataFrame) -> None:
    """Refuse values that are not on the copula scale."""
    for _, column in table.items():
        if (outside := ((column <= 0) | (column >= 1)).to_numpy()).any():
            raise InputError(
                f"{place(column, outside)} is {column.iloc[np.argmax(outside)]:g}, but uniform "
                'margins must lie strictly between 0 and 1; use margins="ranks" for raw data'
            )


def check_series(table: pd.DataFrame) -> None:
    """Refuse a table that is not one series from which a process can be learned."""
    rows, width = table.shape
    if width != 1:
        raise InputError(
            f"a process is fitted to 1 column, but the data have {width}; pass columns"
        )
    if rows < MIN_ROWS:
        raise InputError(f"a fit needs at least {MIN_ROWS} rows, but the data have {rows}")
    check_complete(table, "a process needs every value")
    changes = np.diff(table.iloc[:, 0])
    if np.ptp(changes) <= 1e-12 * np.abs(table.iloc[:, 0]).max():
        raise InputError(f"column {str(table.columns[0])!r} is constant or a straight line")


def check_limits(rows: int, width: int) -> None:
    if rows > _MOST_ROWS or width > _MOST_COLUMNS:
        raise InputError(
            f"the data have {rows:,} rows and {width:,} columns, and the limits are "
            f"{_MOST_ROWS:,} and {_MOST_COLUMNS}"
        )


def check_size(rows: int, width: int) -> None:
    if width < 2:
        raise InputError(f"a copula needs at least 2 columns, but the data have {width}")
    if rows < MIN_ROWS:
        raise InputError(f"a fit needs at least {MIN_ROWS} rows, but the data have {rows}")


def check_columns(table: pd.DataFrame) -> None:
    """Refuse columns from which no copula with a density can be learned."""
    seen: dict[bytes, tuple[str, str]] = {}
    for label, column in table.items():
        name, count = str(label), column.count()
        if count < _MIN_VALUES:
            raise InputError(f"column {name!r} has {count} values, and needs {_MIN_VALUES}")
        if column.nunique() == 1:
            raise InputError(f"column {name!r} is constant, so it says nothing about dependence")
        same, opposite = ((side * column).rank().fillna(0).to_numpy().tobytes() for side in (1, -1))
        if twin := seen.get(same):
            raise InputError(
                f"columns {twin[0]!r} and {name!r} have {twin[1]} ranks: one duplicates the other "
                "or is a monotone function of it, so leave one out"
            )
        seen[same], seen[opposite] = (name, "the same"), (name, "opposite")
