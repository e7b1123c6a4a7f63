"""A table with parametric margins: its outcomes, and the columns that describe them.

The user's table has *records*. Without clusters each is a row of the model. With clusters, a row
holds a cluster's records side by side, by *occasion*, and variable ``i * occasions + t`` is outcome
i at occasion t.
"""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr


def occasion_label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


class Rows(NamedTuple):
    """By row and variable, the values and their censoring flags; by row and occasion, the terms."""

    values: np.ndarray
    flags: np.ndarray
    terms: np.ndarray

    def take(self, rows: Any) -> "Rows":
        return Rows(*(x[rows] for x in self))


@dataclass(frozen=True)
class Layout:
    """The part that each column plays. A covariate lists its levels if it is text."""

    outcomes: list[str]
    covariates: dict[str, list[str]]
    exposures: list[str]
    flags: dict[str, str]
    clusters: str | None
    within: str | None
    occasions: list[str]

    @property
    def width(self) -> int:
        return len(self.occasions) or 1

    @property
    def variables(self) -> list[str]:
        return [f"{y}[{t}]" for y in self.outcomes for t in self.occasions] or self.outcomes

    @property
    def terms(self) -> list[tuple[str, str | None]]:
        """Each term's covariate, and the level that it marks. The first level has no term."""
        each = self.covariates.items()
        return [(name, level) for name, levels in each for level in [*levels[1:]] or [None]]  # type: ignore[list-item]

    @property
    def term_labels(self) -> list[str]:
        return [name if level is None else f"{name}={level}" for name, level in self.terms]


@dataclass(frozen=True)
class Design:
    """`records` holds the layout's columns, as floats or as text."""

    layout: Layout
    records: pd.DataFrame

    @classmethod
    def from_dataset(cls, observed: xr.Dataset) -> Self:
        stored = (
            x
            for name, x in (*observed.items(), *observed.coords.items())
            if str(name).startswith("column_")
        )
        ordered = sorted(stored, key=lambda x: int(str(x.name).removeprefix("column_")))
        records = pd.DataFrame({x.attrs["column"]: x.to_numpy() for x in ordered})
        return cls(Layout(**json.loads(observed.attrs["layout"])), records)

    def added_to(self, observed: xr.Dataset) -> xr.Dataset:
        stored = {
            f"column_{k}": ("record", np.array(column.tolist()), {"column": name})
            for k, (name, column) in enumerate(self.records.items())
        }
        return observed.assign_coords(stored).assign_attrs(layout=json.dumps(asdict(self.layout)))

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each record's row and occasion."""
        layout, records = self.layout, self.records
        if layout.clusters is None:
            return np.arange(len(records)), np.zeros(len(records), dtype=int)
        rows = records[layout.clusters].factorize()[0]
        if layout.within is None:
            return rows, records.groupby(rows).cumcount().to_numpy()
        labels = records[layout.within].map(occasion_label)
        return rows, pd.Index(layout.occasions).get_indexer(labels)

    def _spread(self, columns: list, absent: float) -> np.ndarray:
        table = np.full((self.places[0].max() + 1, self.layout.width, len(columns)), absent)
        table[self.places] = np.array(columns, dtype=float).reshape(-1, len(self.records)).T
        return table

    @cached_property
    def rows(self) -> Rows:
        """An occasion that a cluster lacks has missing values, and the terms' means."""
        layout, records = self.layout, self.records
        values = self._spread([records[name] for name in layout.outcomes], np.nan)
        flags = [records.get(layout.flags.get(y), np.zeros(len(records))) for y in layout.outcomes]
        terms = self._spread(
            [records[x] if level is None else records[x] == level for x, level in layout.terms],
            np.nan,
        )
        # A cluster's mean over all occasions is then its mean over those that it has.
        terms = np.where(np.isnan(terms), np.nanmean(terms, axis=1, keepdims=True), terms)
        wide = (x.swapaxes(1, 2).reshape(len(x), -1) for x in (values, self._spread(flags, 0.0)))
        return Rows(*wide, terms)  # type: ignore[call-arg]

    def with_values(self, values: np.ndarray) -> pd.DataFrame:
        """Return the records, with their outcomes from a table by row and variable."""
        rows, occasions = self.places
        by_outcome = values.reshape(len(values), -1, self.layout.width)[rows, :, occasions]
        records = self.records.copy()
        records[self.layout.outcomes] = by_outcome
        return records

    def repeated(self, chosen: np.ndarray) -> "Design":
        """Return the design of these rows, without censoring. Clusters are numbered anew."""
        rows, occasions = self.places
        sources = np.full((rows.max() + 1, self.layout.width), -1)
        sources[rows, occasions] = np.arange(len(rows))
        present = sources[chosen] >= 0
        records = self.records.iloc[sources[chosen][present]].reset_index(drop=True)
        if self.layout.clusters is not None:
            records[self.layout.clusters] = np.nonzero(present)[0]
        flags = set(self.layout.flags.values()) - set(self.layout.covariates)
        return Design(self.layout, records.drop(columns=list(flags), errors="ignore"))
