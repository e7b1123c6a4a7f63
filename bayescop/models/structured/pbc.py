"""The model of a product of bivariate copulas, and the choice of its tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import squareform
from scipy.special import ndtri
from scipy.stats import qmc

from bayescop.distributions import pbc
from bayescop.distributions.base import unpack
from bayescop.distributions.functions import tail_dependence
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import flat
from bayescop.models.base.columns import Edges, one_family, read_graph
from bayescop.models.base.declarations import Parameters
from bayescop.models.base.dist_model import DistModel, tau_of
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.parts import family_dist, family_values, family_variables
from bayescop.models.base.shared_options import Families, Graph, families_option, graph_option
from bayescop.models.base.specification import Specification
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.priors import Prior

_KNOTS = 12
_STRONGEST = 0.9
"""One row in which an edge's variables are equal makes the likelihood unbounded near tau = 1."""


def select_tree(taus: np.ndarray) -> Edges:
    """Return the tree whose bounds let it come nearest to this matrix, in least squares.

    The rivals are Kruskal's trees under limits on the degree, since a hub weakens all its edges.
    """

    def kruskal(limit: int) -> Edges:
        parts, degrees, edges = DisjointSet(range(d)), np.zeros(d), []
        for a, b in ranked:
            if max(degrees[a], degrees[b]) < limit and parts.merge(a, b):
                degrees[[a, b]] += 1
                edges.append((a, b))
        return tuple(sorted(edges))

    def gain(edges: Edges) -> float:
        own = taus[*np.transpose(edges)]
        reached = np.clip(own, 0, pbc.pbc_bounds(edges)["tau_max"].to_numpy())
        return np.sum(own**2 - (own - reached) ** 2)

    pairs = np.transpose(np.triu_indices(d := len(taus), 1))
    ranked = pairs[np.argsort(-taus[*pairs.T], kind="stable")].tolist()
    return max(map(kruskal, (2, 3, 4, d)), key=gain)


@dataclass(frozen=True, kw_only=True)
class PBCModel(DistModel):
    edges: Edges
    family: str
    selected: bool

    kind = "pbc"

    @property
    def selection(self) -> str | None:
        return "the graph" if self.selected else None

    @property
    def title(self) -> str:
        return f"product of {len(self.edges)} bivariate {self.family} copulas"

    @property
    def explanation(self) -> str:  # type: ignore[override]
        text = (
            "tau belongs to the copula on an edge. The edge's two variables have the weaker "
            "edge_tau, edge_rho and upper_tail, as each is shared among its edges. "
            "Variables that share no edge are independent."
        )
        if self.selected:
            text += " The tree was selected first, so the intervals leave out its uncertainty."
        return text

    def cautions(self, margins: Margins) -> list[str]:
        """Compare each pair's tau with its bounds, allowing for the number of pairs."""
        n, taus = len(margins.values), kendall_taus(margins.logits)
        bounds, limits = pbc.pbc_bounds(self.edges), np.zeros((2, self.d, self.d))
        limits[:, *np.transpose(self.edges)] = bounds[["tau_min", "tau_max"]].T
        low, high = (squareform(own + own.T) for own in limits)
        excess = np.maximum(taus - high, low - taus)
        error = np.sqrt((4 * n + 10) / (9 * n * (n - 1)))
        if not (count := np.sum(excess > -ndtri(0.025 / taus.size) * error)):
            return []
        worst = excess.argmax()
        return [
            f"The dependence of {count} of {taus.size} pairs exceeds what this graph can carry. "
            f"{self.coords['pair'][worst]} has a tau of {taus[worst]:.2f}, but the model allows "
            f"{low[worst]:.2f} to {high[worst]:.2f}. A vine or a factor copula has no such bound."
        ]

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        share = tau_of(corr[*np.transpose(self.edges)]) / pbc.pbc_bounds(self.edges)["tau_max"]
        return {"tau": np.clip(share, 0.1, 0.7)}

    def declare(self, new: Parameters) -> Tensor:
        variables = family_variables(self.family, signed=False)
        prior = Prior("Uniform", (0.0, min(variables["tau"].domain[1], _STRONGEST)))
        variables["tau"] = variables["tau"]._replace(prior=prior)
        values = family_values(new, variables, labels=self.labelled(self.edges), dim="edge")
        copula = pbc.PBC.dist(self.edges, family_dist(self.family, values), d=self.d)
        op, params = unpack(copula)
        for name, value in zip(("edge_tau", "edge_rho"), op.concordance(*params), strict=True):
            new.show(name, value, dim="edge")
        new.show("upper_tail", tail_dependence(copula)[..., 1], dim="edge")
        return copula

    def derive(self, draws: xr.Dataset) -> list[np.ndarray]:
        """Each is a double integral, so it is interpolated over the range of the draws."""
        values = [flat(draws[name]) for name in self.variables]
        design = qmc.Halton(len(values), scramble=False).random(_KNOTS * len(values))
        design /= design.max(axis=0)
        knots, places = xr.Dataset(), np.empty((len(self.edges), len(values[0]), len(values)))
        for k, (name, x) in enumerate(zip(self.variables, values, strict=True)):
            low, span = x.min(axis=0), np.ptp(x, axis=0) + 1e-12
            knots[name] = draws[name].dims, (low + np.multiply.outer(design[:, k], span))[None]
            places[..., k] = ((x - low) / span).T
        each = zip(np.transpose(super().derive(knots)), places, strict=True)
        return list(
            np.transpose([RBFInterpolator(design, y, kernel="quintic")(x) for y, x in each])
        )

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        own, (a, b) = flat(posterior["edge_tau"]), np.sort(self.edges).T
        taus = np.zeros((len(own), self.d * (self.d - 1) // 2))
        taus[:, squareform(np.arange(taus.shape[1]))[a, b]] = own
        return taus


@dataclass(frozen=True, kw_only=True)
class PBC(Model, name="pbc"):
    r"""A product of bivariate copulas on the edges of a tree, for extremes that neighbours share.

    .. math:: C(u) = \prod_{(i, j)} C_{ij}(u_i^{1 / n_i}, u_j^{1 / n_j})

    Variable i has n_i edges. Variables that share no edge are independent, and `bc.pbc_bounds`
    limits the others. By default the tree is the one whose bounds come nearest to the data's taus.

    Priors: each edge's ``"tau"`` is uniform from 0 to 0.9.

    Examples
    --------
    >>> bc.fit(data, bc.models.PBC(graph=[(0, 1), (1, 2)]))

    References
    ----------
    Mazo, Girard and Forbes (2013), *A class of high dimensional copulas based on products of
    bivariate copulas*.
    """

    families: Families = families_option("gumbel", "The one family of all edges")
    graph: Graph = graph_option("The edges")

    distribution = pbc.PBC

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        if selected := self.graph is None:
            edges = select_tree(squareform(kendall_taus(margins.logits)))
        else:
            try:
                pbc.leaves_first(np.array(edges := read_graph(self.graph, names)))
            except ValueError as error:
                raise InputError(str(error)) from None
        family = one_family(self.families)
        model = PBCModel(names=tuple(names), edges=edges, family=family, selected=selected)
        return model.with_priors(priors)
