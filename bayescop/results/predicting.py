"""What a fit predicts."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError, check_count, check_probability
from bayescop.models.base.outlook import Outlook
from bayescop.models.base.process import Process
from bayescop.models.base.request import Request
from bayescop.reading.table import new_rows
from bayescop.results import offers
from bayescop.results.cases import Cases, without
from bayescop.results.fitted import Fitted
from bayescop.results.forecast import Forecast
from bayescop.results.imputation import impute
from bayescop.results.offers import needs
from bayescop.results.scenarios import Scenario


class Predictions(Fitted):
    def _outlook(
        self, steps: int, scale: str, group: Any, covariates: Any, random_seed: Any
    ) -> Outlook:
        request = self._request(scale, group, covariates, random_seed)
        return Outlook.of(self._specification, request, steps)

    def _conditions(self, argument: str, conditions: Any, scale: str) -> Any:
        if scale == "data" and self._labels.levels:
            return self._labels.encoded_conditions(argument, conditions)
        return conditions

    def _scenario(self, outlook: Outlook, given: Any, scale: str) -> Scenario:
        given = self._conditions("given", given, scale)
        posterior, rng = outlook.posteriors[0], outlook.rng
        return Scenario(outlook.model, posterior, outlook.scale, self._columns, given, rng)

    def simulate(
        self,
        n: int,
        given: Mapping[Hashable, Any] | pd.DataFrame | None = None,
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
        given : dict or DataFrame, optional
            For any columns, a value or a range ``(lower, upper)`` with None for an open end, on
            the chosen `scale`. Posterior draws are weighted by how likely they make this. The rows
            are resampled, and the result's ``attrs["ess"]`` is their effective number.
            A table has values, with missing cells for none, and any covariates or groups. Each
            of its rows then gets `n` rows, under an index of its own label and ``draw``.
        scale : {"data", "uniform"}
            Without parametric margins or `pareto_tails`, the data's scale stays within the
            observed range.
        group : optional
            For a fit with groups, the one to draw from. By default they mix as in the data.
        covariates : dict or DataFrame, optional
            For a fit with covariates: their values, or a table whose rows are taken in turn. By
            default they are resampled from the data. A condition needs one row. With clusters,
            `n` counts those.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.simulate(1000, given={"gdp": (None, 0)})
        """
        check_count("n", n)
        model, request = self._specification, self._request(scale, group, covariates, random_seed)
        if isinstance(given, pd.DataFrame):
            return self._for_each_row(request, n, given)
        rows = model.simulate(request, n) if given is None else self._given(request, n, given)
        if scale != "data":
            return rows
        if model.simulates_paths and self._labels.levels:
            return rows.apply(lambda step: self._labels.category(self._columns[0], step))
        return self._labels.decoded(rows)

    def _given(self, request: Request, n: int, given: Any) -> pd.DataFrame:
        offers.COPULA.check("a condition", self._specification, len(self._columns))
        outlook = Outlook.of(self._specification, request, 1)
        values, ess = self._scenario(outlook, given, request.scale).simulate(n)
        design = request.one_row and request.one_row.repeated(np.zeros(n, dtype=int))
        table = request.table(values, design, np.full(n, request.group_number))
        table.attrs["ess"] = ess
        return table

    def _for_each_row(self, request: Request, n: int, given: pd.DataFrame) -> pd.DataFrame:
        offers.CONDITIONAL_ROWS.check("a table of conditions", self._specification, 2)
        on_data = request.scale == "data"
        cases = Cases.of_conditions(request, self._labels.encoded(given) if on_data else given)
        values, ess = cases.simulate(self._specification, n)
        table = cases.labelled(values, n)
        table.attrs["ess"] = ess
        return self._labels.decoded(table) if on_data else table

    @needs(offers.CONDITIONAL_ROWS)
    def predict(
        self,
        new_data: Any,
        target: Hashable,
        q: float | Sequence[float] = (0.05, 0.5, 0.95),
        *,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return a column's predictive mean and quantiles for each row, given its other columns.

        Parameters
        ----------
        new_data : DataFrame, array, dict or path
            Rows with the fit's other columns, and with its covariates or groups if it has any.
            Cells may be missing. The `target` need not be there, and its values are not used.
        target : column label
        q : float or sequence of float
            The levels of the quantiles.
        random_seed : int or Generator, optional

        Returns
        -------
        DataFrame
            With the index of `new_data`, the column ``mean``, and one for each level. The spread
            includes the uncertainty about the copula and the margins. Ordered categories have no
            mean. ``attrs["ess"]`` is the least effective number of simulated values for a row.

        Examples
        --------
        >>> fit.predict(new_rows, "gdp", q=[0.05, 0.95])
        """
        check_probability("q", q)
        if str(target) not in self._names:
            raise InputError(f"target {target!r} is none of the fit's columns {self._columns}")
        j, levels = self._names.index(str(target)), np.ravel(q).tolist()
        request, frame = self._request(seed=random_seed), without(new_data, self._columns, j)
        cases = Cases.of(request, self._labels.encoded(frame))
        found, ess = cases.summaries(self._specification, j, levels)
        table = pd.DataFrame(found, frame.index, ["mean", *levels])
        if str(target) in self._labels.levels:
            table = table[levels].apply(lambda own: self._labels.category(target, own))
        table.attrs["ess"] = ess
        return table

    @needs(offers.COPULA)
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
        bound a credible interval of probability `prob` for the uncertainty about the copula and
        the margins. `ess` is the effective number of rows per draw.

        Parameters
        ----------
        q : float or sequence of float
        given : dict, optional
            A value or a range for each column that is known.
        prob : float
            The probability of the credible intervals.
        scale : {"data", "uniform"}
            The scale of values and ranges.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.quantiles([0.05, 0.5], given={"gdp": (None, 0)})
        """
        check_probability("q", q)
        check_probability("prob", prob)
        levels = np.ravel(q).tolist()
        outlook = self._outlook(1, scale, group, covariates, random_seed)
        table = self._scenario(outlook, given, scale).quantiles(levels, prob)
        return self._labels.decoded_quantiles(table) if scale == "data" else table

    @needs(offers.COPULA)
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

        Parameters
        ----------
        event : dict
            A range ``(lower, upper)`` by column, with None for an open end.
        given : dict, optional
            A value or a range for each column that is known.
        prob : float
            The probability of the credible intervals.
        scale : {"data", "uniform"}
            The scale of values and ranges.
        group : optional
            For a fit with groups, the one that is meant.
        covariates : dict or DataFrame, optional
            For a fit with covariates, one row of their values.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.probability({"gdp": (None, 0), "investment": (None, -5)})
        """
        check_probability("prob", prob)
        outlook = self._outlook(1, scale, group, covariates, random_seed)
        event = self._conditions("event", event, scale)
        return self._scenario(outlook, given, scale).probability(event, prob)

    @needs(offers.OVER_TIME)
    def forecast(
        self, steps: int, *, paths: int = 4000, random_seed: int | np.random.Generator | None = None
    ) -> Forecast:
        """Simulate the next `steps` rows from the posterior predictive distribution.

        Parameters
        ----------
        steps : int
        paths : int
            The number of simulated futures.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> bc.fit(returns, "studentt", margins="garch").forecast(10).plot()
        """
        if self._labels.levels:
            raise InputError("forecast needs numbers, and this fit has ordered categories")
        check_count("steps", steps)
        check_count("paths", paths)
        drawn = self._part(Process).forecast(self._request(seed=random_seed), steps, paths)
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

        Parameters
        ----------
        new_data : DataFrame, dict, array or path
        groups : sequence, optional
            A label for each new row.

        Examples
        --------
        >>> bc.fit(data[:150]).log_predictive(data[150:]).mean()
        """
        design = self._margins.design
        frame = new_rows(new_data, self._columns if design is None else design.layout.outcomes)
        frame = self._labels.encoded(frame)
        if isinstance(groups, pd.Series) and not isinstance(new_data, pd.DataFrame):
            groups = groups.to_numpy()
        return self._specification.log_predictive(self._request(), frame, groups)

    @needs(offers.INDEPENDENT_ROWS)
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

        Examples
        --------
        >>> fit.impute(n=5)
        """
        check_count("n", 1 if n is None else n)
        margins, request = self._margins, self._request(seed=random_seed)
        unknown, design = np.isnan(margins.values), margins.design
        if censored and design is not None:
            unknown |= design.rows.flags != 0
        drawn = impute(self._specification, self._posterior, margins, unknown, n, request.rng)
        tables = [request.table(values, design) for values in drawn]
        tables = [self._labels.indexed(self._labels.decoded(table)) for table in tables]
        if n is None:
            return tables[0]
        inner = [name or "row" for name in tables[0].index.names]
        return pd.concat(dict(enumerate(tables)), names=["imputation", *inner])
