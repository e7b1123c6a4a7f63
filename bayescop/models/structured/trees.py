"""The models of one Markov tree, of a mixture of a few, and of the average over all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp, softmax

from bayescop.distributions.composed import Mixture
from bayescop.distributions.trees import Tree, TreeAverage
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import Edges, one_family, read_graph
from bayescop.models.base.dist_model import (
    DistModel,
    by_pair,
    family_dist,
    family_variables,
    tau_of,
)
from bayescop.models.base.parametrised import Values, Variable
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


def one_tree(
    names: Sequence[str],
    margins: Margins,
    families: Any = None,
    graph: Any = None,
    priors: Any = None,
) -> VineModel:
    """Return a vine that ends after its first tree: by default that of the largest taus."""
    pairs = _pairs(len(names))
    edges: Any = pairs[heaviest_tree(pairs, abs(kendall_taus(margins.logits)))]
    edges = edges if graph is None else read_graph(graph, names)
    try:
        structure = VineStructure.from_edges(len(names), edges)
    except ValueError:
        raise InputError("graph must join all columns, without a cycle") from None
    model = VineModel.choose(names, margins, families, structure, priors)
    return replace(model, selected=graph is None and len(names) > 2)


@dataclass(frozen=True, kw_only=True)
class TreeAverageModel(DistModel):
    family: str

    kind = "tree_average"
    explanation = (
        "Each row comes from its own spanning tree. share is the part of the rows whose tree "
        "joins a pair, and tau is the pair's dependence in those rows."
    )

    @classmethod
    def choose(
        cls, names: Sequence[str], margins: Margins, families: Any = None, priors: Any = None
    ) -> Self:
        return cls(names=tuple(names), family=one_family(families, "gaussian")).with_priors(priors)

    @property
    def title(self) -> str:
        return f"tree-averaged {self.family} copula"

    @property
    def variables(self) -> dict[str, Variable]:
        weight = Variable(Prior("Normal", (0.0, 2.0)), "pair", shown=False)
        return family_variables(self.family, "pair", positive=False) | {"log_weight": weight}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        rho = by_pair(corr, self.d)
        return {"tau": tau_of(rho), "log_weight": 4 * (rho**2 - np.mean(rho**2))}

    def dist(self, values: Values, **size: Any) -> Tensor:
        return TreeAverage.dist(
            pt.exp(values["log_weight"]), family_dist(self.family, values), d=self.d, **size
        )

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        total = SpanningTrees()(values["log_weight"][None], _pairs(self.d))[0].sum()
        return {"share": ("pair", pt.grad(total, values["log_weight"]))}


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

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: Any = None,
        components: Any = 2,
        priors: Any = None,
    ) -> Self:
        check_count("components", components, 2)
        if components > _MOST_COMPONENTS:
            raise InputError(f"components can be up to {_MOST_COMPONENTS}, not {components}")
        z, rng = scores_of_logits(margins.logits), np.random.default_rng(0)
        runs = (_gaussian_trees(z, components, rng) for _ in range(_RESTARTS))
        weights, trees, rhos = zip(*max(runs, key=lambda run: run[0])[1], strict=True)
        start = tuple(map(float, weights)), tuple(tau_of(np.ravel(rhos)).tolist())
        family = one_family(families, "gaussian")
        return cls(names=tuple(names), family=family, trees=trees, start=start).with_priors(priors)

    @property
    def title(self) -> str:
        return f"mixture of {len(self.trees)} {self.family} trees"

    @property
    def selection(self) -> str:
        return "the trees"

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        edges = [
            f"{k}: {label}" for k, tree in enumerate(self.trees) for label in self.labelled(tree)
        ]
        return super().coords | {"component": list(map(str, range(len(self.trees)))), "edge": edges}

    @property
    def variables(self) -> dict[str, Variable]:
        mass = Variable(Prior("Gamma", (2.0, 1.0)), "component", (0.0, None), shown=False)
        return family_variables(self.family, "edge", positive=False) | {"mass": mass}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"mass": 2 * len(self.trees) * np.array(self.start[0]), "tau": self.start[1]}

    def dist(self, values: Values, **size: Any) -> Tensor:
        taus = values["tau"].reshape((len(self.trees), self.d - 1))
        pairs = (
            family_dist(self.family, {**values, "tau": taus[k]}) for k in range(len(self.trees))
        )
        trees = [Tree.dist(*own) for own in zip(self.trees, pairs, strict=True)]
        return Mixture.dist(self.derived(values)["weight"][1], trees, **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        return {"weight": ("component", values["mass"] / values["mass"].sum())}
