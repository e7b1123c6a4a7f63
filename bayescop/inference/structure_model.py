"""The model of a vine whose trees and truncation level are sampled with its edges' copulas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, cycle, islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions.base import Tailored
from bayescop.distributions.vine import VineRV
from bayescop.errors import InputError
from bayescop.families import registry
from bayescop.inference.diagnostics import Convergence, mixing
from bayescop.inference.edge_base import edge_options, make_menu
from bayescop.inference.margins import Margins
from bayescop.inference.ranks import RankOrder
from bayescop.inference.run import Run
from bayescop.inference.specification import flat
from bayescop.inference.structure_options import checked_structure
from bayescop.inference.structure_prior import StructurePrior, VinePlan, truncation_probabilities
from bayescop.inference.vine_base import VineSpecification
from bayescop.special.logs import Tensor
from bayescop.structures import latent, levels, sequential, tempering
from bayescop.structures.atlas import LARGEST_D, Atlas
from bayescop.structures.pair_taus import pair_taus
from bayescop.vines.structure import VineStructure

_STARTS = ("top_down", "bottom_up", "cvine", "dvine")
_SEQUENTIAL_TUNE = 100
_UNDECIDED = 0.1
_OFTEN = 40
"""An edge or a vine that was drawn this often has its own statistics."""
_JOINT_ROWS = {3: 10_000, 4: 2000, 5: 500}
"""By the number of variables, the most rows for which the joint sampler is the default."""


@dataclass(frozen=True)
class StructureModel(VineSpecification):
    """`method` is joint or sequential. Along the dim edge are all pairs, as in `levels`."""

    truncation_prior: tuple[float, ...]
    method: str
    start: VineStructure | None = field(default=None, repr=False)

    kind, tune = "vine_structure", 300

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: str | Sequence[str] | None = None,
        structure: str | None = None,
        priors: Mapping[str, Any] | None = None,
        start: Any = None,
    ) -> Self:
        """Check the options of ``bc.fit``."""
        rows, d = margins.values.shape
        small = rows <= _JOINT_ROWS.get(d, 0) or start is not None
        method = structure or ("joint" if small else "sequential")
        if method == "joint" and d > LARGEST_D:
            raise InputError(
                f"the joint sampler takes up to {LARGEST_D} variables, and these are {d}; "
                'use structure="sequential", which needs no start'
            )
        candidates, table, chosen = edge_options(families, priors, d - 1, sampled=True)
        independence = table[:, np.array(candidates) == "independence"].sum(axis=1)
        truncation = truncation_probabilities(independence, priors or {})
        if start is not None:
            start = checked_structure("start", start, margins, families)
            if start.trees < d - 1:
                raise InputError(f"start must have all {d - 1} trees, not {start.trees}")
        return cls(tuple(names), candidates, table, chosen, (*truncation,), method, start)

    @property
    def title(self) -> str:
        return "vine copula with a sampled structure"

    @property
    def approximation(self) -> str | None:
        if self.method == "joint":
            return None
        return (
            "The draws are from the sequential approximation: each tree is drawn given the trees "
            "below it, with only a rough allowance for the later ones."
        )

    def describe_priors(self) -> dict[str, str]:
        shares = ", ".join(f"{p:.3g}" for p in self.truncation_prior)
        trees = "uniform over all vines" if self.method == "joint" else "uniform, tree by tree"
        last = "uniform" if np.ptp(self.truncation_prior) == 0 else shares
        return super().describe_priors() | {"structure": trees, "number of trees": last}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {
            "truncation_prior": self.truncation_prior,
            "method": self.method,
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        own = tuple(settings["truncation_prior"]), settings["method"]
        return cls(*cls._shared_fields(settings), *own)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.names)), 2))

    @property
    def latent(self) -> bool:
        return True

    def copula(self, margins: Margins) -> Tensor:
        d, choice = len(self.names), pt.zeros(len(self.pairs), dtype="int64")
        pm.modelcontext(None).add_coords({"edge": self.labels, "candidate": self.candidates})
        tree = StructurePrior("tree", d, dims="edge")
        last = pm.Categorical("truncation", p=np.array([0, *self.truncation_prior]))
        if len(self.candidates) > 1:
            table = np.vstack([np.array(self.candidates) == "independence", self.family_prior])
            p = pt.constant(table)[pt.switch(tree > last, 0, tree)]
            choice = pm.Categorical("family", p=p, dims="edge")
        values = self._parameters(choice)
        params = pt.stack([values.get(n, values["tau"]) for n in registry.PARAMETERS], axis=-1)
        plan, pairs, _ = VinePlan()(tree, np.zeros(d, dtype=np.int64))
        vine = [plan, pt.constant(self._codes)[choice[pairs]], params[pairs]]
        return Tailored.dist(vine, variable=VineRV, size=len(margins.values))

    def draw(
        self, margins: Margins, model: Callable[[], pm.Model], run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset]:
        menu = make_menu(self.candidates, self.family_prior, self.priors, self.truncation_prior)
        logits, accept = margins.logits, run.target_accept or self.target_accept
        values, joint = latent.known(logits), self.method == "joint"
        if margins.kind == "ranks":
            values = latent.ranked(logits, *RankOrder(margins.values).layout)
        elif (gaps := np.isnan(margins.values)).any():
            # The gaps are tied in a single spacing, and the other cells are known.
            cells = np.where(gaps, gaps.cumsum().reshape(gaps.shape), -1)
            values = latent.ranked(logits, np.ones((1, 1), int), np.zeros(gaps.sum(), int), cells)
        tune = (self.tune if joint else _SEQUENTIAL_TUNE) if run.tune is None else run.tune
        if joint:
            atlas, options = Atlas(logits, menu), [self.start] if self.start else _STARTS
            starts = [
                levels.to_levels(checked_structure("start", start, margins, self.candidates))
                for start in islice(cycle(options), run.chains)
            ]
            chains = [
                tempering.chain(values, menu, atlas, start, tune, accept, own)
                for start, own in zip(starts, rng.spawn(run.chains), strict=True)
            ]
        else:
            tune *= values.owners.size > 0
            chains = [
                sequential.chain(values, menu, tune, accept, g) for g in rng.spawn(run.chains)
            ]
        found = run.collect(chains, tune)
        variables = self._variables(menu, found.pop("family"), found.pop("places"), rng)
        variables |= {name: found.pop(name).astype(np.int16) for name in ("tree", "truncation")}
        draws = super().finish(self._dataset(variables), margins)
        taus = run.map(lambda v: pair_taus(v[0], v[1][0], v[2][0]), self._vines(draws))
        simulated = draws["tau"].copy(data=np.reshape(taus, draws["tau"].shape))
        pair_tau = draws["tau"].where(draws["tree"] == 1, simulated)
        return draws.assign(pair_tau=pair_tau), self._dataset(found)

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return draws

    def edge_trees(self, posterior: xr.Dataset) -> np.ndarray:
        return flat(posterior["tree"])

    def plans(self, posterior: xr.Dataset, draws: Any, early: np.ndarray) -> list[tuple]:
        return [
            levels.to_plan(own.astype(np.int64), early) for own in self.edge_trees(posterior)[draws]
        ]

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Return what keeps its meaning across structures, and the first tree's doubtful edges."""
        first = posterior["tree"] == 1
        undecided = abs(first.mean(("chain", "draw")) - 0.5) < 0.5 - _UNDECIDED
        return posterior[["pair_tau"]].assign(in_first_tree=first & undecided)

    def problems(self, posterior: xr.Dataset, diagnostics: Convergence) -> list[str]:
        if self.method == "joint" and (diagnostics.table["r_hat"] > 1.1).any():
            return [
                "The chains sit on different vines. If a longer run does not help, "
                'structure="sequential" approximates the posterior with draws that need no mixing.'
            ]
        return []

    def likeliest_structure(self, posterior: xr.Dataset) -> VineStructure:
        """Return the vine drawn most often; if none is common, that with the likeliest edges."""
        vines, counts = np.unique(self.edge_trees(posterior), axis=0, return_counts=True)
        scores = counts.astype(float)
        if counts.max() < _OFTEN:
            matrices, scores = levels.as_matrices(vines), 0 * scores
            keys = np.random.default_rng(0).integers(2**52, size=len(self.names))
            for a, b in self.pairs:
                same = np.unique(levels.conditioning(matrices, a, b) @ keys, return_inverse=True)[1]
                scores += np.log(np.bincount(same, counts)[same])
        return levels.to_structure(vines[scores.argmax()])

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        """Describe the likeliest vine's edges, each from the draws that are nearest to it."""
        matrices, d = levels.as_matrices(self.edge_trees(posterior)), len(self.names)
        edges = sorted(self.likeliest_structure(posterior).edges)
        distances = np.transpose(
            [
                np.sum(levels.conditioning(matrices, a, b) != np.isin(range(d), given), axis=1)
                for a, b, given in edges
            ]
        )
        near = distances <= np.sort(distances, axis=0)[:_OFTEN][-1]
        table = self._describe_edges(posterior, edges, prob, near)
        table.insert(2, "edge_probability", np.mean(distances == 0, axis=0))
        table["pair_tau"] = flat(posterior["pair_tau"]).mean(axis=0)
        table = table.join(mixing(posterior["pair_tau"]).set_axis(table.index))
        return table.sort_values("tree", kind="stable")
