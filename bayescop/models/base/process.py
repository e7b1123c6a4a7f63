"""What a model provides whose rows follow each other in time."""

from abc import abstractmethod

import numpy as np
import xarray as xr

from bayescop.margins.empirical import Margins
from bayescop.models.base.specification import Specification


class Process(Specification):
    @abstractmethod
    def log_ahead(self, posterior: xr.Dataset, margins: Margins, values: np.ndarray) -> np.ndarray:
        """Return by draw the log-density of rows that continue the data, each given all before."""


class SingleSeries(Process):
    """Its paths have a row each."""

    @abstractmethod
    def replicate(
        self, posterior: xr.Dataset, margins: Margins, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return new series like the fitted one."""

    @abstractmethod
    def forecast(
        self,
        posterior: xr.Dataset,
        margins: Margins,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return continuations of the fitted series."""
