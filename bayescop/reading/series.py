"""Put a table's rows in the order of time, by its dates if it has any."""

import contextlib
import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.reading.numerals import DATE
from bayescop.reading.table import place

_ZONE = r"(?<=\d\d:\d\d)((?::\d\d)?(?:\.\d+)?)\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_IN_WORDS = rf"(?i)\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH}[- ](?:\d\d?,? )?\d{{4}}|\d{{4}}-?q[1-4]"
_IN_FIGURES = rf"{DATE.pattern}|\d{{4}}-\d\d"
_NEARLY_AS_EVEN = 1.2


class _Reading(NamedTuple):
    """The `instants` order the rows, and the times as `written` label them."""

    instants: pd.Series
    written: pd.Series


class Ordered(NamedTuple):
    """A table's rows with the oldest first, their times, and whether they were `reversed`."""

    frame: pd.DataFrame
    times: pd.Index | None
    reversed: bool = False


def _ways(texts: pd.Series) -> list[dict]:
    """Return the options of ``pd.to_datetime`` that may suit these texts."""
    if texts.str.fullmatch(_IN_WORDS).all():
        return [{"format": "mixed", "dayfirst": True}]
    if not texts.str.fullmatch(_IN_FIGURES).all():
        return []
    if texts.iloc[0][:4].isdigit():
        return [{"format": "ISO8601"}, {"dayfirst": False}]
    dotted = "." in texts.iloc[0].split()[0]
    return [{"dayfirst": dotted}, {"dayfirst": not dotted}]


def _readings(column: pd.Series) -> list[_Reading]:
    """Return each way in which the column reads as dates, the customary one first."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return [_Reading(column, column)]
    if column.dtype.kind in "biufc":
        return []
    if not (ways := _ways(texts := column.astype(str))):
        return []
    local, found = texts.str.replace(re.compile(_ZONE), r"\1", regex=True), list[_Reading]()
    for options in ways:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            own = _Reading(*(pd.to_datetime(x, utc=True, **options) for x in (texts, local)))
            if not any(own.instants.equals(other.instants) for other in found):
                found.append(own)
    return found


def _unevenness(reading: _Reading) -> float:
    gaps = reading.instants.drop_duplicates().diff().dt.total_seconds().abs()
    return gaps.max() / gaps.min()


def _evenest(readings: list[_Reading], column: pd.Series, notes: list[str]) -> _Reading:
    if len(readings) == 1:
        return readings[0]
    customary, other = readings
    best = other if _NEARLY_AS_EVEN * _unevenness(other) < _unevenness(customary) else customary
    row = np.argmax(customary.instants != other.instants)
    notes.append(
        f"The dates of {column.name!r} can have the day or the month first. {column.iloc[row]} was "
        f"read as {best.written.iloc[row]:%d %B %Y}, which spaces them evenly, or no less so. To "
        "settle it, write the year first."
    )
    return best


def in_order(frame: pd.DataFrame, notes: list[str]) -> Ordered:
    index = frame.index.to_flat_index().to_series(frame.index, name=frame.index.name or "index")
    for column in (index, *(own for _, own in frame.items())):
        if len(frame) < 2 or not (readings := _readings(column)):
            continue
        sorted_ones = [
            own
            for own in readings
            if own.instants.is_monotonic_increasing or own.instants.is_monotonic_decreasing
        ]
        if sorted_ones:
            instants, written = _evenest(sorted_ones, column, notes)
            if falls := not instants.is_monotonic_increasing:
                notes.append(f"The rows were reversed, since {column.name!r} falls.")
                frame, written = frame.iloc[::-1], written.iloc[::-1]
            found = pd.DatetimeIndex(written, name=str(column.name))
            return Ordered(frame, found.tz_localize(None).as_unit("us"), falls)
        times = readings[0].instants
        against = (times.diff() * (1 if times.iloc[0] <= times.iloc[-1] else -1)).dt.total_seconds()
        raise InputError(
            f"{place(column, np.asarray((against < 0) | times.isna()))} is missing or out of "
            "order, but this model needs the rows in the order of time"
        )
    return Ordered(frame, None)


def row_labels(index: pd.Index | None, times: pd.Index | None, rows: int) -> pd.Index:
    """Return the index of a result over time: the data's own, unless dates lie elsewhere."""
    if index is not None and (
        times is None or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    ):
        return index
    return pd.RangeIndex(rows, name="row") if times is None else times


def check_positive(table: pd.DataFrame, reason: str) -> None:
    for _, column in table.items():
        if (wrong := (column <= 0).to_numpy()).any():
            raise InputError(f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, {reason}")
