"""Find the table among a file's rows: under any title, and above any footnotes."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from bayescop.errors import InputError
from bayescop.reading.numerals import MISSING, NUMERAL

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|average|mean):?", re.IGNORECASE)
_REMARK = re.compile(r"#(?!N/?A)|\*|(sources?|notes?|quelle)\b", re.IGNORECASE)
_SAMPLE_ROWS = 200
_GUARD = re.compile(r"'(?=[=+\-@])")
"""The apostrophe that keeps a spreadsheet from running text as a formula."""


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _has_values(row: list[str]) -> bool:
    return any(NUMERAL.fullmatch(cell) or cell.lower() in MISSING for cell in row if cell)


def _header(rows: dict[int, list[str]], width: int, used: int) -> int:
    """Return its line: that of the last of the fullest rows before the values begin."""
    best = None
    for line, row in rows.items():
        if best is None:
            full = _filled(row) >= max(used - 1, min(used, 2)) or (row[1:] and not row[0])
            best = line if full else None
        elif len(row) >= width and _has_values(row):
            return best
        elif _filled(row) >= _filled(rows[best]):
            best = line
    return next(iter(rows))


def _names_columns(names: list[str]) -> bool:
    """Numbers do so only if they count up, as years or positions do."""
    if not all(NUMERAL.fullmatch(name) for name in names if name):
        return True
    steps = pd.to_numeric(pd.Series([name for name in names if name]), errors="coerce").diff()
    return bool((steps.iloc[1:] == 1).all()) and (len(names) > 1 or names == ["0"])


def _skipped(lines: list[int], where: str, notes: list[str]) -> None:
    if lines:
        span = f"Lines {lines[0]} to {lines[-1]}" if len(lines) > 1 else f"Line {lines[0]}"
        notes.append(f"{span}, {where} the table, {'were' if len(lines) > 1 else 'was'} skipped.")


def to_frame(path: Path, every: dict[int, list[str]], notes: list[str]) -> pd.DataFrame:
    """Return the table as text. Rows are labelled by their line, for messages to name."""
    rows = {line: row for line, row in every.items() if any(row)}
    if not rows:
        raise InputError(f"{path} is empty")
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    top = [row for row in islice(rows.values(), _SAMPLE_ROWS) if len(row) == width]
    used = sum(map(any, zip(*top, strict=True)))
    first = _header(rows, width, used)
    names, lines = rows[first], [line for line in rows if line > first]
    if not _names_columns(names):
        raise InputError(f"{path}, line {first} holds numbers, but it must name the columns")
    _skipped([line for line in rows if line < first], "above", notes)
    remarks = list[int]()
    while lines[1:] and (
        _REMARK.match((row := rows[lines[-1]])[0])
        or not (_has_values(row) or (len(row), _filled(row)) == (width, used))
    ):
        remarks.insert(0, lines.pop())
    _skipped(remarks, "below", notes)
    if len(names) == width - 1 and lines and rows[lines[0]][0] == "1" and rows[lines[0]][-1]:
        # R writes no name above its row numbers.
        names = ["", *names]
    for line in lines:
        row = rows[line]
        if len(row) < len(names) - (not names[-1]) or any(row[len(names) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields, "
                f"but the header on line {first} has {len(names)}"
            )
        rows[line] = [*row, ""][: len(names)]
    for cell in (cell for line in lines[-1:] for cell in rows[line] if _TOTAL.fullmatch(cell)):
        raise InputError(f"{path}, line {lines[-1]} is a row of totals ({cell!r}); remove it")
    if width == 1 and lines and lines[-1] - lines[0] >= len(lines):
        notes.append("Empty lines within the column were skipped.")
    frame = pd.DataFrame([rows[line] for line in lines], pd.Index(lines, name="line"), dtype=object)
    frame = frame.reindex(columns=range(len(names)), fill_value="")
    kept = [k for k, name in enumerate(names) if name or frame[k].any()]
    return frame[kept].set_axis([_GUARD.sub("", names[k], count=1) for k in kept], axis=1)
