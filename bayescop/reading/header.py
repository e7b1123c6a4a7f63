"""Find the columns' names among a table's first rows."""

import re
from typing import NamedTuple

import pandas as pd

from bayescop.reading.numerals import DATE, MISSING, NUMERAL

Rows = dict[int, list[str]]
_SAMPLE_ROWS = 20
_UNIT = re.compile(
    r"[\[(].*[\])]|\d+[sdn]|[%‰$€£1-]|°.?|[ymdh]{2,4}([-/.: ][ymdhs]{2,4})+|"
    r"([kcmµn]?[mglsw]|k?wh|h|d|a|yr|ft|ha|t)(\^?[23²³])?(/\w+[²³]?)+|"
    r"[kcm]m[23²³]?|m[23²³]|kg|[hk]?pa|cfs|cms|cumecs|deg ?[cf]?|pp[mb]|percent|usd|eur|gbp",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The `lines` of the header; none if the table has no names."""

    names: list[str]
    lines: list[int]


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def has_values(row: list[str]) -> bool:
    return any(NUMERAL.fullmatch(cell) or cell.lower() in MISSING for cell in row if cell)


def _is_value(cell: str) -> bool:
    return bool(NUMERAL.fullmatch(cell) or DATE.fullmatch(cell))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    words = any(not NUMERAL.fullmatch(cell) and cell.lower() not in MISSING for cell in cells)
    return words and all(map(_UNIT.fullmatch, cells))


def _last_of_the_fullest(rows: Rows, width: int, used: int) -> int:
    """Return the line of the last of the fullest rows before the values begin."""
    best = None
    for line, row in rows.items():
        if best is None:
            full = filled(row) >= max(used - 1, min(used, 2)) or (row[1:] and not row[0])
            best = line if full else None
        elif len(row) >= width and has_values(row):
            return best
        elif filled(row) >= filled(rows[best]) and not _is_units(row):
            best = line
    return next(iter(rows))


def _counts_up(names: list[str]) -> bool:
    """Numbers name columns if they count up, as years or positions do."""
    steps = pd.to_numeric(pd.Series([name for name in names if name]), errors="coerce").diff()
    return bool((steps.iloc[1:] == 1).all()) and (len(names) > 1 or names == ["0"])


def _is_data(row: list[str], below: list[list[str]]) -> bool:
    cells = [cell for cell in row if cell]
    if all(map(NUMERAL.fullmatch, cells)):
        return not _counts_up(row)
    # Dates name columns only where numbers stand below them.
    dated = [k for k, cell in enumerate(row) if DATE.fullmatch(cell)]
    if not all(DATE.fullmatch(own[k]) for own in below[:1] for k in dated if k < len(own)):
        return False
    return any(map(_is_value, cells)) and all(_is_value(x) or x.lower() in MISSING for x in cells)


def _is_more_header(row: list[str], below: list[list[str]]) -> bool:
    """Such a row has no number, and has words where the rows below have numbers or dates."""
    if _is_units(row):
        return True
    if any(_is_value(cell) or cell[:1] in ("<", ">") for cell in row):
        return False
    columns = [[own[k] for own in below if own[k:]] for k in range(len(row))]
    dated = any(column and all(map(DATE.fullmatch, column)) for column in columns)
    if dated and set(row) <= {"", "-"}:
        return True
    return any(
        cell.lower() not in MISSING
        and any(map(_is_value, column))
        and all(_is_value(x) or x.lower() in MISSING for x in column)
        for cell, column in zip(row, columns, strict=True)
    )


def _distinct(names: list[str]) -> bool:
    return len(set(filter(None, names))) == filled(names)


def find_header(rows: Rows, width: int, used: int) -> tuple[Header, int]:
    """Return it, and the line on which the table begins. `used` columns of `width` have cells."""
    line, order = _last_of_the_fullest(rows, width, used), list(rows)
    place = order.index(line)

    def below(place: int) -> list[list[str]]:
        return [rows[own] for own in order[place + 1 : place + _SAMPLE_ROWS]]

    names, lines = rows[line], [line]
    if _is_data(names, below(place)):
        return Header(list(map(str, range(len(names)))), []), line
    above = rows[order[place - 1]] if place else []
    if not _distinct(names) and len(above) == len(names) and filled(above) >= filled(names) - 1:
        # Two rows, such as a field and a ticker, name a column together.
        joined = [" ".join(filter(None, pair)) for pair in zip(above, names, strict=True)]
        names, lines = above if _distinct(above) else joined, [order[place - 1], line]
    for later in range(place + 1, len(order) - 1):
        if not _is_more_header(row := rows[order[later]], below(later)):
            break
        if row[0] and filled(row) == 1 and not _is_units(row):
            # pandas writes the name of the index on a line of its own.
            names = [row[0], *names[1:]]
        lines.append(order[later])
    return Header(names, lines), lines[0]
