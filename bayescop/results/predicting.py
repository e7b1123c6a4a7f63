"""What a fit predicts."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError, check_count
from bayescop.margins.scales import FittedScale, FixedScale, NextScale, Scale
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.process import Process, SingleSeries
from bayescop.models.base.specification import flat, in_group
from bayescop.models.base.table_model import TableModel
from bayescop.models.with_margins.filtered import FilteredModel
from bayescop.models.with_margins.parametric import JointModel
from bayescop.reading.table import new_rows
from bayescop.results import prediction
from bayescop.results.fitted import Fitted, check_probability
from bayescop.results.forecast import Forecast
from bayescop.results.imputation import impute
from bayescop.results.outlook import Outlook
from bayescop.results.scenarios import Scenario


class Predictions(Fitted):
    def _outlook(
        self, steps: int, scale: str, group: Any, covariates: Any, random_seed: Any
    ) -> Outlook:
        model = self._needs(CopulaSpecification, "a condition or a portfolio", "a table's copula")  # type: ignore[type-abstract]
        prediction.check_scale(scale)
        if group is None and self._margins.groups is not None:
            raise InputError("this fit has groups, so a condition needs group= to name one")
        number = 0 if group is None else prediction.group_number(self._margins, group)
        posterior, whole = in_group(self._posterior, number), self._specification
        wanted = prediction.one_row(self._margins, covariates)
        own: Scale = FixedScale(self._margins.within(number), self._columns)
        if isinstance(whole, JointModel) and wanted is not None:
            model = model.at(terms := wanted.rows.terms)
            own = FittedScale(flat(posterior["margin"]), self._columns, whole.margins, terms)
        if isinstance(whole, FilteredModel):
            history = self._margins.values
            own = NextScale(flat(posterior["margin"]), self._columns, whole.filters, history)
        own = own if scale == "data" else FixedScale(None, self._columns)
        rng = np.random.default_rng(random_seed)
        return Outlook(*model.ahead(posterior, steps, rng), own, len(self._columns), rng)

    def _conditions(self, argument: str, conditions: Any, scale: str) -> Any:
        if scale == "data" and self._labels.levels:
            return self._labels.encoded_conditions(argument, conditions)
        return conditions

    def _scenario(self, outlook: Outlook, given: Any, scale: str) -> Scenario:
        given = self._conditions("given", given, scale)
        posterior, rng = outlook.posteriors[0], outlook.rng
        return Scenario(outlook.model, posterior, outlook.scale, self._columns, given, rng)

    @property
    def _copula(self) -> CopulaSpecification:
        assert isinstance(self._specification, CopulaSpecification)
        return self._specification

    def simulate(
        self,
        n: int,
        given: Mapping[Hashable, Any] | None = None,
        *,
        scale: str = "data",
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return `n` rows from the posterior predictive distribution.

        With dynamics, or GARCH or MEM margins, each is a draw of the next row. For a convolution
        process or a Markov chain, each is a replicate of the whole series.

        Parameters
        ----------
        n : int
        given : dict, optional
            For any columns, a value or a range ``(lower, upper)`` with None for an open end, on
            the chosen `scale`. Posterior draws are weighted by how likely they make this. The rows
            are resampled, and the result's ``attrs["ess"]`` is their effective number.
        scale : {"data", "uniform"}
            Unless the margins are parametric, the data's scale comes from empirical quantiles, so
            it stays within the observed range.
        group : optional
            For a fit with groups, the one to draw from. By default they mix as in the data.
        covariates : dict or DataFrame, optional
            For a fit with covariates: their values, or a table whose rows are taken in turn. By
            default they are resampled from the data. A condition needs one row. With clusters,
            `n` counts those.
        random_seed : int or Generator, optional
        """
        check_count("n", n)
        prediction.check_scale(scale)
        rows = self._simulated(
            n, given, scale, group, covariates, np.random.default_rng(random_seed)
        )
        if (
            scale == "data"
            and isinstance(self._specification, SingleSeries)
            and self._labels.levels
        ):
            return rows.apply(lambda step: self._labels.category(self._columns[0], step))
        return self._labels.decoded(rows) if scale == "data" else rows

    def _simulated(
        self, n: int, given: Any, scale: str, group: Any, covariates: Any, rng: np.random.Generator
    ) -> pd.DataFrame:
        number = 0 if group is None else prediction.group_number(self._margins, group)
        if given is not None:
            outlook = self._outlook(1, scale, group, covariates, rng)
            values, ess = self._scenario(outlook, given, scale).simulate(n)
            if (wanted := prediction.one_row(self._margins, covariates)) is None:
                table = prediction.labelled(
                    self._margins, values, self._columns, np.full(n, number)
                )
            else:
                table = self._table(wanted.repeated(np.zeros(n, dtype=int)), values)
            table.attrs["ess"] = ess
            return table
        wanted = prediction.wanted_rows(self._margins, covariates) or self._margins.design
        if isinstance(model := self._specification, JointModel) and wanted is not None:
            count = len(wanted.rows.values)
            rows = rng.integers(count, size=n) if covariates is None else np.arange(n) % count
            design = wanted.repeated(rows)
            values = prediction.simulate_jointly(model, self._posterior, design, scale, rng)
            return self._table(design, values)
        if isinstance(model, TableModel):
            if scale != "data":
                raise InputError(f"a {model.title} is simulated on the data's scale")
            values = model.simulate(self._posterior, self._margins.values, n, rng)
            return pd.DataFrame(values, columns=self._columns)
        if isinstance(self._specification, SingleSeries):
            if scale != "data" or group is not None:
                raise InputError("a series is simulated on the data's scale, and has no groups")
            return pd.DataFrame(
                self._specification.replicate(self._posterior, self._margins, n, rng)
            )
        if isinstance(self._specification, Process):
            values = self._outlook(1, scale, group, covariates, rng).paths(n)[:, 0]
            return pd.DataFrame(values, columns=self._columns)
        return prediction.simulate(
            self._copula, self._posterior, self._margins, self._columns, n, scale, group, rng
        )

    def quantiles(
        self,
        q: float | Sequence[float] = (0.05, 0.5, 0.95),
        given: Mapping[Hashable, Any] | None = None,
        *,
        prob: float = 0.9,
        scale: str = "data",
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return each column's quantiles at the levels `q`, under conditions as in `simulate`.

        `estimate` is the quantile of the posterior predictive distribution. `lower` and `upper`
        bound a credible interval of probability `prob` for the uncertainty about the copula, and
        about the margins if they are parametric. `ess` is the effective number of rows per draw.
        """
        check_probability("q", q)
        check_probability("prob", prob)
        levels = np.ravel(q).tolist()
        outlook = self._outlook(1, scale, group, covariates, random_seed)
        table = self._scenario(outlook, given, scale).quantiles(levels, prob)
        return self._labels.decoded_quantiles(table) if scale == "data" else table

    def probability(
        self,
        event: Mapping[Hashable, Any],
        given: Mapping[Hashable, Any] | None = None,
        *,
        prob: float = 0.9,
        scale: str = "data",
        group: Hashable | None = None,
        covariates: Any = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return the probability that all columns of `event` lie in their ranges.

        Ranges and conditions are as in `simulate`, and the result's entries as in `quantiles`.
        The event is simulated directly, and so is its complement if that is the rarer one. The
        rarer of the two has a Monte Carlo error below 1% of its size, or else there is a warning.
        """
        check_probability("prob", prob)
        outlook = self._outlook(1, scale, group, covariates, random_seed)
        event = self._conditions("event", event, scale)
        return self._scenario(outlook, given, scale).probability(event, prob)

    def forecast(
        self, steps: int, *, paths: int = 4000, random_seed: int | np.random.Generator | None = None
    ) -> Forecast:
        """Simulate the next `steps` rows from the posterior predictive distribution."""
        if not isinstance(model := self._specification, Process):
            raise InputError(f"forecast is for a process over time, and this is a {model.title}")
        if self._labels.levels:
            raise InputError("forecast needs numbers, and this fit has ordered categories")
        check_count("steps", steps)
        check_count("paths", paths)
        rng = np.random.default_rng(random_seed)
        if isinstance(model, SingleSeries):
            drawn = model.forecast(self._posterior, self._margins, steps, paths, rng)[..., None]
        else:
            drawn = self._outlook(steps, "data", None, None, rng).paths(paths)
        if len(self._columns) == 1:
            return Forecast(self.data.iloc[:, 0], drawn[..., 0])
        return Forecast(self.data, drawn)

    def log_predictive(self, new_data: Any, *, groups: Any = None) -> np.ndarray:
        """Return the copula's log posterior-predictive density for each row.

        The rows are on the fitted data's scale; unless the margins are uniform, they pass through
        its empirical cdfs. A table, a file, a dict or one pandas row is matched by name, and an
        array by position. The result is an array in the order of the rows.
        A fit with groups reads them from the column that `data` has, or from `groups`.

        With parametric margins this is the density of the values, and with clusters there is one
        per cluster. Missing cells are integrated out.

        For a model over time, the rows continue the data. Each density is given all before it,
        averaged over the fitted posterior.
        """
        design = self._margins.design
        frame = new_rows(new_data, self._columns if design is None else design.layout.outcomes)
        frame = self._labels.encoded(frame)
        if isinstance(model := self._specification, JointModel) and design is not None:
            if groups is not None:
                raise InputError("groups is for fits that have groups")
            return prediction.log_predictive_jointly(model, self._posterior, design, frame)
        if isinstance(groups, pd.Series) and not isinstance(new_data, pd.DataFrame):
            groups = groups.to_numpy()
        return prediction.log_predictive(
            model, self._posterior, self._margins, self._columns, frame, groups
        )

    def impute(
        self,
        n: int | None = None,
        *,
        censored: bool = False,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return `data` with each missing cell filled in, given the rest of its row.

        Parameters
        ----------
        n : int, optional
            By default a cell gets its posterior-predictive median. With `n`, there are that many
            tables of random draws, indexed by imputation and then as the data. Use these for any
            analysis that needs the uncertainty about the missing values.
        censored : bool
            Whether censored values are replaced too, by values beyond their limits.
        random_seed : int or Generator, optional
        """
        if isinstance(self._specification, Process | TableModel):
            raise InputError(
                f"impute is for a table's copula, and this is a {self._specification.title}"
            )
        check_count("n", 1 if n is None else n)
        margins, rng = self._margins, np.random.default_rng(random_seed)
        unknown, design = np.isnan(margins.values), margins.design
        if censored and design is not None:
            unknown |= design.rows.flags != 0
        tables = [
            prediction.labelled(margins, x, self._columns)
            if design is None
            else self._table(design, x)
            for x in impute(self._specification, self._posterior, margins, unknown, n, rng)
        ]
        tables = [self._labels.indexed(self._labels.decoded(table)) for table in tables]
        if n is None:
            return tables[0]
        inner = [name or "row" for name in tables[0].index.names]
        return pd.concat(dict(enumerate(tables)), names=["imputation", *inner])
