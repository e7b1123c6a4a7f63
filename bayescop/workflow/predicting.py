"""What a fit predicts."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError, check_count
from bayescop.inference.copula_specification import CopulaSpecification
from bayescop.inference.joint_model import JointModel
from bayescop.inference.series_model import SeriesModel
from bayescop.inference.specification import flat, in_group
from bayescop.workflow import prediction
from bayescop.workflow.fitted import Fitted, check_probability
from bayescop.workflow.forecast import Forecast
from bayescop.workflow.imputation import impute
from bayescop.workflow.scales import FittedScale, FixedScale, Scale
from bayescop.workflow.scenarios import Scenario

_IMPUTATIONS = ["imputation", "row"]


class Predictions(Fitted):
    def _scenario(
        self, given: Any, scale: str, group: Any, covariates: Any, random_seed: Any
    ) -> Scenario:
        model = self._needs(CopulaSpecification, "a condition", "a table")  # type: ignore[type-abstract]
        prediction.check_scale(scale)
        if group is None and self._margins.groups is not None:
            raise InputError("this fit has groups, so a condition needs group= to name one")
        number = 0 if group is None else prediction.group_number(self._margins, group)
        posterior, wanted = (
            in_group(self._posterior, number),
            prediction.one_row(self._margins, covariates),
        )
        margins = self._margins.within(number) if scale == "data" else None
        own: Scale = FixedScale(margins, self._columns)
        if isinstance(joint := self._specification, JointModel) and wanted is not None:
            model = model.at(terms := wanted.rows.terms)
            if scale == "data":
                own = FittedScale(joint.margins, flat(posterior["margin"]), terms, self._columns)
        rng = np.random.default_rng(random_seed)
        return Scenario(model, posterior, own, self._columns, given, rng)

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

        For a series, each row is a replicate of the whole series from its start.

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
        rng = np.random.default_rng(random_seed)
        number = 0 if group is None else prediction.group_number(self._margins, group)
        if given is not None:
            values, ess = self._scenario(given, scale, group, covariates, rng).simulate(n)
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
        if isinstance(self._specification, SeriesModel):
            if scale != "data" or group is not None:
                raise InputError("a series is simulated on the data's scale, and has no groups")
            return pd.DataFrame(
                self._specification.replicate(self._posterior, self._margins, n, rng)
            )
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
        bound a credible interval of probability `prob` for the doubt about the copula, and about
        the margins if they are parametric. `ess` is the effective number of rows per draw.
        """
        check_probability("q", q)
        check_probability("prob", prob)
        levels = np.ravel(q).tolist()
        return self._scenario(given, scale, group, covariates, random_seed).quantiles(levels, prob)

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
        Only the event itself is simulated, so a rare one is as precise as a common one.
        """
        check_probability("prob", prob)
        return self._scenario(given, scale, group, covariates, random_seed).probability(event, prob)

    def forecast(
        self, steps: int, *, paths: int = 4000, random_seed: int | np.random.Generator | None = None
    ) -> Forecast:
        """Simulate a series' next `steps` values from the posterior predictive distribution."""
        model = self._needs(SeriesModel, "forecast", 'copula="convolution_ar"')
        check_count("steps", steps)
        check_count("paths", paths)
        rng = np.random.default_rng(random_seed)
        drawn = model.forecast(self._posterior, self._margins, steps, paths, rng)
        return Forecast(self.data.iloc[:, 0], drawn)

    def log_predictive(self, new_data: Any, *, groups: Any = None) -> np.ndarray:
        """Return the copula's log posterior-predictive density for each row.

        The rows are on the fitted data's scale; unless the margins are uniform, they pass through
        its empirical cdfs. A DataFrame or file is matched by column name, an array by position.
        A fit with groups reads them from the column that `data` has, or from `groups`.

        With parametric margins this is the density of the values, and with clusters there is one
        per cluster. Missing cells are integrated out.

        For a series, the rows continue it. Each density is that of a value given all before it,
        averaged over the fitted posterior.
        """
        if isinstance(model := self._specification, JointModel) and self._margins.design:
            if groups is not None:
                raise InputError("groups is for fits that have groups")
            design = self._margins.design
            return prediction.log_predictive_jointly(model, self._posterior, design, new_data)
        return prediction.log_predictive(
            self._specification, self._posterior, self._margins, self._columns, new_data, groups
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
            tables of random draws, under an index with the levels imputation and row. Use these
            for any analysis that needs the doubt about the missing values.
        censored : bool
            Whether censored values are replaced too, by values beyond their limits.
        random_seed : int or Generator, optional
        """
        self._needs(CopulaSpecification, "impute", "a table")  # type: ignore[type-abstract]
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
        return tables[0] if n is None else pd.concat(dict(enumerate(tables)), names=_IMPUTATIONS)
