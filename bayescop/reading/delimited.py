"""From the bytes of a delimited text file to its cells."""

import codecs
import csv
import io
from collections import Counter
from itertools import islice
from pathlib import Path

from bayescop.errors import InputError
from bayescop.reading.numerals import NUMERAL

_DELIMITERS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_LINES = 200


def decode(path: Path, content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    unmarked = (
        ("utf-16-le" if odd > even else "utf-16-be") if abs(odd - even) > len(head) / 4 else None
    )
    try:
        text = content.decode(known := encoding or marked or unmarked or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or known != "utf-8":
            raise InputError(f"{path}, line {line} is not {known} text") from None
        text = content.decode("cp1252", "replace")
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look wrong, "
            "give the option encoding."
        )
    if "\0" in text:
        raise InputError(f"{path} is not a table: save it as CSV, Excel or Parquet")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _reader(text: str, delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _agreement(text: str, delimiter: str) -> int:
    """Return how many of the first rows have one width, if some row of that width has names."""
    rows = [row for row in islice(_reader(text, delimiter), _SAMPLE_LINES) if len(row) > 1]
    for width, count in Counter(map(len, rows)).most_common(1):
        cells = (cell for row in rows if len(row) == width for cell in row)
        # A single column with decimal commas also splits evenly.
        if delimiter != "," or len(rows[0]) > 2 or not all(map(NUMERAL.fullmatch, cells)):
            return count
        return count * (len(next(filter(None, _reader(text, delimiter)))) > 1)
    return 0


def split(path: Path, text: str) -> tuple[dict[int, list[str]], str]:
    """Return the cells by line, and the delimiter."""
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n") else None
    rows, reader = {}, _reader("", ",")
    try:
        head = text[: 2**20]
        delimiter = declared or max(_DELIMITERS, key=lambda own: _agreement(head, own))
        for row in islice(reader := _reader(text, delimiter), declared is not None, None):
            rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, near line {reader.line_num}: {error}") from None
    return rows, delimiter
