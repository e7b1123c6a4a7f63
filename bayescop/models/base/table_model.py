"""A model of the values in independent rows, whose margins follow from its parameters."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor.random.type import random_generator_type
from scipy.special import logsumexp

from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import Start, draw_count, per_draw
from bayescop.mcmc.from_modes import joint_sampler
from bayescop.mcmc.nuts import copula_nuts
from bayescop.models.base.declarations import Parameters, Values
from bayescop.models.base.parametrised import Parametrised
from bayescop.models.base.request import Request
from bayescop.numerics.special.logs import Tensor
from bayescop.reading.table import check_complete, place

_DIMS = "row", "outcome"


@dataclass(frozen=True, kw_only=True)
class TableModel(Parametrised):
    """The table's first `d` columns are the outcomes, and any others describe the rows."""

    observed, has_mode = "y", True

    @abstractmethod
    def rows(self, new: Parameters, table: Tensor) -> Tensor:
        """Return the ``.dist()`` of the outcomes in these rows."""

    @abstractmethod
    def outcomes(self, table: Any) -> Any:
        """Return the values of that ``.dist()``."""

    @abstractmethod
    def faults(self, table: np.ndarray) -> Iterator[tuple[int, np.ndarray, str]]:
        """Yield columns, each with its rows that break a rule, and the rule."""

    @abstractmethod
    def new_rows(
        self, posterior: xr.Dataset, table: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return new rows of the table."""

    @abstractmethod
    def replicates(
        self, posterior: xr.Dataset, table: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the table, and then so many that were observed like it."""

    @abstractmethod
    def statistics(self, tables: np.ndarray) -> Iterator[tuple[str, Sequence[str], Any]]:
        """Yield each one's name, its labels, and its values by table."""

    def check_rows(self, table: pd.DataFrame) -> None:
        check_complete(table, f"a {self.title} needs every value")
        for j, wrong, rule in self.faults(table.to_numpy()):
            if wrong.any():
                column = table.iloc[:, j]
                raise InputError(
                    f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, but {rule}"
                )

    def shown(self, tables: np.ndarray) -> dict[str, np.ndarray]:
        """Return the series to draw, each by table and row."""
        return {name: tables[..., j] for j, name in enumerate(self.names)}

    def declare(self, new: Parameters) -> Tensor:
        return self.rows(new, pt.dmatrix())

    def build(self, margins: Margins) -> None:
        dist = self.rows(Parameters(self.names, self.register()), pt.constant(margins.values))
        model, values = pm.modelcontext(None), self.outcomes(margins.values)
        if values.ndim > 1:
            model.add_coord("outcome", self.names)
        model.register_rv(dist, self.observed, observed=values, dims=_DIMS[: values.ndim])

    def observed_part(self, data: xr.DataArray) -> xr.DataArray:
        values = data.isel(variable=slice(self.d)).rename(variable="outcome")
        return values if self.d > 1 else values.isel(outcome=0, drop=True).astype("int64")

    def predictive(
        self, posterior: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        tables = np.tile(margins.values, (draw_count(posterior), 1, 1))
        outcomes = self.map("sample", posterior, slice(None), tables, rng.spawn(len(tables)))
        return {"data": self.with_outcomes(tables, np.reshape(outcomes, (*tables.shape[:2], -1)))}

    def with_outcomes(self, tables: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        return np.concatenate([outcomes, tables[..., self.d :]], axis=-1)

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        starts, rows = self.likeliest_starts(margins, chains, rng), len(margins.values)
        return joint_sampler(self, model, starts, rows, {}, rng, **nuts)

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        return [copula_nuts(model, point, **nuts)]

    def graph(self, method: str, values: Values) -> tuple[list[Tensor], Any]:
        node = self.rows(Parameters(self.names, values), table := pt.dmatrix()).owner
        op, params = node.op, node.op.dist_params(node)
        if method == "log_p":
            return [table], op.log_p(self.outcomes(table), *params)
        rng = random_generator_type()
        params = params if method == "sample" else params[:1]
        return [table, rng], getattr(op, method)(rng, (table.shape[0],), *params)[1]

    def log_rows(self, posterior: xr.Dataset, table: np.ndarray) -> np.ndarray:
        """Return the log-likelihood by draw and row."""
        return np.array(self.map("log_p", posterior, slice(None), per_draw(posterior, table)))

    def simulate(self, request: Request, n: int) -> pd.DataFrame:
        if request.scale != "data":
            raise InputError(f"a {self.title} is simulated on the data's scale")
        return request.table(
            self.new_rows(request.posterior, request.margins.values, n, request.rng)
        )

    def log_predictive(self, request: Request, frame: pd.DataFrame, groups: Any) -> np.ndarray:
        table, _ = request.new_rows(frame, groups)
        self.check_rows(table.set_axis(request.columns, axis=1))
        logs = self.log_rows(request.posterior, table.to_numpy())
        return logsumexp(logs, axis=0) - np.log(len(logs))

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        return self.log_rows(posterior, margins.values)

    def drawn(
        self,
        posterior: xr.Dataset,
        tables: np.ndarray,
        rng: np.random.Generator,
        method: str = "sample",
    ) -> np.ndarray:
        """Return the outcomes for each of these tables, under its own posterior draw."""
        draws = np.resize(rng.permutation(draw_count(posterior)), len(tables))
        return np.array(
            self.map(method, posterior, draws, map(np.array, tables), rng.spawn(len(tables)))
        )

    def drawn_rows(
        self,
        posterior: xr.Dataset,
        rows: np.ndarray,
        rng: np.random.Generator,
        method: str = "sample",
    ) -> np.ndarray:
        """Return the outcomes of these rows, where successive ones get different draws."""
        count = min(draw_count(posterior), len(rows))
        filled = np.resize(rows, (-(-len(rows) // count), count, rows.shape[1]))
        found = self.drawn(posterior, filled.swapaxes(0, 1), rng, method).swapaxes(0, 1)
        return found.reshape(-1, *found.shape[2:])[: len(rows)]
