"""A fit's draws and data, and its summaries."""

import json
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop import compat
from bayescop.codec import described, restored
from bayescop.errors import InputError, check_probability
from bayescop.margins.empirical import Margins, times_of
from bayescop.mcmc.diagnostics import Convergence
from bayescop.mcmc.draws import draw_count
from bayescop.models.base.request import Request
from bayescop.models.base.sampling import build_model
from bayescop.models.base.specification import Specification
from bayescop.models.base.verdict import judge
from bayescop.models.hac.nested import HACModel
from bayescop.models.vine.base import VineSpecification
from bayescop.models.with_margins.specification import WithMargins
from bayescop.numerics.archimedean.tree import Tree, relabelled
from bayescop.numerics.vines.structure import VineStructure
from bayescop.reading.series import row_labels
from bayescop.results import offers
from bayescop.results.labels import Labels
from bayescop.results.offers import needs

_Kind = TypeVar("_Kind")


class Fitted:
    def __init__(
        self,
        idata: Any,
        specification: Specification,
        margins: str,
        columns: list[Hashable],
        labels: Labels | None = None,
    ) -> None:
        self.idata = idata
        self._specification, self._columns = specification, columns
        self._margins = Margins.from_dataset(margins, self._group("observed_data"))
        self._labels = labels or Labels.from_dataset(self._group("observed_data"))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out all that is compiled or cached."""
        own = {"margins": self._margins.kind, "columns": self._columns, "labels": self._labels}
        return own | {
            "idata": self.idata,
            "specification": json.dumps(described(self._specification)),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        specification = restored(json.loads(state["specification"]))
        Fitted.__init__(self, **state | {"specification": specification})

    def _group(self, name: str) -> xr.Dataset:
        return compat.groups(self.idata)[name]

    @property
    def _posterior(self) -> xr.Dataset:
        return self._group("posterior")

    def __dir__(self) -> list[str]:
        """Leave out the members that are for other kinds of model."""
        members = {name: getattr(type(self), name, None) for name in super().__dir__()}
        model, width = self._specification, len(self._columns)
        return [name for name, own in members.items() if offers.is_offered(own, model, width)]

    def _part(self, kind: Callable[..., _Kind]) -> _Kind:
        """Return the part of the model that has this class, for a member that `needs` one."""
        return next(own for own in self._specification.parts if isinstance(own, kind))  # type: ignore[arg-type,return-value]

    def _request(
        self, scale: str = "data", group: Any = None, covariates: Any = None, seed: Any = None
    ) -> Request:
        rng = np.random.default_rng(seed)
        return Request(self._posterior, self._margins, self._columns, scale, group, covariates, rng)

    @property
    def _names(self) -> list[str]:
        return list(map(str, self._columns))

    @property
    def _times(self) -> pd.Index:
        return times_of(self._group("observed_data"))

    @property
    def _row_labels(self) -> pd.Index:
        times = self._times if isinstance(self._times, pd.DatetimeIndex) else None
        return row_labels(self._labels.index, times, len(self._margins.values))

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model. Its copula is ``u``; a series, or a copula with its margins, is ``y``."""
        return build_model(self._specification.sized(self._posterior), self._margins, self._names)

    @property
    def approximation(self) -> str | None:
        """How the draws differ from the exact posterior, in words; None if they do not."""
        return self._specification.approximation

    @property
    def data(self) -> pd.DataFrame:
        """The fitted table, with the index that it had."""
        table = self._request().table(self._margins.values, self._margins.design)
        return self._labels.indexed(self._labels.decoded(table))

    @property
    @needs(offers.VINE)
    def structure(self) -> VineStructure:
        """A vine's trees: if they were sampled, the commonest. Variables number the columns."""
        return self._part(VineSpecification).likeliest_structure(self._posterior)

    @needs(offers.VINE)
    def vine_at(self, draw: int = 0) -> Any:
        """Return the vine copula of one posterior draw, as a ``.dist()``.

        Parameters
        ----------
        draw : int
            Counted from 0, through one chain after another.

        Examples
        --------
        >>> bc.to_pyvinecopulib(fit.vine_at(0))
        """
        if not isinstance(draw, int | np.integer) or not 0 <= draw < draw_count(self._posterior):
            raise InputError(
                f"draw must be from 0 to {draw_count(self._posterior) - 1}, not {draw!r}"
            )
        return self._part(VineSpecification).at_draw(self._posterior, draw)

    @property
    @needs(offers.NESTED)
    def tree(self) -> Tree:
        """A nested copula's tree, by column name.

        Where it was sampled, this is the tree of the clusters that are likelier than not.
        """
        model = self._part(HACModel)
        return relabelled(model.summary_tree(self._posterior), self._columns)

    @cached_property
    def convergence(self) -> Convergence:
        """The diagnostics, with ``converged`` and the ``problems`` in plain words."""
        return judge(self._specification, compat.groups(self.idata))

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data, was left out of them, or looks like a mistake."""
        return json.loads(self._group("observed_data").attrs.get("notes", "[]"))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return Kendall's tau by edge, node or pair; for other models, a row per parameter.

        `tau_lower` and `tau_upper` bound the equal-tailed interval of probability `prob`. A vine's
        edge has its likeliest family, whose name includes the rotation that the sign of tau
        implies, and `nu` is the posterior median given a Student t copula. Where a tree was
        sampled, the rows are the nodes of `tree`, each with its probability.

        Where a vine's structure was sampled, the rows are the edges of `structure`. Each is
        described by the draws that have it, or by the nearest 40 if it is rare. `pair_tau` is
        the pair's unconditional tau over all draws, and the diagnostics are for that. Under
        ``structure="search"``, `support` is the share of bootstrap resamples whose vine has the
        edge. `edge_probability` then repeats it, and is no posterior probability.

        Parameters
        ----------
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> fit.summary(prob=0.95)
        """
        check_probability("prob", prob)
        return self._specification.summary(self._posterior, prob)

    @needs(offers.FITTED_MARGINS)
    def coefficients(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the parameters of parametric margins, and all slopes on covariates.

        `lower` and `upper` bound the equal-tailed interval of probability `prob`. The labels, such
        as ``"loss: alpha"`` and ``"visits ~ age"``, are also the keys of `priors`.

        Parameters
        ----------
        prob : float
            The probability of the credible intervals.

        Examples
        --------
        >>> bc.fit(claims, "gumbel", margins="lomax").coefficients()
        """
        check_probability("prob", prob)
        model = self._part(WithMargins)
        return model.coefficients(self._posterior, prob)

    @needs(offers.FAMILIES)
    def family_probabilities(self, rotations: bool = False) -> pd.DataFrame:
        """Return posterior probabilities with a column per candidate family, and a row per edge.

        A nested copula has one row. A vine's candidate covers both signs of tau. With `rotations`,
        its negative draws get their own column: 90 degrees for an unrotated candidate and 270 for
        one rotated by 180.

        Parameters
        ----------
        rotations : bool

        Examples
        --------
        >>> fit.family_probabilities().idxmax(axis=1)  # each edge's likeliest family
        """
        return self._specification.family_probabilities(self._posterior, rotations)

    @needs(offers.VINE)
    def edge_probabilities(self) -> pd.DataFrame:
        """Return the probability that a vine joins each pair of variables in each tree.

        Every pair is joined in exactly one tree, so rows sum to 1. Under ``structure="search"``
        the figures are bootstrap support, and not posterior probabilities.

        Examples
        --------
        >>> fit.edge_probabilities()[1]  # of being in the first tree
        """
        return self._part(VineSpecification).edge_probabilities(self._posterior)

    @needs(offers.NESTED)
    def cluster_probabilities(self) -> pd.DataFrame:
        """Return the probability that a nested copula has a node of just these variables.

        Under ``tree="search"``, `support` is the share of bootstrap resamples whose tree has it.
        `probability` then repeats that, here and in the other tables, and is no posterior one.

        Examples
        --------
        >>> bc.fit(data, "hac").cluster_probabilities()
        """
        model = self._part(HACModel)
        return model.cluster_probabilities(self._posterior)

    @needs(offers.NESTED)
    def tree_probabilities(self) -> pd.DataFrame:
        """Return the trees of a nested copula that were drawn or resampled, the commonest first.

        Examples
        --------
        >>> bc.fit(data, "hac").tree_probabilities()
        """
        model = self._part(HACModel)
        return model.tree_probabilities(self._posterior, self._columns)
