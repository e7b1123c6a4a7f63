"""Put a table's rows in the order of time, by its dates if it has any."""

import contextlib
import warnings

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.reading.table import place

_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?"


def _readings(column: pd.Series) -> list[pd.Series]:
    """Return each way in which the column reads as dates."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return [column.dt.to_timestamp()]
    if column.dtype.kind == "M":
        return [column]
    if column.dtype.kind in "biufc" or not column.astype(str).str.fullmatch(_DATE).all():
        return []
    found = []
    for options in {"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            found.append(pd.to_datetime(column.astype(str), utc=True, **options))
    return found


def in_order(frame: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, pd.Index | None]:
    """Return the rows, the oldest first, and their times."""
    index = frame.index.to_flat_index().to_series(frame.index, name=frame.index.name or "index")
    for column in (index, *(own for _, own in frame.items())):
        if len(frame) < 2 or not (readings := _readings(column)):
            continue
        for step in 1, -1:
            for times in readings:
                if times.iloc[::step].is_monotonic_increasing:
                    notes += [f"The rows were reversed, since {column.name!r} falls."] * (step < 0)
                    found = pd.DatetimeIndex(times.iloc[::step], name=str(column.name))
                    return frame.iloc[::step], found.tz_localize(None).as_unit("us")
        times = readings[0]
        against = (times.diff() * (1 if times.iloc[0] <= times.iloc[-1] else -1)).dt.total_seconds()
        raise InputError(
            f"{place(column, np.asarray((against < 0) | times.isna()))} is missing or out of "
            "order, but this model needs the rows in the order of time"
        )
    return frame, None


def check_positive(table: pd.DataFrame, reason: str) -> None:
    for _, column in table.items():
        if (wrong := (column <= 0).to_numpy()).any():
            raise InputError(f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, {reason}")
