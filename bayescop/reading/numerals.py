"""Numbers as people write them: with groups of thousands, decimal commas, currencies, percents."""

import re
from collections.abc import Collection
from decimal import Decimal

import pandas as pd

MISSING = {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "none", ".", "-", "--"}
MISSING |= {"\u2013", "\u2014", "?", "..", "missing", "\\n", "#nv"}
_TRUTHS = {"true": "1", "false": "0"}
_CURRENCY = r"(?:[$€£¥₹]|R\$|US\$|USD|EUR|GBP|CHF|JPY)"
NUMERAL = re.compile(
    rf"'?(?P<open>\()?\s*(?P<sign>[-+\u2212\u2013]?)\s*{_CURRENCY}?\s*(?P<inner>[-\u2212]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'\u2019\s]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?P<percent>%?)\s*{_CURRENCY}?(?P<last>-?)\s*(?(open)\))"
)
"""A text that may be a number, under one decimal mark or the other."""
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_WELL_FORMED = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{other}'\u2019\s])(\d{{2,3}}(?P=group))*\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_THREE_DECIMALS = r"[-+]?[1-9]\d{0,2}\.\d{3}"


def _marks(found: re.Match) -> set[str]:
    """Return the decimal marks under which a numeral makes sense."""
    digits, grouped = found["digits"], not found["exponent"]
    forms = ((mark, form.fullmatch(digits)) for mark, form in _WELL_FORMED.items())
    return {mark for mark, form in forms if form and (grouped or not form["group"])}


def is_numeral(text: str) -> bool:
    return bool((found := NUMERAL.fullmatch(text)) and _marks(found))


def _value(found: re.Match, mark: str) -> float:
    digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
    size = Decimal(digits + (found["exponent"] or "")) / (100 if found["percent"] else 1)
    negative = found["open"] or found["inner"] or found["last"] or found["sign"] not in ("", "+")
    return float(-size if negative else size)


class _Column:
    """Its distinct texts, and the decimal `marks` that all its numerals allow."""

    def __init__(self, cells: pd.Series) -> None:
        lowered = cells.str.lower()
        self.absent = lowered.isin(MISSING)
        if lowered[~self.absent].isin(_TRUTHS).all():
            cells = lowered.map(lambda text: _TRUTHS.get(text, text))
        self.cells = cells
        texts = cells[~self.absent]
        self.plain = bool(pd.to_numeric(texts, errors="coerce").notna().all())
        # Plain numbers need no closer look, unless each point could separate thousands.
        dotted = texts[texts.str.contains(".", regex=False)] if self.plain else texts
        self.found, self.marks = dict[str, re.Match](), {"."}
        if not self.plain or dotted.str.fullmatch(_THREE_DECIMALS).all():
            matches = {text: NUMERAL.fullmatch(text) for text in dotted.unique()}
            self.found = {text: own for text, own in matches.items() if own and _marks(own)}
            self.marks = {".", ","}.intersection(*map(_marks, self.found.values()))

    def converted(self, mark: str | None) -> pd.Series:
        """Return floats if all is clear. Else the texts that are not stay, for an error to name."""
        percents = {bool(own["percent"]) for own in self.found.values() if own["digits"].strip("0")}
        clear = {
            text: _value(own, next(iter(marks)) if mark is None else mark)
            for text, own in self.found.items()
            if (marks := _marks(own)) and (len(percents) < 2 or not own["percent"])
            if (len({_value(own, m) for m in marks}) == 1 if mark is None else mark in marks)
        }
        cells = self.cells.map(lambda text: clear.get(text, text)) if clear else self.cells
        if pd.to_numeric(cells.mask(self.absent), errors="coerce").count() < (~self.absent).sum():
            return cells
        # Plain whole numbers may be labels, which must keep their spelling and all their digits.
        whole = self.cells.str.fullmatch(r"-?\d+").all()
        return self.cells if whole else cells.mask(self.absent).astype(float)


def without_codes(frame: pd.DataFrame, codes: Collection[str]) -> pd.DataFrame:
    """Return the table with empty cells for these codes. As numbers, -9999 matches -9999.0 too."""

    def as_numbers(texts: pd.Series) -> pd.Series:
        return pd.to_numeric(texts.str.replace(r",(?=\d{1,2}$)", ".", regex=True), errors="coerce")

    numbers, frame = as_numbers(pd.Series(list(codes), dtype=object)).dropna(), frame.copy()
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j]
        if column.dtype.kind in "iuf":
            frame.isetitem(j, column.mask(column.isin(numbers)))
        elif column.dtype.kind == "O":
            texts = column.astype(str)
            frame.isetitem(j, column.mask(texts.isin(codes) | as_numbers(texts).isin(numbers), ""))
    return frame


def plain_numbers(
    frame: pd.DataFrame, decimal: str | None, semicolons: bool, notes: list[str]
) -> pd.DataFrame:
    """Convert the columns that are numbers. One that leaves the mark open follows the others."""
    columns = [_Column(frame.iloc[:, j]) for j in range(frame.shape[1])]
    shown = {mark for own in columns if len(own.marks) == 1 for mark in own.marks}
    result = []
    for name, own in zip(frame.columns, columns, strict=True):
        settled = own.marks if len(own.marks) < 2 else {decimal} if decimal else shown
        mark = next(iter(settled)) if len(settled) == 1 else None
        if mark is None and own.plain:
            mark = "."
            if semicolons and own.found:
                notes.append(
                    f"In column {name!r}, {next(iter(own.found))} was read with a decimal point. "
                    "If the point separates thousands, give the option decimal."
                )
        result.append(own.converted(mark) if own.marks else own.cells)
    return pd.concat(result, axis=1).set_axis(frame.columns, axis=1)
