"""The model of a product of bivariate copulas, and the choice of its tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import squareform
from scipy.special import ndtri
from scipy.stats import qmc

from bayescop.distributions.base import unpack
from bayescop.distributions.functions import tail_dependence
from bayescop.distributions.pbc import PBC, leaves_first, pbc_bounds
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import Edges, one_family, read_graph
from bayescop.models.base.dist_model import DistModel, family_dist, family_variables, tau_of
from bayescop.models.base.parametrised import Values, Variable
from bayescop.models.base.specification import flat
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
        reached = np.clip(own, 0, pbc_bounds(edges)["tau_max"].to_numpy())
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

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: Any = None,
        graph: Any = None,
        priors: Any = None,
    ) -> Self:
        if graph is None:
            edges = select_tree(squareform(kendall_taus(margins.logits)))
        else:
            try:
                leaves_first(np.array(edges := read_graph(graph, names)))
            except ValueError as error:
                raise InputError(str(error)) from None
        family = one_family(families, "gumbel")
        return cls(
            names=tuple(names), edges=edges, family=family, selected=graph is None
        ).with_priors(priors)

    @property
    def selection(self) -> str | None:
        return "the graph" if self.selected else None

    @property
    def title(self) -> str:
        return f"product of {len(self.edges)} bivariate {self.family} copulas"

    @property
    def explanation(self) -> str:  # type: ignore[override]
        return (
            (
                "tau belongs to the copula on an edge. The edge's two variables have the weaker "
                "edge_tau, edge_rho and upper_tail, as each is shared among its edges. "
                "Variables that share no edge are independent."
            )
            + " The tree was selected first, so the intervals leave out the uncertainty about it."
            * self.selected
        )

    def cautions(self, margins: Margins) -> list[str]:
        """Compare each pair's tau with its bounds, allowing for the number of pairs."""
        n, taus = len(margins.values), kendall_taus(margins.logits)
        bounds, limits = pbc_bounds(self.edges), np.zeros((2, self.d, self.d))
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

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return super().coords | {"edge": self.labelled(self.edges)}

    @property
    def variables(self) -> dict[str, Variable]:
        found = family_variables(self.family, "edge", positive=True)
        prior = Prior("Uniform", (0.0, min(found["tau"].domain[1], _STRONGEST)))
        return found | {"tau": found["tau"]._replace(prior=prior)}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        share = tau_of(corr[*np.transpose(self.edges)]) / pbc_bounds(self.edges)["tau_max"]
        return {"tau": np.clip(share, 0.1, 0.7)}

    def dist(self, values: Values, **size: Any) -> Tensor:
        return PBC.dist(self.edges, family_dist(self.family, values), d=self.d, **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        op, params = unpack(dist := self.dist(values))
        tau, rho = op.concordance(*params)
        return {
            "edge_tau": ("edge", tau),
            "edge_rho": ("edge", rho),
            "upper_tail": ("edge", tail_dependence(dist)[..., 1]),
        }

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
