"""The result of a fit."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop import compat
from bayescop.archimedean.tree import Tree, relabelled
from bayescop.errors import InputError
from bayescop.inference import storage
from bayescop.inference.copula_specification import CopulaSpecification
from bayescop.inference.design import Design
from bayescop.inference.diagnostics import Convergence, assess
from bayescop.inference.hac_model import HACModel
from bayescop.inference.joint_model import JointModel
from bayescop.inference.margins import Margins
from bayescop.inference.path_checks import REPLICATES, compare_paths
from bayescop.inference.pooled_model import POPULATION, PooledModel
from bayescop.inference.sampling import build_model, total_log_likelihood
from bayescop.inference.series_model import SeriesModel
from bayescop.inference.specification import Specification, flat, in_group
from bayescop.inference.vine_base import VineSpecification
from bayescop.reporting.dendrogram import plot_dendrogram
from bayescop.reporting.findings import Findings
from bayescop.reporting.page import write_report
from bayescop.reporting.vine_plots import plot_tree
from bayescop.vines.structure import VineStructure
from bayescop.workflow import prediction
from bayescop.workflow.forecast import Forecast
from bayescop.workflow.imputation import impute
from bayescop.workflow.scales import FittedScale, FixedScale, Scale
from bayescop.workflow.scenarios import Scenario

_Kind = TypeVar("_Kind")
_IMPUTATIONS = ["imputation", "row"]


def _check_probability(name: str, value: Any) -> None:
    values = np.asarray(value)
    if values.dtype.kind != "f" or not values.size or not np.all((values > 0) & (values < 1)):
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")


class Fit:
    """A fitted model, from `fit` or `load`.

    Attributes
    ----------
    idata : InferenceData or DataTree
        For ArviZ: ``posterior``, ``sample_stats``, ``log_likelihood`` and ``observed_data``.
    """

    def __init__(
        self,
        idata: Any,
        specification: Specification,
        margins: str,
        columns: list[Hashable],
        model: Callable[[], pm.Model] | None = None,
    ) -> None:
        self.idata = idata
        self._specification, self._columns, self._model = specification, columns, model
        self._margins = Margins.from_dataset(margins, self._group("observed_data"))

    def _group(self, name: str) -> xr.Dataset:
        return compat.groups(self.idata)[name]

    @property
    def _posterior(self) -> xr.Dataset:
        return self._group("posterior")

    def _needs(self, kind: type[_Kind], feature: str, fits: str) -> _Kind:
        """Return the model, which must be of this kind."""
        model = self._specification
        if isinstance(model, JointModel) and kind is not JointModel:
            model = model.copula
        if isinstance(model, PooledModel) and kind is HACModel:
            model = model.shared
        if not isinstance(model, kind):
            raise InputError(f"{feature} is for fits of {fits}, and this is a {model.title}")
        return model

    def _vine(self, feature: str) -> VineSpecification:
        return self._needs(VineSpecification, feature, 'copula="vine"')  # type: ignore[type-abstract]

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

    def _table(self, design: Design, values: np.ndarray) -> pd.DataFrame:
        labels = {} if design.layout.occasions else {str(label): label for label in self._columns}
        return design.with_values(values).rename(columns=labels).reset_index(drop=True)

    @property
    def _copula(self) -> CopulaSpecification:
        assert isinstance(self._specification, CopulaSpecification)
        return self._specification

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model. Its copula is ``u``; a series, or a copula with its margins, is ``y``."""
        if self._model is not None:
            return self._model()
        return build_model(self._specification, self._margins, list(map(str, self._columns)))

    @property
    def approximation(self) -> str | None:
        """How the draws differ from the exact posterior, in words; None if they do not."""
        return self._specification.approximation

    @property
    def data(self) -> pd.DataFrame:
        """The fitted table."""
        if (design := self._margins.design) is not None:
            return self._table(design, self._margins.values)
        return prediction.labelled(self._margins, self._margins.values, self._columns)

    @property
    def structure(self) -> VineStructure:
        """A vine's trees: the most probable, if they were sampled. Variables number the columns."""
        return self._vine("structure").likeliest_structure(self._posterior)

    @property
    def tree(self) -> Tree:
        """A nested copula's tree, by column name.

        Where it was sampled, this is the tree of the clusters that are likelier than not.
        """
        model = self._needs(HACModel, "tree", 'copula="hac"')
        return relabelled(model.summary_tree(self._posterior), self._columns)

    @cached_property
    def convergence(self) -> Convergence:
        """The diagnostics, with ``converged`` and the ``problems`` in plain words."""
        monitored = self._specification.monitored(self._posterior)
        total = total_log_likelihood(compat.groups(self.idata))
        if total.sizes["draw"] == monitored.sizes["draw"]:
            monitored = monitored.assign(log_likelihood=total)
        found = assess(monitored, self._group("sample_stats"))
        others = self._specification.problems(self._posterior, found)
        return replace(found, problems=(*found.problems, *others))

    def __repr__(self) -> str:
        (rows, width), sizes = self._margins.values.shape, self._posterior.sizes
        data = f"{rows} rows of {width} variables (margins: {self._margins.kind})"
        return (
            f"Fit of a {self._specification.title} to {data if width > 1 else f'{rows} values'}, "
            f"{sizes['chain'] * sizes['draw']} draws.\n{self.convergence}"
        ) + (f"\n{self.approximation}" if self.approximation else "")

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return Kendall's tau by edge, node or pair; for a series, a row per parameter.

        `tau_lower` and `tau_upper` bound the equal-tailed interval of probability `prob`. A vine's
        edge has its likeliest family, whose name includes the rotation that the sign of tau
        implies, and `nu` is the posterior median given a Student t copula. Where a tree was
        sampled, the rows are the nodes of `tree`, each with its probability.

        Where a vine's structure was sampled, the rows are the edges of `structure`. Each is
        described by the draws that have it, or by the nearest 40 if it is rare. `pair_tau` is
        the pair's unconditional tau over all draws, and the diagnostics are for that.
        """
        _check_probability("prob", prob)
        return self._specification.summary(self._posterior, prob)

    def coefficients(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the parameters of parametric margins, and all slopes on covariates.

        `lower` and `upper` bound the equal-tailed interval of probability `prob`. The labels, such
        as ``"loss: alpha"`` and ``"visits ~ age"``, are also the keys of `priors`.
        """
        _check_probability("prob", prob)
        model = self._needs(JointModel, "coefficients", "parametric margins")
        return model.coefficients(self._posterior, prob)

    def family_probabilities(self, rotations: bool = False) -> pd.DataFrame:
        """Return posterior probabilities with a column per candidate family, and a row per edge.

        A nested copula has one row. A vine's candidate covers both signs of tau. With `rotations`,
        its negative draws get their own column: 90 degrees for an unrotated candidate and 270 for
        one rotated by 180.
        """
        return self._specification.family_probabilities(self._posterior, rotations)

    def edge_probabilities(self) -> pd.DataFrame:
        """Return the probability that a vine joins each pair of variables in each tree.

        Every pair is joined in exactly one tree, so rows sum to 1.
        """
        return self._vine("edge_probabilities").edge_probabilities(self._posterior)

    def cluster_probabilities(self) -> pd.DataFrame:
        """Return the probability that a nested copula has a node of just these variables."""
        model = self._needs(HACModel, "cluster_probabilities", 'copula="hac"')
        return model.cluster_probabilities(self._posterior)

    def tree_probabilities(self) -> pd.DataFrame:
        """Return the trees of a nested copula that were drawn, the likeliest first."""
        model = self._needs(HACModel, "tree_probabilities", 'copula="hac"')
        return model.tree_probabilities(self._posterior, self._columns)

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
        prediction.check_count("n", n)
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
        _check_probability("q", q)
        _check_probability("prob", prob)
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
        _check_probability("prob", prob)
        return self._scenario(given, scale, group, covariates, random_seed).probability(event, prob)

    def forecast(
        self, steps: int, *, paths: int = 4000, random_seed: int | np.random.Generator | None = None
    ) -> Forecast:
        """Simulate a series' next `steps` values from the posterior predictive distribution."""
        model = self._needs(SeriesModel, "forecast", 'copula="convolution_ar"')
        prediction.check_count("steps", steps)
        prediction.check_count("paths", paths)
        rng = np.random.default_rng(random_seed)
        drawn = model.forecast(self._posterior, self._margins, steps, paths, rng)
        return Forecast(self.data.iloc[:, 0], drawn)

    def check_paths(self, *, random_seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """Compare statistics of a series with those of its posterior-predictive replicates."""
        model = self._needs(SeriesModel, "check_paths", 'copula="convolution_ar"')
        rng = np.random.default_rng(random_seed)
        replicates = model.replicate(self._posterior, self._margins, REPLICATES, rng)
        return compare_paths(self._margins.values[:, 0], replicates)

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
        prediction.check_count("n", 1 if n is None else n)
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

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write one self-contained HTML page about the fit, and return its path."""
        findings = Findings(self._specification, self._margins, compat.groups(self.idata))
        write_report(path, findings, self.convergence)
        return Path(path)

    def plot_tree(self, tree: int = 1, ax: Any = None) -> Any:
        """Draw one tree of `structure`, with each edge's probability, and return the axes."""
        model, structure = self._vine("plot_tree"), self.structure
        if tree not in range(1, structure.trees + 1):
            raise InputError(f"tree must be from 1 to {structure.trees}, not {tree!r}")
        first = dict(zip(model.pairs, self.edge_probabilities()[1], strict=True))
        return plot_tree(structure, tree, list(model.names), self.summary(), first, ax)

    def plot_dendrogram(self, ax: Any = None, prob: float = 0.9) -> Any:
        """Draw `tree` with an interval for each node's tau, and return the axes."""
        model = self._needs(HACModel, "plot_dendrogram", 'copula="hac"')
        summary, tree = self.summary(prob), model.summary_tree(self._posterior)
        summary = summary if model is self._specification else summary.loc[POPULATION]
        return plot_dendrogram(tree, model.names, summary, ax)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit as netCDF for `load`, and return its path. A failure changes nothing."""
        saved = storage.Saved(
            compat.groups(self.idata), self._specification, self._margins.kind, self._columns
        )
        storage.write(path, saved)
        return Path(path)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    saved = storage.read(path)
    return Fit(
        compat.inference_data(saved.groups), saved.specification, saved.margins, saved.columns
    )
