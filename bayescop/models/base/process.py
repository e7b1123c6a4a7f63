"""What a model provides whose rows follow each other in time."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.models.base.outlook import Outlook
from bayescop.models.base.request import Request
from bayescop.models.base.specification import Specification
from bayescop.reading.series import in_order
from bayescop.reading.table import check_complete


class Process(Specification):
    over_time, imputes = True, False

    def forecast(self, request: Request, steps: int, count: int) -> np.ndarray:
        """Return continuations of the data, by path, step and variable."""
        return Outlook.of(self, request, steps).paths(count)

    def simulate(self, request: Request, n: int) -> pd.DataFrame:
        """Each is a draw of the next row."""
        return request.table(self.forecast(request, 1, n)[:, 0])

    def log_predictive(self, request: Request, frame: pd.DataFrame, groups: Any) -> np.ndarray:
        if in_order(frame, []).reversed:
            raise InputError("new_data must have its oldest row first")
        table, _ = request.new_rows(frame, groups)
        check_complete(table, "a process needs every value")
        logs = self.log_ahead(request.posterior, request.margins, table.to_numpy())
        return logsumexp(logs, axis=0) - np.log(len(logs))

    @abstractmethod
    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        """Return by draw the log-density of rows that continue the data, each given all before."""


class SingleSeries(Process):
    """Its paths have a row each."""

    simulates_paths = True

    def forecast(self, request: Request, steps: int, count: int) -> np.ndarray:
        return self.continued(request.posterior, request.margins, steps, count, request.rng)[
            ..., None
        ]

    def simulate(self, request: Request, n: int) -> pd.DataFrame:
        if request.scale != "data":
            raise InputError("a series is simulated on the data's scale, and has no groups")
        return pd.DataFrame(self.replicate(request.posterior, request.margins, n, request.rng))

    @abstractmethod
    def replicate(
        self, posterior: xr.Dataset, margins: Margins, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return new series like the fitted one."""

    @abstractmethod
    def continued(
        self,
        posterior: xr.Dataset,
        margins: Margins,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return continuations of the fitted series."""
