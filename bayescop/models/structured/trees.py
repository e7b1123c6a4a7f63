"""The models of one Markov tree, of a mixture of a few, and of the average over all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp, softmax

from bayescop.distributions import trees
from bayescop.distributions.composed import Mixture
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import Edges, one_family, read_graph
from bayescop.models.base.declarations import Parameters, Variable, hidden, normal
from bayescop.models.base.dist_model import DistModel, by_pair, tau_of
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.parts import (
    family_dist,
    family_values,
    family_variables,
)
from bayescop.models.base.shared_options import (
    Families,
    Graph,
    candidates_option,
    families_option,
    graph_option,
)
from bayescop.models.base.specification import Specification
from bayescop.models.vine.fixed import VineModel
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.normal import scores_of_logits
from bayescop.numerics.structured.ops import SpanningTrees
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.numerics.vine_search.spanning import heaviest_tree
from bayescop.numerics.vines.structure import VineStructure
from bayescop.priors import Prior

_RESTARTS, _SWEEPS, _MOST_COMPONENTS = 12, 60, 10


def _pairs(d: int) -> np.ndarray:
    return np.transpose(np.triu_indices(d, 1)).copy()


@dataclass(frozen=True, kw_only=True)
class TreeAverageModel(DistModel):
    family: str

    kind = "tree_average"
    explanation = (
        "Each row comes from its own spanning tree. share is the part of the rows whose tree "
        "joins a pair, and tau is the pair's dependence in those rows."
    )

    @property
    def title(self) -> str:
        return f"tree-averaged {self.family} copula"

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        rho = by_pair(corr, self.d)
        return {"tau": tau_of(rho), "log_weight": 4 * (rho**2 - np.mean(rho**2))}

    def declare(self, new: Parameters) -> Tensor:
        values = family_values(new, family_variables(self.family, signed=True), dim="pair")
        logs = new("log_weight", hidden(normal(2)), dim="pair")
        total = SpanningTrees()(logs[None], _pairs(self.d))[0].sum()
        new.show("share", pt.grad(total, logs), dim="pair")
        return trees.TreeAverage.dist(pt.exp(logs), family_dist(self.family, values), d=self.d)


def _gaussian_trees(z: np.ndarray, count: int, rng: np.random.Generator) -> tuple:
    """Run Meila and Jordan's (2000) EM from a random start.

    Return the log-likelihood, and by component the weight, the edges and their correlations.
    """
    pairs = _pairs(z.shape[1])
    shares = softmax(
        3 * rng.normal(size=(count, z.shape[1])) @ (z * z[:, rng.permutation(z.shape[1])]).T, 0
    )
    for _ in range(_SWEEPS):
        found, logs = [], []
        for share in shares + 1e-3:
            moments = (z.T * share) @ z
            rho = 1.96 * moments[*pairs.T] / moments.diagonal()[pairs].sum(axis=1)
            links = heaviest_tree(pairs, rho**2)
            (a, b), rho = (z[:, side] for side in pairs[links].T), rho[links]
            each = (2 * rho * a * b - rho**2 * (a**2 + b**2)) / (1 - rho**2) - np.log1p(-(rho**2))
            logs.append(np.log(share.mean()) + each.sum(axis=1) / 2)
            found.append((share.mean(), tuple(map(tuple, pairs[links].tolist())), rho))
        shares = softmax(logs, axis=0)
    return logsumexp(logs, axis=0).sum(), sorted(found, key=lambda own: -own[0])


@dataclass(frozen=True, kw_only=True)
class TreeMixtureModel(DistModel):
    family: str
    trees: tuple[Edges, ...]
    start: tuple[tuple[float, ...], ...]
    """The weights and the taus that EM found."""

    kind = "tree_mixture"
    explanation = (
        "Each row comes from one of a few trees, with the chance weight. The trees were selected "
        "first, so the intervals leave out the uncertainty about them."
    )

    @property
    def title(self) -> str:
        return f"mixture of {len(self.trees)} {self.family} trees"

    @property
    def selection(self) -> str:
        return "the trees"

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"mass": 2 * len(self.trees) * np.array(self.start[0]), "tau": self.start[1]}

    def declare(self, new: Parameters) -> Tensor:
        edges = [f"{k}: {x}" for k, tree in enumerate(self.trees) for x in self.labelled(tree)]
        variables, count = family_variables(self.family, signed=True), len(self.trees)
        values = family_values(new, variables, labels=edges, dim="edge")
        prior = Variable(Prior("Gamma", (2.0, 1.0)), (0.0, None), shown=False)
        mass = new("mass", prior, range(count), dim="component")
        taus = values["tau"].reshape((count, self.d - 1))
        pairs = (family_dist(self.family, {**values, "tau": taus[k]}) for k in range(count))
        components = [trees.Tree.dist(*own) for own in zip(self.trees, pairs, strict=True)]
        return Mixture.dist(new.show("weight", mass / mass.sum(), dim="component"), components)


@dataclass(frozen=True, kw_only=True)
class Tree(Model, name="tree"):
    r"""A Markov tree: a vine that ends after its first tree, by default that of the largest taus.

    .. math:: c(u) = \prod_{(i, j)} c_{ij}(u_i, u_j)

    Priors: those of a `Vine`'s first tree. Each edge's family is sampled.

    Examples
    --------
    >>> bc.fit(data, bc.models.Tree(graph=[(0, 1), (1, 2)]))
    """

    families: Families | None = candidates_option()
    graph: Graph = graph_option("The edges")

    distribution = trees.Tree

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        pairs = _pairs(len(names))
        edges: Any = pairs[heaviest_tree(pairs, abs(kendall_taus(margins.logits)))]
        edges = edges if self.graph is None else read_graph(self.graph, names)
        try:
            structure = VineStructure.from_edges(len(names), edges)
        except ValueError:
            raise InputError("graph must join all columns, without a cycle") from None
        model = VineModel.choose(names, margins, self.families, structure, priors)
        return replace(model, selected=self.graph is None and len(names) > 2)


@dataclass(frozen=True, kw_only=True)
class TreeAverage(Model, name="tree_average"):
    r"""The mixture of all Markov trees T, each with a chance in proportion to its edges' weights.

    .. math:: c(u) = \frac{\sum_T \prod_{(i, j) \in T} \beta_{ij} c_{ij}(u_i, u_j)}
              {\sum_T \prod_{(i, j) \in T} \beta_{ij}}

    Priors: each pair's ``"tau"`` is uniform, and its ``"log_weight"`` is Normal(0, 2).

    Examples
    --------
    >>> bc.fit(data, bc.models.TreeAverage(families="frank"))

    References
    ----------
    Kirshner (2007), *Learning with tree-averaged densities and distributions*.
    """

    families: Families = families_option("gaussian", "The one family of all edges")

    distribution = trees.TreeAverage

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        model = TreeAverageModel(names=tuple(names), family=one_family(self.families))
        return model.with_priors(priors)


@dataclass(frozen=True, kw_only=True)
class TreeMixture(Model, name="tree_mixture"):
    r"""A mixture of a few Markov trees, which EM selects for Gaussian pairs and which then stay.

    .. math:: c(u) = \sum_k w_k \prod_{(i, j) \in T_k} c_{kij}(u_i, u_j)

    Priors: each edge's ``"tau"`` is uniform. The weights are Dirichlet(2), from each tree's
    ``"mass"``.

    Examples
    --------
    >>> bc.fit(data, bc.models.TreeMixture(components=2))
    """

    families: Families = families_option("gaussian", "The one family of all edges")
    components: int = option(2, "The number of trees")

    def __post_init__(self) -> None:
        check_count("components", self.components, 2)
        if self.components > _MOST_COMPONENTS:
            raise InputError(f"components can be up to {_MOST_COMPONENTS}, not {self.components}")

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        z, restarts = scores_of_logits(margins.logits), np.random.default_rng(0)
        runs = (_gaussian_trees(z, self.components, restarts) for _ in range(_RESTARTS))
        weights, found, rhos = zip(*max(runs, key=lambda run: run[0])[1], strict=True)
        start = tuple(map(float, weights)), tuple(tau_of(np.ravel(rhos)).tolist())
        family = one_family(self.families)
        model = TreeMixtureModel(names=tuple(names), family=family, trees=found, start=start)
        return model.with_priors(priors)
