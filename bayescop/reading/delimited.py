"""Read a delimited text file into a DataFrame."""

import csv
import io
from pathlib import Path

import pandas as pd

from bayescop.errors import InputError

_DELIMITERS = ",;\t|"


def read_delimited(path: Path) -> pd.DataFrame:
    """Read a file with a header. Rows are labelled by their line, for messages to name."""
    text = _decode(path)
    header = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = max(_DELIMITERS, key=lambda d: len(next(csv.reader([header], delimiter=d), [])))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            if len(row) > 1 or "".join(row).strip():
                rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path} is empty")
    first = next(iter(rows))
    names = rows.pop(first)
    numbers = pd.to_numeric(pd.Series(names), errors="coerce")
    if numbers.notna().all() and not (numbers.diff().iloc[1:] == 1).all():
        raise InputError(f"{path}, line {first} holds numbers, but it must name the columns")
    for line, row in rows.items():
        if len(row) != len(names):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields, "
                f"but the header on line {first} has {len(names)}"
            )
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), names, dtype=object)


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line} is not UTF-8 text; save the file as CSV in UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV in UTF-8")
    return text
