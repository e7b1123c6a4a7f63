"""A copula whose parameters, and perhaps its tree, change at unknown rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.codec import UNSAVED
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.diagnostics import Convergence
from bayescop.mcmc.draws import flat, some_draws
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.specification import NOT_MODELLED
from bayescop.models.dynamic.base import STATE, SwitchingModel, in_states, mean_tau
from bayescop.models.dynamic.change_chain import (
    MOST_CHANGES,
    ChangeChain,
    anchors_of,
    log_change_prior,
)
from bayescop.models.dynamic.change_prior import ChangePoints, segmented
from bayescop.models.dynamic.segments import Piece, Segments, SmoothSegments, TreeSegments
from bayescop.models.hac.nested import HACModel
from bayescop.numerics.archimedean import tree as trees
from bayescop.numerics.special.logs import Tensor

_MONITORED_ROWS = 10


@dataclass(frozen=True)
class ChangePointModel(SwitchingModel):
    """The posterior's ``start`` is each segment's first row. Spare segments start at `rows`."""

    rows: int
    expected: float
    segments: int = field(default=MOST_CHANGES + 1, metadata=UNSAVED)
    """The most that the PyMC model has. The sampler does not use that model."""

    kind, prefix, tune = "change_points", "segment", 300
    explanation = "These are the segments of the draws that have the commonest number of them."

    def sized(self, posterior: xr.Dataset) -> Self:
        return replace(self, segments=posterior.sizes[STATE])

    @property
    def title(self) -> str:
        return f"{self.static.title} with change points"

    @property
    def has_trees(self) -> bool:
        return isinstance(self.static, HACModel) and self.static.tree is None

    def describe_priors(self) -> dict[str, str]:
        own = {f"{name}, in each segment": x for name, x in self.static.describe_priors().items()}
        return own | {"changes": f"nearly geometric with the mean {self.expected:g}, at any rows"}

    def copula(self, margins: Margins) -> Tensor:
        log_prior = log_change_prior(self.rows, self.expected)[: self.segments]
        pm.modelcontext(None).add_coord(STATE, range(log_prior.size))
        start = ChangePoints("start", log_prior, self.rows, dims=STATE)
        return segmented(start, self._copulas(margins, log_prior.size), self.rows)

    def as_modelled(self) -> Self:
        raise InputError(NOT_MODELLED.format("change points, which only their own sampler moves"))

    def draw(
        self, margins: Margins, model: Callable[[], pm.Model], run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """Every other chain starts with several segments, and the rest with one."""
        static: Any = self.static
        segments: Segments = (
            TreeSegments(static, margins)
            if self.has_trees
            else SmoothSegments(static, margins, rng)
        )
        anchors, prior = anchors_of(segments, rng), log_change_prior(self.rows, self.expected)
        starts, pieces = (anchors[:1], anchors[:15][len(anchors[:15]) // 2 :]), list[Piece]()

        def records(k: int, own: np.random.Generator) -> Iterator[dict]:
            for found, first in (
                chain := ChangeChain(segments, anchors, starts[k % 2], prior, own)
            ):
                spare = len(prior) - len(found)
                numbers = len(pieces) + np.minimum(np.arange(len(prior)), len(found) - 1)
                pieces.extend(found)
                yield {
                    "piece": numbers,
                    "start": first + [self.rows] * spare,
                    "lp": chain.log_posterior(),
                }

        chains = [records(*own) for own in enumerate(rng.spawn(run.chains))]
        found = replace(run, cores=1).collect(chains, self.tune if run.tune is None else run.tune)
        changes = np.sum(found["start"] < self.rows, axis=-1) - 1
        numbers, start = (found[name][..., : changes.max() + 1] for name in ("piece", "start"))
        used, numbers = np.unique(numbers, return_inverse=True)
        each = static.finish(segments.variables([pieces[k] for k in used]), margins)
        dims = "chain", "draw", STATE
        each = each.drop_vars(dims[:2], errors="ignore").isel(chain=0).rename(draw="piece")
        draws = each.isel(piece=xr.DataArray(numbers.reshape(start.shape), dims=dims))
        draws = draws.assign(start=(dims, start), changes=(dims[:2], changes))
        draws = draws.assign_coords({dim: range(draws.sizes[dim]) for dim in dims})
        return draws, xr.Dataset({"diverging": draws["changes"] < 0, "lp": (dims[:2], found["lp"])})

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        return draws

    def from_prior(
        self, draws: xr.Dataset, margins: Margins, rng: np.random.Generator
    ) -> xr.Dataset:
        found = self._gathered(draws.drop_dims(STATE), margins, draws.sizes[STATE])
        return found.assign(
            start=draws["start"], changes=(draws["start"] < self.rows).sum(STATE) - 1
        )

    def states(self, posterior: xr.Dataset, rows: Any = None) -> np.ndarray:
        rows = np.arange(self.rows) if rows is None else rows
        found = [np.searchsorted(own, rows, "right") - 1 for own in flat(posterior["start"])]
        return np.array(found, dtype=np.int8)

    def ahead(
        self, posterior: xr.Dataset, steps: int, rng: Any
    ) -> tuple[CopulaSpecification, list[xr.Dataset]]:
        """The last segment goes on."""
        return self.static, [in_states(posterior, -1)] * steps

    def log_later(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self.static.log_density(in_states(posterior, -1), logits)

    def _commonest(self, posterior: xr.Dataset) -> xr.DataArray:
        return posterior["changes"] == np.bincount(flat(posterior["changes"])).argmax()

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        rows = np.unique((np.arange(_MONITORED_ROWS) + 0.5) * self.rows // _MONITORED_ROWS)
        tau = np.take_along_axis(flat(mean_tau(posterior)), self.states(posterior, rows), axis=1)
        dims, labels = ("chain", "draw", "place"), [f"row {row:.0f}" for row in rows]
        own = {"mean tau": (dims, tau.reshape(*posterior["changes"].shape, -1))}
        return xr.Dataset(own | {"changes": self._commonest(posterior)}, {"place": labels})

    def problems(self, posterior: xr.Dataset, diagnostics: Convergence) -> list[str]:
        text = f'Some draws have the most change points, {MOST_CHANGES}. Try dynamics="ar1".'
        return [text] if posterior["changes"].max() == MOST_CHANGES else []

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        """Describe the segments of the draws that have the commonest number."""
        own = some_draws(posterior, np.flatnonzero(flat(self._commonest(posterior))))
        starts = flat(own["start"])[:, : int(own["changes"].max()) + 1]
        levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
        rows = np.quantile(starts, levels, axis=0, method="inverted_cdf").T
        table = pd.DataFrame(rows, columns=["start", "start_lower", "start_upper"])
        return self._summaries(own, prob, table.rename_axis("segment"))

    def highlights(self, posterior: xr.Dataset) -> list[str]:
        shares = np.bincount(flat(posterior["changes"])) / posterior["changes"].size
        return [
            f"{k} change point{'' if k == 1 else 's'}: probability {share:.0%}."
            for k, share in enumerate(shares)
            if share >= 0.05
        ]

    def change_points(self, posterior: xr.Dataset, names: list) -> pd.DataFrame:
        starts = flat(posterior["start"])
        counts = np.bincount(starts[:, 1:].ravel(), minlength=self.rows + 1)
        table = pd.DataFrame({"probability": counts[:-1] / len(starts)})
        if not self.has_trees:
            return table
        steps: dict[trees.Tree, np.ndarray] = {}
        for first, taus in zip(starts, flat(posterior["tau"]), strict=True):
            for start, end, tau in zip(first, [*first[1:], self.rows], taus, strict=True):
                if start < end:
                    tree = trees.to_tree(trees.from_pair_taus(tau, len(names))[0], names)
                    steps.setdefault(tree, np.zeros(self.rows + 1))[[start, end]] += 1, -1
        shares = np.cumsum(list(steps.values()), axis=1)[:, :-1] / len(starts)
        drawn = list(steps)
        likeliest = [drawn[k] for k in shares.argmax(axis=0)]
        return table.assign(tree=likeliest, tree_probability=shares.max(axis=0))
