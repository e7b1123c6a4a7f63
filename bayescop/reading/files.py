"""Read a file as people save it, and note what was assumed or skipped on the way."""

import os
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayescop.errors import InputError
from bayescop.reading.delimited import decode, split
from bayescop.reading.layout import to_frame
from bayescop.reading.numerals import plain_numbers

NOTES = "notes"
"""The key of a list of sentences in a table's ``attrs``."""
_LARGEST_FILE = 2**30
_COVER_ROWS = 10
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _parquet(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from None
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def _sheet(path: Path, sheet: Any, notes: list[str]) -> dict[int, list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a workbook that can be read: {error}") from None
    filled = [name for name, own in sheets.items() if own.height]
    if not filled:
        raise InputError(f"{path} is empty")
    name = next((name for name in filled if sheets[name].height > _COVER_ROWS), filled[0])
    if sheet is None and len(filled) > 1:
        notes.append(f"The sheet {name!r} was read, of {filled}; see the option sheet.")
    if (name := name if sheet is None else str(sheet)) not in filled:
        raise InputError(f"{path} has no sheet {name!r} with data; it has {filled}")
    rows = sheets[name].to_python(skip_empty_area=False)
    return {line: list(map(_cell, row)) for line, row in enumerate(rows, 1)}


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # An exponent keeps three decimals from looking like a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
    return str(value).strip()


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument or Parquet file, as `fit` does when it gets a path.

    The options settle what a file leaves open. The result's ``attrs["notes"]`` says what was
    assumed or skipped, and its index has each row's line in the file.

    Parameters
    ----------
    path : path
    sheet : str, optional
        By default the first that has more than 10 rows.
    encoding : str, optional
        By default UTF-8 or UTF-16, or failing those Windows-1252.
    decimal : {".", ","}, optional
        By default the numbers decide.
    """
    path, notes = Path(path), list[str]()
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is larger than 1 GiB, which is the limit")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith(b"PAR1"):
        return _parquet(path)
    if content.startswith(_WORKBOOKS):
        rows, delimiter = _sheet(path, sheet, notes), ""
    else:
        rows, delimiter = split(path, decode(path, content, encoding, notes))
    frame = plain_numbers(to_frame(path, rows, notes), decimal, delimiter == ";", notes)
    frame.attrs[NOTES] = notes
    return frame
