"""Find the table among a file's rows: under any title, and above any footnotes."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from bayescop.errors import InputError, listed
from bayescop.reading.header import Header, filled, find_header, has_values
from bayescop.reading.numerals import NUMERAL

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|average|mean):?", re.IGNORECASE)
_REMARK = re.compile(r"#(?!N/?A)|\*|(sources?|notes?|quelle)\b", re.IGNORECASE)
_SAMPLE_ROWS = 200
_GUARD = re.compile(r"'(?=[=+\-@])")
"""The apostrophe that keeps a spreadsheet from running text as a formula."""


def _lacks_first_name(names: list[str], rows: list[list[str]]) -> bool:
    """R writes no name above its row names, which are words or rising numbers."""
    if not rows or any(len(row) != len(names) + 1 for row in rows):
        return False
    labels = pd.Series([row[0] for row in rows])
    numbers = pd.to_numeric(labels, errors="coerce")
    rising = labels.str.isdigit().all() and numbers.is_monotonic_increasing
    return any(row[-1] for row in rows) and labels.is_unique and (rising or numbers.isna().all())


def _note_header(header: Header, first: int, notes: list[str]) -> None:
    if not header.lines:
        notes.append(f"Line {first} holds data and no names, so the columns are numbered from 0.")
    elif header.lines[1:]:
        notes.append(
            f"Lines {first} to {header.lines[-1]} are the header, and were skipped as data. The "
            f"columns are named {listed(header.names)}."
        )
    elif header.names[1:] and all(map(NUMERAL.fullmatch, header.names[1:])):
        notes.append(f"Line {first} holds numbers, and was taken as the columns' names.")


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
    header, first = find_header(rows, width, used)
    names, lines = header.names, [x for x in rows if x >= first and x not in header.lines]
    _note_header(header, first, notes)
    _skipped([line for line in rows if line < first], "above", notes)
    remarks = list[int]()
    while lines[1:] and (
        _REMARK.match((row := rows[lines[-1]])[0])
        or not (has_values(row) or (len(row), filled(row)) == (width, used))
    ):
        remarks.insert(0, lines.pop())
    _skipped(remarks, "below", notes)
    if _lacks_first_name(names, [rows[line] for line in lines]):
        names = ["", *names]
    for line in lines:
        row = rows[line]
        if len(row) < len(names) - (not names[-1]) or any(row[len(names) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields, "
                f"but the header on line {first} has {len(names)}"
            )
        rows[line] = [*row, ""][: len(names)]
    if totals := [cell for line in lines[-1:] for cell in rows[line] if _TOTAL.fullmatch(cell)]:
        raise InputError(f"{path}, line {lines[-1]} is a row of totals ({totals[0]!r}); remove it")
    if width == 1 and lines and lines[-1] - lines[0] >= len(lines):
        notes.append("Empty lines within the column were skipped.")
    frame = pd.DataFrame([rows[line] for line in lines], pd.Index(lines, name="line"), dtype=object)
    frame = frame.reindex(columns=range(len(names)), fill_value="")
    kept = [k for k, name in enumerate(names) if name or frame[k].any()]
    return frame[kept].set_axis([_GUARD.sub("", names[k], count=1) for k in kept], axis=1)
