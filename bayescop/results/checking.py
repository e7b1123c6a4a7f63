"""A fit's predictive checks and its plots."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescop import progress, reporting
from bayescop.checks.predictive import check
from bayescop.checks.replicates import REPLICATES, Replicates
from bayescop.errors import InputError, check_choice, check_count, check_probability
from bayescop.margins.empirical import KINDS
from bayescop.models.hac.nested import HACModel
from bayescop.models.hac.pooled import POPULATION
from bayescop.models.vine.base import VineSpecification
from bayescop.results import offers
from bayescop.results.fitted import Fitted
from bayescop.results.offers import needs

_FEWEST_REPLICATES = 39
_MOST_EDGES = 45
Pair = Sequence[Hashable] | None


class Checks(Fitted):
    @cached_property
    def _replicates(self) -> Replicates:
        rng = np.random.default_rng(0)
        return Replicates.of(self._specification, self._posterior, self._margins, REPLICATES, rng)

    def check(
        self,
        statistics: Any = None,
        *,
        replicates: int = REPLICATES,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Compare statistics of the data with those of tables simulated from the posterior.

        Parameters
        ----------
        statistics : callable, list or dict, optional
            Your own, beside the usual ones. Each takes a DataFrame on the data's scale, or for a
            process a Series, and returns a number or a Series of them.
        replicates : int
        random_seed : int or Generator, optional
        progressbar : bool
            It shows only in a terminal or a notebook.

        Returns
        -------
        DataFrame
            By statistic and variables: the `observed` value, the replicates' 90% interval, the
            standard `score` and its `p_value`. `adjusted_p` allows for the whole table, and the
            `verdict` is "fits" while that is above 0.05.

        Examples
        --------
        >>> checks = fit.check()
        >>> checks[checks["verdict"] != "fits"]
        """
        check_count("replicates", replicates, _FEWEST_REPLICATES)
        with progress.showing(progressbar and progress.has_screen()):
            return check(
                self._specification, self._request(seed=random_seed), replicates, statistics
            )

    @needs(offers.SERIES)
    def check_paths(self, *, random_seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """Return `check` for a series, by statistic alone.

        Parameters
        ----------
        random_seed : int or Generator, optional

        Examples
        --------
        >>> bc.fit(series, "convolution_ar").check_paths()
        """
        return self.check(random_seed=random_seed).droplevel("variables")

    def _pair(self, columns: Pair) -> tuple[int, int]:
        if columns is None:
            return self._replicates.strongest_pairs[0]
        if len(set(columns)) != 2 or isinstance(columns, str) or set(columns) - set(self._columns):
            raise InputError(f"columns must be two of {self._columns}, not {columns!r}")
        return self._columns.index(columns[0]), self._columns.index(columns[1])

    def plot_check(self, checks: pd.DataFrame | None = None, ax: Any = None) -> Any:
        """Draw the scores of a result of `check`, and return the axes.

        Parameters
        ----------
        checks : DataFrame, optional
            By default `check` is run.
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_check(fit.check())
        """
        return reporting.plot_scores(self.check(random_seed=0) if checks is None else checks, ax)

    @needs(offers.PAIRS)
    def plot_pairs(self, columns: Pair = None, ax: Any = None) -> Any:
        """Draw pairs in normal scores, with predictive contours, and return the axes.

        Two `columns` give one plot. By default there is one for each of the most dependent pairs:
        up to 6, or as many as `ax` has.

        Parameters
        ----------
        columns : pair of column names, optional
        ax : Axes or array of Axes, optional

        Examples
        --------
        >>> fit.plot_pairs(["gdp", "investment"])
        """
        pairs = self._replicates.strongest_pairs if columns is None else [self._pair(columns)]
        return reporting.pair_plots.plot_pairs(self._replicates, pairs, self._names, ax)

    @needs(offers.PAIRS)
    def plot_tails(self, columns: Pair = None, ax: Any = None) -> Any:
        """Draw a pair's quantile dependence in its predictive bands; by default the strongest.

        Parameters
        ----------
        columns : pair of column names, optional
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_tails(["gdp", "investment"])
        """
        return reporting.pair_plots.plot_tails(
            self._replicates, self._pair(columns), self._names, ax
        )

    @needs(offers.PAIRS)
    def plot_kendall(self, columns: Pair = None, ax: Any = None) -> Any:
        """Draw a pair's Kendall plot in its predictive bands; by default the strongest.

        Parameters
        ----------
        columns : pair of column names, optional
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_kendall(["gdp", "investment"])
        """
        return reporting.pair_plots.plot_kendall(
            self._replicates, self._pair(columns), self._names, ax
        )

    @needs(offers.PRIOR_PLOT)
    def plot_prior(self, columns: Pair = None, ax: Any = None) -> Any:
        """Draw a pair's tau under the prior predictive distribution, or a process's paths.

        Parameters
        ----------
        columns : pair of column names, optional
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_prior(["gdp", "investment"])
        """
        pair = (0, 1) if len(self._columns) == 1 else self._pair(columns)
        ranked = self._margins.kind in KINDS
        observed = self._margins.to_uniform() if ranked else self._margins.values
        return reporting.plot_prior_predictive(self.model, pair, ax, observed)

    @needs(offers.PAIRS)
    def plot_tau_matrix(self, ax: Any = None, prob: float = 0.9) -> Any:
        """Draw every pair's unconditional tau with its interval, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> fit.plot_tau_matrix(prob=0.95)
        """
        check_probability("prob", prob)
        model = self._specification.copula_part
        return reporting.plot_tau_matrix(model.pair_taus(self._posterior), self._names, prob, ax)

    @needs(offers.FAMILIES)
    def plot_families(self, ax: Any = None) -> Any:
        """Draw the family probabilities of up to 45 edges, the strongest, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_families()
        """
        table = self.family_probabilities(rotations=True)
        if len(table) > _MOST_EDGES:
            table = table.loc[self.summary()["tau"].abs().nlargest(_MOST_EDGES).index]
        return reporting.plot_family_probabilities(
            table, [reporting.short(x, 40) for x in table.index], ax
        )

    @needs(offers.VINE)
    def plot_tree(self, tree: int = 1, ax: Any = None) -> Any:
        """Draw one tree of `structure`, with probabilities or support, and return the axes.

        Parameters
        ----------
        tree : int
            Counted from 1.
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> fit.plot_tree(2)
        """
        model, structure = self._part(VineSpecification), self.structure
        if tree not in range(1, structure.trees + 1):
            raise InputError(f"tree must be from 1 to {structure.trees}, not {tree!r}")
        first = dict(zip(model.pairs, self.edge_probabilities()[1], strict=True))
        return reporting.plot_tree(structure, tree, list(model.names), self.summary(), first, ax)

    @needs(offers.VINE)
    def plot_edge(self, edge: str | None = None, ax: Any = None) -> Any:
        """Draw the posterior mean density of one pair copula, and return the axes.

        Both variables are normal scores. The bands hold 20%, 40%, 60%, 80% and 95% of the mass.

        Parameters
        ----------
        edge : str, optional
            A row label of `summary`, such as ``"gdp,investment"``; by default the first.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> fit.plot_edge("gdp,investment")
        """
        labels = list(self.summary().index)
        check_choice("edge", edge := labels[0] if edge is None else edge, labels)
        return reporting.plot_edge(self._part(VineSpecification), self._posterior, edge, ax)

    @needs(offers.NESTED)
    def plot_dendrogram(self, ax: Any = None, prob: float = 0.9) -> Any:
        """Draw `tree` with an interval for each node's tau, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> bc.fit(data, "hac").plot_dendrogram()
        """
        model = self._part(HACModel)
        summary, tree = self.summary(prob), model.summary_tree(self._posterior)
        summary = summary if summary.index.nlevels == 1 else summary.loc[POPULATION]
        return reporting.plot_dendrogram(tree, model.names, summary, ax)
