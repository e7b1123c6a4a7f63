"""The model of a vine with a fixed structure, whose families and parameters are sampled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.boxes.recursion import log_box
from bayescop.distributions.vine import Vine
from bayescop.families import registry
from bayescop.inference.copula_specification import per_draw
from bayescop.inference.diagnostics import mixing
from bayescop.inference.family_step import FamilyStep
from bayescop.inference.margins import Margins
from bayescop.inference.nuts import copula_nuts
from bayescop.inference.run import Run
from bayescop.inference.specification import Start, flat
from bayescop.inference.structure_options import checked_structure
from bayescop.inference.vine_base import VineSpecification, edge_options, make_menu
from bayescop.special.logs import Tensor, as_float
from bayescop.structures.selection import fit_sequentially
from bayescop.vines.edges import from_row
from bayescop.vines.plan import to_plan
from bayescop.vines.rosenblatt import inverse_rosenblatt
from bayescop.vines.structure import Edge, VineStructure

_START_TEMPERATURE = 3.0


@dataclass(frozen=True)
class VineModel(VineSpecification):
    structure: VineStructure
    laplace: bool = False

    kind = "vine"

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: str | Sequence[str] | None = None,
        structure: Any = "top_down",
        priors: Mapping[str, Any] | None = None,
        laplace: bool = False,
    ) -> Self:
        """Check the options of ``bc.fit``, and select the structure if a method is named."""
        structure = checked_structure("structure", structure, margins, families)
        return cls(
            tuple(names), *edge_options(families, priors, structure.trees), structure, laplace
        )

    @property
    def title(self) -> str:
        if self.structure.d == 2:
            return f"{self.candidates[0]} copula" if len(self.candidates) == 1 else "pair copula"
        return f"vine copula with {len(self.structure.edges)} edges"

    @property
    def approximation(self) -> str | None:
        text = "The draws are from a Laplace approximation: edge by edge, given the modes below."
        return text if self.laplace else None

    def settings(self) -> dict[str, Any]:
        own = {"order": self.structure.order, "edges": self.structure.edges}
        return super().settings() | own | {"laplace": self.laplace}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        edges = tuple(Edge(a, b, tuple(given)) for a, b, given in settings["edges"])
        structure = VineStructure(tuple(settings["order"]), edges)
        return cls(*cls._shared_fields(settings), structure, settings.get("laplace", False))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [edge[:2] for edge in self.structure.edges]

    def likeliest_structure(self, posterior: xr.Dataset) -> VineStructure:
        return self.structure

    def edge_trees(self, posterior: xr.Dataset) -> np.ndarray:
        return np.array([[edge.tree for edge in self.structure.edges]])

    def plans(self, posterior: xr.Dataset, draws: Any, early: np.ndarray) -> list[tuple]:
        structure = (
            self.structure.reordered(np.flatnonzero(early)) if early.any() else self.structure
        )
        return [(to_plan(structure), slice(None))] * len(flat(posterior["tau"])[draws, 0])

    @property
    def latent(self) -> bool | None:
        return self.structure.d > 2 or None

    def copula(self, margins: Margins) -> Tensor:
        pm.modelcontext(None).add_coords({"edge": self.labels, "candidate": self.candidates})
        families: Any = self.candidates[0]
        choice = None
        if len(self.candidates) > 1:
            by_edge = self.family_prior[[edge.tree - 1 for edge in self.structure.edges]]
            p = pm.Data("family_prior", by_edge, dims=("edge", "candidate"))
            families, choice = self.candidates, pm.Categorical("family", p=p, dims="edge")
        params = self._parameters(0 if choice is None else choice)
        rows = len(margins.values)
        return Vine.dist(self.structure, families, choice=choice, **params, size=rows)

    def integrate(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        if self.latent:
            return super().integrate(posterior, lower, upper)
        ends = (per_draw(posterior, x) for x in (lower, upper))
        each = zip(*ends, self._vines(posterior), strict=True)
        return np.array(
            [log_box(a, b, params, plan, codes)[0] for a, b, (plan, codes, params) in each]
        )

    def chains(
        self, posterior: xr.Dataset, first: np.ndarray, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Under each draw of a pair copula, continue its logit `first` as a Markov chain."""
        codes, params = map(np.ascontiguousarray, self._edges(posterior, slice(None)))
        plan, found = to_plan(self.structure), [first]
        for noise in rng.logistic(size=(steps, len(first))):
            both = np.stack([found[-1], noise], axis=-1)[:, None]
            found.append(inverse_rosenblatt(both, plan, codes, params)[:, 0, 1])
        return np.transpose(found[1:])

    def _approximate(
        self, margins: Margins, shape: tuple[int, ...], temperature: float, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw every edge from its own normal approximations, widened by the `temperature`."""
        menu = make_menu(self.candidates, self.family_prior, self.priors)
        fits = fit_sequentially(margins.logits, menu, self.structure)
        choices = np.empty((*shape, len(fits.scores)), dtype=np.int16)
        places = rng.normal(size=(*choices.shape, len(menu.tables))) * np.sqrt(temperature)
        for e, (normals, scores) in enumerate(zip(fits.normals, fits.scores, strict=True)):
            k = np.argmax(scores / temperature + rng.gumbel(size=(*shape, scores.size)), axis=-1)
            spreads = np.linalg.inv(normals[:, 1:])[k]
            places[..., e, :] = normals[k, 0] + np.einsum("...a,...ab", places[..., e, :], spreads)
            choices[..., e] = k
        return self._variables(menu, choices, places, rng)

    def draw(
        self, margins: Margins, model: Callable[[], pm.Model], run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset]:
        if not self.laplace:
            return super().draw(margins, model, run, rng)
        shape = run.chains, run.draws
        draws = self._approximate(margins, shape, 1.0, rng)
        return self._dataset(draws), self._dataset({"diverging": np.zeros(shape, dtype=bool)})

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        values = self._approximate(margins, (chains,), _START_TEMPERATURE, rng)
        if "family" in values:
            values["family"] = values["family"].astype(np.int64)
        return [{name: value[chain] for name, value in values.items()} for chain in range(chains)]

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        if len(self.candidates) == 1:
            tau = model.rvs_to_values[model[self._variable("tau")]]
            return [copula_nuts(model, point, [tau.name], **nuts)]
        # Latent margins make NUTS dearer and the families stickier, so more sweeps pay.
        sweeps = 3 if model.observed_RVs else 5
        step = FamilyStep(model["family"], sweeps=sweeps, model=model, initial_point=point)
        return [step, step.nuts(**nuts)]

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        """With one family on two variables, also report its own parameters."""
        draws = super().finish(draws, margins)
        if self.structure.d > 2 or len(self.candidates) > 1:
            return draws
        (family, rotation), tau = registry.decode(self._codes[0]), draws["tau"]
        row = (as_float(draws[name].to_numpy()) for name in ("tau", *family.shapes))
        pair = from_row(family, rotation, *row)
        first, *rest = pair.unrotated
        own = [family.printed(first * pair.direction if family.symmetric else first), *rest]
        with np.errstate(all="ignore"):
            values = [tau.copy(data=x.eval(mode="FAST_COMPILE")) for x in own]
        return draws.assign(dict(zip((family.parameter, *family.extra), values, strict=True)))

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Return tau, the likeliest family's indicator, and the shapes that this family reads."""
        likeliest = self.family_probabilities(posterior).to_numpy().argmax(axis=1)
        watched = posterior[["tau"]]
        for name in list(self.priors)[1:]:
            read = registry.READS[self._codes[likeliest], registry.PARAMETERS.index(name)]
            watched[name] = posterior[name].where(xr.DataArray(read, dims="edge"), 0.0)
        if "family" in posterior:
            watched["family"] = posterior["family"] == xr.DataArray(likeliest, dims="edge")
        return watched

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        table = self._describe_edges(posterior, self.structure.edges, prob)
        return table.join(mixing(posterior["tau"]).set_axis(table.index))
