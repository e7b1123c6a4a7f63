"""From the bytes of a delimited text file to its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from bayescop.errors import InputError
from bayescop.reading.numerals import NUMERAL, is_numeral

_DELIMITERS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_LINES = 200
_COMMENTS = re.compile(r"(?:#[^\r\n]*(?:\r\n?|\n))+(?=#)")
"""The comment lines that open a file, but for the last one, which may be the header."""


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


def _spaced(text: str) -> str:
    """Return the lines without outer spaces, and without NumPy's mark before a header."""
    return re.sub(r"(?m)^(?:# )? *| +(?=\r?$)", "", text)


def _agreement_on_spaces(text: str) -> int:
    """Return `_agreement`, unless the spaces lie within cells or separate thousands."""
    lines = [line for line in islice(_spaced(text).splitlines(), _SAMPLE_LINES) if line]
    last = lines[len(lines) // 2 :]
    cells = re.sub(r'"[^"]*"', "", " ".join(last)).split(" ")
    delimited = any(set(cell) & set(_DELIMITERS) and not is_numeral(cell) for cell in cells)
    if delimited or all(map(is_numeral, last)):
        return 0
    count = _agreement("\n".join(lines), " ")
    return count if 2 * count >= len(lines) else 0


def _delimiter(head: str) -> str:
    counts = {own: _agreement(head, own) for own in _DELIMITERS} | {" ": _agreement_on_spaces(head)}
    return max(counts, key=counts.__getitem__)


def split(path: Path, text: str, notes: list[str]) -> tuple[dict[int, list[str]], str]:
    """Return the cells by line, and the delimiter."""
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n") else None
    rows, reader, skipped = {}, _reader("", ","), 0
    if comments := _COMMENTS.match(text):
        text, skipped = text[comments.end() :], len(re.findall(r"\r\n?|\n", comments[0]))
        notes.append(f"The comments up to line {skipped} were skipped.")
    try:
        delimiter = declared or _delimiter(text[: 2**20])
        reader = _reader(_spaced(text) if delimiter == " " else text, delimiter)
        for row in islice(reader, declared is not None, None):
            rows[skipped + reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, near line {skipped + reader.line_num}: {error}") from None
    return rows, delimiter
