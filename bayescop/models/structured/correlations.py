"""Gaussian copulas with a structured correlation matrix."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from scipy.spatial.distance import pdist

from bayescop.distributions import network
from bayescop.distributions.correlation import (
    KERNELS,
    inverse_of,
    kernel_corr,
    network_corr,
    sparse_corr,
)
from bayescop.distributions.elliptical import Gaussian
from bayescop.errors import InputError, check_choice
from bayescop.margins.empirical import Margins
from bayescop.models.base import text
from bayescop.models.base.columns import Edges, read_graph, read_locations
from bayescop.models.base.declarations import Parameters, beta, hidden, normal, positive
from bayescop.models.base.dist_model import DistModel, by_pair, tau_of
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.shared_options import ByColumn, Graph, graph_option
from bayescop.models.base.specification import Specification
from bayescop.numerics.special.logs import Tensor

_SPIKE, _TAILS = 0.02, 1.5
"""A sparse entry is SPIKE sinh(TAILS score): near 0 for most scores, and with heavy tails."""


class _GaussianModel(DistModel):
    has_rosenblatt = True

    @abstractmethod
    def corr(self, new: Parameters) -> Tensor:
        """Declare the parameters, and return the correlation matrix."""

    def declare(self, new: Parameters) -> Tensor:
        corr = self.corr(new)
        new.show("pair_tau", tau_of(by_pair(corr, self.d)), dim="pair")
        return Gaussian.dist(chol=pt.linalg.cholesky(corr), d=self.d)


def _partials(precision: Any, d: int) -> Any:
    scales = precision[np.arange(d), np.arange(d)] ** 0.5
    return -by_pair(precision / scales / scales[:, None], d)


@dataclass(frozen=True, kw_only=True)
class SparseModel(_GaussianModel):
    kind, title = "sparse_gaussian", "sparse Gaussian copula"
    explanation = (
        "A partial correlation is that of two variables' normal scores, given all the others. The "
        "prior draws weak ones towards 0, which means conditional independence."
    )
    # A partial correlation grows steeply with its score, so longer steps diverge.
    target_accept = 0.95

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        partials = _partials(np.linalg.inv(corr + 0.2 * np.eye(self.d)), self.d)
        return {"score": np.arcsinh(partials / _SPIKE) / _TAILS}

    def corr(self, new: Parameters) -> Tensor:
        scores = new("score", hidden(normal(1)), dim="pair")
        corr = sparse_corr(_SPIKE * pt.sinh(_TAILS * scores), self.d)
        new.show("partial", _partials(inverse_of(corr, self.d), self.d), dim="pair")
        return corr


@dataclass(frozen=True, kw_only=True)
class SpatialModel(_GaussianModel):
    locations: tuple[tuple[float, ...], ...]
    kernel: str

    kind, title = "gaussian_process", "Gaussian copula process"
    explanation = (
        "The correlation of two columns falls with the distance between their locations, over the "
        "lengthscale. The nugget is the share of each that is independent noise."
    )

    @property
    def _typical(self) -> float:
        distances = pdist(self.locations)
        return float(np.median(distances[distances > 0]))

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"lengthscale": self._typical / 2}

    def corr(self, new: Parameters) -> Tensor:
        lengthscale = new("lengthscale", positive(np.log(self._typical), 1.5))
        return kernel_corr(self.locations, lengthscale, new("nugget", beta(1, 2)), self.kernel)


@dataclass(frozen=True, kw_only=True)
class NetworkModel(_GaussianModel):
    edges: Edges

    kind, title = "network", "Gaussian copula Bayesian network"
    explanation = (
        "Each child's normal score is regressed on those of its parents, with noise of variance 1, "
        "and then standardised. An arrow is named parent,child."
    )

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"slope": corr[*np.transpose(self.edges)]}

    def corr(self, new: Parameters) -> Tensor:
        slopes = new("slope", normal(2), self.labelled(self.edges), dim="arrow")
        return network_corr(self.edges, slopes, self.d)


@dataclass(frozen=True, kw_only=True)
class SparseGaussian(Model, name="sparse_gaussian"):
    r"""A Gaussian copula in which many pairs are nearly independent, given the other columns.

    .. math:: \rho_{ij \mid \text{rest}} \propto 0.02 \sinh(1.5 s_{ij})

    The common factor keeps the correlation matrix valid; see `bc.sparse_corr`.

    Priors: each ``"score"`` s is Normal(0, 1), which gives a narrow peak at 0 and heavy tails.

    Examples
    --------
    >>> bc.fit(data, bc.models.SparseGaussian())
    """

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        return SparseModel(names=tuple(names)).with_priors(priors)


@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Model, name="gaussian_process"):
    r"""A Gaussian copula whose columns are places or times.

    .. math:: \rho_{ij} = (1 - \text{nugget}) \, k(\|x_i - x_j\| / \text{lengthscale})

    Priors: ``"lengthscale"`` is log-normal around the median distance, with the sd 1.5, and
    ``"nugget"`` is Beta(1, 2).

    Examples
    --------
    >>> bc.fit(data, bc.models.GaussianProcess(locations=[[0, 0], [3, 1], [2, 5]]))
    """

    locations: ByColumn = option(
        None, "Each column's coordinates, such as 0:0,3:1,2:5", parse=text.tuples
    )
    kernel: Literal["matern32", "exponential", "squared_exponential"] = option(
        "matern32", "matern32, exponential or squared_exponential"
    )

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, KERNELS)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        locations = read_locations(self.locations, names)
        model = SpatialModel(names=tuple(names), locations=locations, kernel=self.kernel)
        return model.with_priors(priors)


@dataclass(frozen=True, kw_only=True)
class Network(Model, name="network"):
    r"""A Gaussian copula on a known graph of causes, given as (parent, child) pairs.

    .. math:: Z_i \propto \sum_{j \in \text{parents}(i)} b_{ji} Z_j + \varepsilon_i, \qquad
              \operatorname{Var} Z_i = \operatorname{Var} \varepsilon_i = 1

    Priors: each ``"slope"`` b is Normal(0, 2).

    Examples
    --------
    >>> bc.fit(data, bc.models.Network(graph=[(0, 1), (1, 2)]))

    References
    ----------
    Elidan (2013), *Copulas in Machine Learning*.
    """

    graph: Graph = graph_option("The arrows from parent to child")

    distribution = network.Network

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        edges = read_graph(self.graph, names)
        parents = {child: [a for a, b in edges if b == child] for _, child in edges}
        try:
            network.parents_first(parents, names)
        except ValueError as error:
            raise InputError(str(error)) from None
        return NetworkModel(names=tuple(names), edges=edges).with_priors(priors)
