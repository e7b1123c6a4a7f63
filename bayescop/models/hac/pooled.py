"""A nested Archimedean copula whose taus vary by group, under a common prior.

A node's *rise* is its height less its parent's (see `tree_target`). In each group, the log of a
rise is normal around that of the population's tau, so every group has a valid nesting.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform

from bayescop.codec import WITHOUT_KIND
from bayescop.distributions.hac import HAC
from bayescop.distributions.nested_tau import NestedHeights, NestedTau
from bayescop.margins.empirical import Margins
from bayescop.mcmc.diagnostics import describe_tau
from bayescop.mcmc.draws import Start, flat
from bayescop.models.base import clusters
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.specification import Specification
from bayescop.models.hac.nested import ESTIMATE, HACModel
from bayescop.models.hac.tree_search import survey
from bayescop.models.hac.tree_target import standard_error, to_tau
from bayescop.numerics.archimedean import tree as trees
from bayescop.numerics.archimedean.heights import Lineage, of_parents
from bayescop.numerics.archimedean.posterior import LARGEST_TAU
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior, parameter_prior

POPULATION = "(population)"


class _Shrunk(Transform):
    """Standardise a normal variable by its posterior under a rough normal likelihood.

    It is centred where the data are strong and non-centred where they are weak, so that neither
    case makes a funnel. The rough estimates change the geometry and not the target.
    """

    name = "shrunk"
    ndim_supp = 0

    def __init__(self, estimate: np.ndarray, error: np.ndarray) -> None:
        self._estimate, self._error = estimate, error

    def _frame(self, mu: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        weight = sigma**2 / (sigma**2 + self._error**2)
        return mu + weight * (self._estimate - mu), pt.sqrt(weight) * self._error

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, scale = self._frame(*inputs[-2:])
        return (value - centre) / scale

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, scale = self._frame(*inputs[-2:])
        return centre + scale * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self._frame(*inputs[-2:])[1])


@dataclass(frozen=True)
class PooledModel(CopulaSpecification):
    """`shared` has the one tree and family. `selected` lists those of them that were estimated."""

    shared: HACModel = field(metadata=WITHOUT_KIND)
    groups: tuple[str, ...]
    spread_prior: Prior
    selected: tuple[str, ...]
    rises: np.ndarray = field(repr=False)
    """Rough estimates, by group and node."""

    kind, target_accept, has_families = "pooled_hac", 0.9, True

    @property
    def parts(self) -> tuple[Specification, ...]:
        return self, self.shared

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        rng: np.random.Generator,
        families: str | Sequence[str] | None = None,
        tree: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> Self:
        spread = parameter_prior("spread", priors if isinstance(priors, Mapping) else {})
        if isinstance(priors, Mapping):
            priors = {key: value for key, value in priors.items() if key != "spread"}
        free = HACModel.choose(
            names, margins, rng, families, ESTIMATE if tree is None else tree, priors
        )
        assert free.survey is not None
        d, choice, tree = len(names), int(free.survey.scores.argmax()), free.tree
        was_open = {"family": len(free.candidates) > 1, "tree": free.estimated}
        selected = tuple(name for name in was_open if was_open[name])
        shared = replace(free, candidates=(free.candidates[choice],), family_prior=(1.0,))

        target = replace(free.survey.target, codes=free.survey.target.codes[[choice]])
        logits, parents = margins.logits, trees.to_parents(tree)[0]
        heights = np.array(
            [
                survey(target, logits[rows], parents, rng).states[0].heights
                for rows in margins.rows_by_group
            ]
        )
        rises = heights - np.where(parents[d:] >= 0, heights[:, parents[d:]], 0.0)
        return cls(shared, margins.group_labels, spread, selected, rises)

    @property
    def selection(self) -> str | None:
        return " and ".join(f"the {name}" for name in self.selected) or None

    @property
    def title(self) -> str:
        return f"{self.shared.title} in {len(self.groups)} groups"

    def describe_priors(self) -> dict[str, str]:
        return {f"population {k}": text for k, text in self.shared.describe_priors().items()} | {
            "a group's log rise": "normal around the population's, with the node's spread as sd",
            "spread": str(self.spread_prior),
        }

    @property
    def _code(self) -> int:
        return registry.encode_generator(self.shared.candidates[0])

    def _layout(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return the nodes' parents, their lineage and their labels."""
        parents, d = trees.to_parents(self.shared.tree)
        labels = clusters.labels(clusters.clusters_of(parents, d), self.shared.names)
        return parents[d:], Lineage.function(parents[d:].copy()), labels

    def copula(self, margins: Margins) -> Tensor:
        (above, lineage, labels), upper = self._layout(), LARGEST_TAU[self._code]
        pm.modelcontext(None).add_coords({"group": self.groups, "node": labels})
        population = NestedTau(
            "population_tau",
            self.shared.tree,
            *self.shared.tau_shapes,
            upper,
            default_transform=NestedHeights(0.2),
            dims="node",
        )
        heights = -pt.log1p(-population / upper)
        errors = [[standard_error(len(rows))] for rows in margins.rows_by_group]
        log_rise = pm.Normal(
            "log_rise",
            pt.log(heights - of_parents(heights, above, 0.0)),
            self.spread_prior.register("spread", "node"),
            default_transform=_Shrunk(np.log(self.rises), 2 * np.array(errors) / self.rises),
            dims=("group", "node"),
        )
        tau = -upper * pt.expm1(-pt.exp(log_rise) @ lineage.T)
        tau = pm.Deterministic("tau", tau, dims=("group", "node"))
        family = self.shared.candidates[0]
        rows = margins.group_of_row
        assert self.shared.tree is not None
        return HAC.dist(self.shared.tree, family, tau=tau[rows], size=len(rows))

    def kept(self, model: pm.Model) -> list[str]:
        return ["population_tau", "spread", "tau"]

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        logs, lineage = np.log(self.rises), self._layout()[1]
        return [
            {
                "population_tau": to_tau(
                    self._code, lineage @ np.exp(logs.mean(axis=0) + 0.1 * rng.normal())
                ),
                "spread": self.spread_prior.admit(rng.uniform(0.2, 0.6, len(lineage)), rng),
                "log_rise": logs + 0.05 * rng.normal(size=logs.shape),
            }
            for _ in range(chains)
        ]

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return draws

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        heights = -np.log1p(-posterior["tau"].to_numpy() / LARGEST_TAU[self._code])
        above = self._layout()[0]
        rises = np.maximum(heights - np.where(above >= 0, heights[..., above], 0.0), 1e-300)
        return posterior.assign(log_rise=posterior["tau"].copy(data=np.log(rises)))

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        labels = [
            f"{group}: {node}" for group in self.groups for node in posterior["node"].to_numpy()
        ]
        values = posterior["tau"].to_numpy()
        tau = xr.DataArray(
            values.reshape(*values.shape[:2], -1), {"cell": labels}, ("chain", "draw", "cell")
        )
        return posterior[["population_tau", "spread"]].assign(tau=tau)

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        return self.shared.family_probabilities(posterior)

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        index = pd.Index(posterior["node"].to_numpy(), name="node")
        population = describe_tau(posterior["population_tau"], prob).set_axis(index)
        population.insert(4, "spread", np.median(flat(posterior["spread"]), axis=0))
        tables = [
            describe_tau(posterior["tau"].isel(group=g), prob).set_axis(index)
            for g in range(len(self.groups))
        ]
        return pd.concat([population, *tables], keys=[POPULATION, *self.groups], names=["group"])

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self.shared.log_density(posterior, logits)

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self.shared.rosenblatt(posterior, logits)

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        """Return the population's."""
        return self.shared.pair_taus(xr.Dataset({"tau": posterior["population_tau"]}))

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self.shared.sample(posterior, draws, rows, rng)
