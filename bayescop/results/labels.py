"""The user's labels for a fitted table: the index of its rows, and its ordered categories."""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.errors import InputError
from bayescop.frames import ordered_levels
from bayescop.reading.table import LEVELS, has_known_index, place

_INDEX = "index_"


def _stored(level: pd.Index, dim: str) -> xr.Variable:
    """Return one level of an index as numbers, times or text, with what restores its type."""
    attrs = {"name": json.dumps(_plain(level.name)), "type": str(level.dtype)}
    if isinstance(level, pd.CategoricalIndex):
        return _stored(pd.Index(np.asarray(level), name=level.name), dim)
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex) and level.freq is not None:
        attrs["frequency"] = level.freqstr
    if isinstance(level, pd.DatetimeIndex) and level.tz is not None:
        try:
            zone = str(pd.DatetimeTZDtype(tz=str(level.tz)).tz)
        except (KeyError, ValueError, TypeError):
            # A zone without a usual name becomes UTC, which keeps the instants.
            zone, attrs["type"] = "UTC", f"datetime64[{level.unit}, UTC]"
        return xr.Variable(dim, level.tz_convert(None), attrs | {"zone": zone})
    if isinstance(level.dtype, np.dtype) and level.dtype.kind in "biufmM":
        return xr.Variable(dim, level.to_numpy(), attrs)
    if level.inferred_type in ("integer", "floating") and not level.hasnans:
        return _stored(pd.Index(level.tolist(), name=level.name), dim)
    if level.inferred_type == "date":
        attrs["type"] = "date"
    return xr.Variable(dim, np.array(list(map(str, level))), attrs)


def _restored(stored: xr.DataArray) -> pd.Index:
    kind, name = stored.attrs["type"], json.loads(stored.attrs["name"])
    level = pd.Index(stored.to_numpy(), name=name)
    if kind == "date":
        return pd.Index(pd.to_datetime(level).date, name=name)
    if "zone" in stored.attrs:
        level = level.tz_localize("UTC").tz_convert(stored.attrs["zone"])
    if kind.startswith(("period", "datetime", "timedelta")):
        level = level.astype(kind)
    if "frequency" in stored.attrs:
        # The name of a calendar with its own holidays does not describe it.
        with suppress(ValueError):
            level.freq = stored.attrs["frequency"]
    return level


def _plain(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if label is None or isinstance(label, int | float | str) else str(label)


@dataclass(frozen=True)
class Labels:
    """Without an `index`, the rows are numbered. The model sees positions among the `levels`."""

    index: pd.Index | None
    levels: Mapping[str, list]

    @classmethod
    def of(cls, table: pd.DataFrame, data: Any) -> Self:
        """`table` was read from the user's `data`."""
        numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
        return cls(
            table.index if has_known_index(data) and not numbered else None,
            table.attrs.get(LEVELS, {}),
        )

    @classmethod
    def from_dataset(cls, observed: xr.Dataset) -> Self:
        count = sum(str(name).startswith(_INDEX) for name in observed.coords)
        parts = [_restored(observed[f"{_INDEX}{k}"]) for k in range(count)]
        index = pd.MultiIndex.from_arrays(parts) if count > 1 else next(iter(parts), None)
        return cls(index, json.loads(observed.attrs.get(LEVELS, "{}")))

    def added_to(self, observed: xr.Dataset) -> xr.Dataset:
        if self.index is not None:
            parts = enumerate(map(self.index.get_level_values, range(self.index.nlevels)))
            observed = observed.assign_coords(
                {f"{_INDEX}{k}": _stored(x, "record") for k, x in parts}
            )
        levels = {name: list(map(_plain, own)) for name, own in self.levels.items()}
        return observed.assign_attrs({LEVELS: json.dumps(levels)}) if levels else observed

    def indexed(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self.index is None else table.set_axis(self.index)

    def _positions(self, name: Hashable, labels: Any) -> np.ndarray:
        """Return -1 for an unknown label. A saved interval is text, so text matches too."""
        levels = self.levels[str(name)]
        places = {str(x): k for k, x in enumerate(levels)} | {x: k for k, x in enumerate(levels)}
        return np.array([places.get(x, places.get(str(x), -1)) for x in labels], dtype=float)

    def encoded(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return new rows with positions in place of categories."""
        frame = frame.copy()
        for label, column in frame.items():
            if str(label) in self.levels:
                places = np.where(column.isna(), np.nan, self._positions(label, column))
                if (unknown := places < 0).any():
                    raise InputError(
                        f"{place(column, unknown)} is {column.iloc[unknown.argmax()]!r}, but the "
                        f"fit's categories are {self.levels[str(label)]}"
                    )
                frame[label] = places
            elif ordered_levels(column) is not None:
                frame[label] = column.astype(object)
        return frame

    def encoded_conditions(self, argument: str, conditions: Any) -> Any:
        if not isinstance(conditions, Mapping | pd.Series):
            return conditions

        def position(label: Hashable, end: Any) -> float | None:
            if end is not None and self._positions(label, [end])[0] < 0:
                raise InputError(
                    f"{argument}[{label!r}] has {end!r}, but the categories are "
                    f"{self.levels[str(label)]}"
                )
            return None if end is None else self._positions(label, [end])[0]

        found = dict(conditions.items())
        for label, value in found.items():
            if str(label) in self.levels:
                ends = value if isinstance(value, tuple | list) else [value, value]
                found[label] = [position(label, end) for end in ends]
        return found

    def category(self, name: Hashable, positions: Any) -> pd.Categorical:
        codes = np.nan_to_num(np.rint(np.asarray(positions, dtype=float)), nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, self.levels[str(name)], ordered=True)

    def decoded_quantiles(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table of `Fit.quantiles` with categories in the rows of their columns."""
        names = table.index.get_level_values("variable").map(str)
        for name in names.intersection(list(self.levels)):
            for column in ("estimate", "lower", "upper"):
                values = table[column].to_numpy(dtype=object, copy=True)
                values[names == name] = list(self.category(name, values[names == name]))
                table[column] = values
        return table

    def decoded(self, table: pd.DataFrame) -> pd.DataFrame:
        """Invert `encoded`, in place."""
        for label in table.columns:
            if str(label) in self.levels:
                table[label] = self.category(label, table[label])
        return table
