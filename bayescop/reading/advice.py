"""Notice what a user probably did not mean: columns of labels, and data unfit for a copula."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from bayescop.errors import InputError, listed
from bayescop.reading.files import FROM_INDEX
from bayescop.reading.table import check_limits, is_missing, is_text, numbers, place

_COUNTER = re.compile(
    r"|unnamed: \d+|#|index|idx|rows?|rownames|no\.?|nr\.?|obs|year|date|day|month|week|time|"
    r"timestamp|period",
    re.IGNORECASE,
)
_IDENTIFIER = re.compile(r"(.*[\W_])?(id|ID|Id)|.*[a-z]I[dD]")
_LEVELS, _SERIAL = 0.9, 0.3
_CODE = re.compile(r"-?9{2,}(\.9+)?|-(9|888+|777+|32767|32768)|-?1e\+(20|30|36)|9\.96921e\+36")
"""The numbers that are customary for a missing value."""


def _counts_rows(column: pd.Series) -> bool:
    name = str(column.name).strip()
    if not (_COUNTER.fullmatch(name) or _IDENTIFIER.fullmatch(name)):
        return False
    try:
        values = numbers(column)
    except InputError:
        return False
    steps, whole = np.diff(values), np.all(values % 1 == 0)
    ordered = np.all(steps > 0) or np.all(steps < 0)
    return bool(whole and (ordered or not name or _IDENTIFIER.fullmatch(name)))


def _reason_to_leave_out(column: pd.Series, from_index: Collection) -> str:
    if column.dtype.kind in "mM":
        return "dates"
    if is_text(column):
        return "text"
    if len(column) and (column.isna() if column.dtype.kind in "biuf" else is_missing(column)).all():
        return "empty"
    return "row labels" if column.name in from_index or _counts_rows(column) else ""


def default_columns(
    frame: pd.DataFrame, taken: Collection[str], fewest: int, notes: list[str]
) -> list[Hashable]:
    """Return all but those that are `taken`, dates, text, row labels or empty."""
    check_limits(*frame.shape)
    columns = [column for label, column in frame.items() if str(label) not in taken]
    reasons = [_reason_to_leave_out(own, frame.attrs.get(FROM_INDEX, ())) for own in columns]
    if reasons.count("") < fewest:
        reasons = [reason * (reason != "row labels") for reason in reasons]
    if reasons.count("") < fewest:
        return [column.name for column in columns]
    used = [column.name for column, reason in zip(columns, reasons, strict=True) if not reason]
    if left := [f"{str(c.name)!r} ({why})" for c, why in zip(columns, reasons, strict=True) if why]:
        notes.append(f"Columns left out: {', '.join(left)}. Columns used: {listed(used)}.")
    return used


def code_notes(table: pd.DataFrame) -> list[str]:
    """Warn of a customary code for a missing value that lies far from all the other values."""
    notes = []
    for _, column in table.items():
        extremes = column.min(), column.max()
        for code in (x for x in extremes if _CODE.fullmatch(f"{x:.7g}")):
            rest, marked = column[column != code].dropna(), (column == code).to_numpy()
            if len(rest) and (rest - code).abs().min() > np.ptp(rest) > 0:
                notes.append(
                    f"{code:.7g} looks like a code for a missing value, but was taken as data: "
                    f"{marked.sum()} times, first in {place(column, marked)}. If it is one, give "
                    f"na_values={code:.7g} to read_table, or --na-values, or replace it by NaN."
                )
    return notes


def _lagged(table: pd.DataFrame) -> pd.Series:
    """Return each column's autocorrelation of ranks, or 0 unless it is clear."""
    ranks = table.rank()
    with np.errstate(all="ignore"):
        lagged = pd.Series([x.autocorr() if x.count() > 20 else 0.0 for _, x in ranks.items()])
    clear = lagged.abs() > np.maximum(_SERIAL, 4 / np.sqrt(ranks.count().to_numpy()))
    return lagged.where(clear, 0.0)


def levels(table: pd.DataFrame) -> pd.Index:
    """Return the columns in which each row is close to the last."""
    return table.columns[_lagged(table) > _LEVELS]


def level_notes(columns: Collection) -> list[str]:
    text = (
        f"{listed(columns)}: these look like levels, such as prices, since each row is close to "
        "the last. The dependence of levels is mostly spurious; fit returns or differences."
    )
    return [text] if len(columns) else []


def serial_notes(table: pd.DataFrame) -> list[str]:
    """Warn of columns that follow their own past, unless the table was just sorted by one."""
    if any(x.is_monotonic_increasing or x.is_monotonic_decreasing for _, x in table.items()):
        return []
    lagged = _lagged(table)
    notes = level_notes(table.columns[lagged > _LEVELS])
    if len(serial := table.columns[(lagged != 0) & (lagged <= _LEVELS)]):
        notes.append(
            f"{listed(serial)}: strong serial dependence, with an autocorrelation of up to "
            f"{lagged[lagged <= _LEVELS].abs().max():.2f}. The fit takes rows as independent, so "
            "its intervals may be too narrow; fit the residuals of a time-series model."
        )
    return notes


def tie_notes(tied: Collection) -> list[str]:
    text = (
        f"{listed(tied)}: many ties, which bias a model of continuous values. Use "
        'margins="ranks" with MCMC, or a discrete, hurdle or censored margin.'
    )
    return [text] if len(tied) else []
