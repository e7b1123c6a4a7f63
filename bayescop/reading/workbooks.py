"""From a workbook to the cells of one sheet."""

import io
import zipfile
from pathlib import Path
from typing import Any

from bayescop.errors import InputError

SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COVER_ROWS = 10


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # An exponent keeps three decimals from looking like a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
    return str(value).strip()


def _failed_cells(content: bytes, sheet: str) -> list[str] | None:
    """Describe the cells that hold an error, or a formula that was never computed.

    Calamine reads them as empty. Only an xlsx file can be searched for them; others give None.
    """
    from openpyxl import load_workbook

    try:
        books = [load_workbook(io.BytesIO(content), True, data_only=own) for own in (True, False)]
    except (OSError, KeyError, ValueError, TypeError, zipfile.BadZipFile):
        return None
    failed = []
    for book in books:
        book[sheet].reset_dimensions()
    for values, formulas in zip(*(book[sheet].rows for book in books), strict=True):
        for cell, source in zip(values, formulas, strict=True):
            if cell.data_type == "e" and cell.value != "#N/A":
                failed.append(f"{cell.coordinate} holds the error {cell.value}")
            elif source.data_type == "f" and cell.value is None and cell.data_type != "str":
                failed.append(f"{source.coordinate} holds a formula with no stored value")
    return failed


def _note_failures(content: bytes, sheet: str, gaps: list[str], notes: list[str]) -> None:
    if (failed := _failed_cells(content, sheet)) is None:
        if gaps:
            notes.append(
                f"Empty cells, the first in {gaps[0]}, were read as missing. In this format, a "
                "cell with an error such as #DIV/0! looks empty too."
            )
    elif failed:
        notes.append(
            f"Cell {failed[0]}. It was read as missing, like all such cells: {len(failed)} in the "
            "sheet. Correct them, and save the workbook from a spreadsheet program."
        )


def read_sheet(path: Path, content: bytes, sheet: Any, notes: list[str]) -> dict[int, list[str]]:
    """Return the cells by line. A hidden sheet is read only if it is named, or the only one."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a workbook that can be read: {error}") from None
    filled = [name for name, own in sheets.items() if own.height]
    if not filled:
        raise InputError(f"{path} is empty")
    shown = {own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible}
    offered = [name for name in filled if name in shown] or filled
    name = next((name for name in offered if sheets[name].height > _COVER_ROWS), offered[0])
    if sheet is None and len(filled) > 1:
        notes.append(f"The sheet {name!r} was read, of {filled}; see the option sheet.")
    if (name := name if sheet is None else str(sheet)) not in filled:
        raise InputError(f"{path} has no sheet {name!r} with data; it has {filled}")
    rows = sheets[name].to_python(skip_empty_area=False)
    first_column = (sheets[name].start or (0, 0))[1]
    gaps = [
        f"line {line}"
        for line, row in enumerate(rows, 1)
        if "" in row[first_column:] and any(isinstance(x, int | float) for x in row)
    ]
    if any("" in row for row in rows):
        _note_failures(content, name, gaps, notes)
    return {line: list(map(_cell, row)) for line, row in enumerate(rows, 1)}
