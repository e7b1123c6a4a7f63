"""What a user asks of a fit's predictions."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.errors import InputError
from bayescop.margins.design import Design
from bayescop.margins.empirical import Margins
from bayescop.reading.design import read_covariates
from bayescop.reading.groups import read_groups
from bayescop.reading.table import as_table, check_uniform


@dataclass(frozen=True)
class Request:
    """A fit's draws, data and column labels, with the options of `Fit.simulate`."""

    posterior: xr.Dataset
    margins: Margins
    columns: list[Hashable]
    scale: str = "data"
    group: Hashable | None = None
    covariates: Any = None
    rng: np.random.Generator = field(default_factory=np.random.default_rng)

    def __post_init__(self) -> None:
        if self.scale not in ("data", "uniform"):
            raise InputError(f'scale must be "data" or "uniform", not {self.scale!r}')
        if self.group is not None:
            self.margins.group_number(self.group)
        design = self.margins.design
        if self.covariates is not None and (design is None or not design.layout.covariates):
            raise InputError("covariates is for fits that have covariates")

    @property
    def group_number(self) -> int:
        return 0 if self.group is None else self.margins.group_number(self.group)

    @cached_property
    def wanted_rows(self) -> Design | None:
        """The design of the rows that `covariates` describes, if it is given."""
        if self.covariates is None or self.margins.design is None:
            return None
        return read_covariates(self.covariates, self.margins.design.layout)

    @cached_property
    def one_row(self) -> Design | None:
        """The design of the row to which a condition applies, if the fit has a design."""
        if (design := self.margins.design) is None:
            return None
        if not design.layout.covariates:
            return read_covariates({}, design.layout)
        if self.wanted_rows is None or len(self.wanted_rows.rows.values) > 1:
            raise InputError(
                "this fit has covariates, so it needs covariates= with one value for each"
            )
        return self.wanted_rows

    def table(
        self, values: np.ndarray, design: Design | None = None, groups: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Label values by row and variable. The `groups`' numbers default to the fitted rows'."""
        if design is not None:
            labels = {} if design.layout.occasions else {str(x): x for x in self.columns}
            return design.with_values(values).rename(columns=labels).reset_index(drop=True)
        table, margins = pd.DataFrame(values, columns=self.columns, copy=True), self.margins
        if margins.groups is not None:
            groups = margins.group_of_row if groups is None else groups
            table[margins.groups.name] = np.array(margins.group_labels)[groups]
        return table

    def new_rows(self, frame: pd.DataFrame, groups: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the fitted columns of new data, and each row's group by its number."""
        table, margins = as_table(frame, self.columns), self.margins
        if margins.kind == "uniform":
            check_uniform(table)
        if groups is None and margins.groups is not None:
            groups = margins.groups.name
        if groups is None:
            return table, np.zeros(len(table), dtype=int)
        labels = read_groups(frame, groups, len(table))
        return table, np.array([margins.group_number(label) for label in labels])
