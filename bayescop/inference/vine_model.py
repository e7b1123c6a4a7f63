"""The model of a vine with a fixed structure, whose families and parameters are sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logit, softmax

from bayescop.distributions.vine import Vine
from bayescop.errors import InputError
from bayescop.families import registry
from bayescop.inference import family_prior
from bayescop.inference.diagnostics import describe_tau
from bayescop.inference.family_step import FamilyStep
from bayescop.inference.margins import Margins
from bayescop.inference.nuts import copula_nuts
from bayescop.inference.priors import Prior, check_keys, parameter_prior
from bayescop.inference.specification import CopulaSpecification, Start, flat
from bayescop.kernels.library import load_kernels
from bayescop.special.logs import as_float
from bayescop.vines.density import log_density
from bayescop.vines.plan import to_plan
from bayescop.vines.rosenblatt import inverse_rosenblatt
from bayescop.vines.selection import SequentialFit, fit_sequentially
from bayescop.vines.structure import Edge, VineStructure

_START_TEMPERATURE = 3.0


@dataclass(frozen=True)
class VineModel(CopulaSpecification):
    """Every edge has a family among `candidates`, with `family_prior` by tree and candidate."""

    names: tuple[str, ...]
    structure: VineStructure
    candidates: tuple[str, ...]
    family_prior: np.ndarray
    priors: dict[str, Prior]
    estimate: SequentialFit | None = field(default=None, repr=False)

    kind = "vine"

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: str | Sequence[str] | None = None,
        structure: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> Self:
        """Check the options of ``bc.fit``, and select the structure unless it is given."""
        candidates = family_prior.candidate_names(families)
        codes = [registry.encode(name) for name in candidates]
        used = sorted({c for code in codes for c in registry.columns(registry.decode(code)[0])})
        if not used:
            raise InputError("independence alone has no parameters to fit; add another family")
        parameters = [registry.PARAMETERS[column] for column in used]
        keys = ["families"] * (len(codes) > 1) + ["independence"] * ("independence" in candidates)
        priors = check_keys(priors, parameters + keys)
        structure = _checked_structure(structure, len(names))
        trees = len(names) - 1 if structure is None else structure.trees
        table = family_prior.family_probabilities(candidates, trees, priors)
        chosen = {name: parameter_prior(name, priors) for name in parameters}
        estimate = fit_sequentially(logit(margins.to_uniform()), codes, structure)
        return cls(tuple(names), estimate.structure, candidates, table, chosen, estimate)

    @property
    def title(self) -> str:
        if self.structure.d == 2:
            return f"{self.candidates[0]} copula" if len(self.candidates) == 1 else "pair copula"
        return f"vine copula with {len(self.structure.edges)} edges"

    def describe_priors(self) -> dict[str, str]:
        described = {name: str(prior) for name, prior in self.priors.items()}
        if len(self.candidates) > 1:
            for tree, row in enumerate(self.family_prior[:3], 1):
                shares = (f"{name} {p:.3g}" for name, p in zip(self.candidates, row, strict=True))
                described[f"family in tree {tree}"] = ", ".join(shares)
        return described

    def settings(self) -> dict[str, Any]:
        return {
            "names": self.names,
            "order": self.structure.order,
            "edges": self.structure.edges,
            "candidates": self.candidates,
            "family_prior": self.family_prior.tolist(),
            "priors": {name: asdict(prior) for name, prior in self.priors.items()},
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        edges = tuple(
            Edge(first, second, tuple(given)) for first, second, given in settings["edges"]
        )
        return cls(
            tuple(settings["names"]),
            VineStructure(tuple(settings["order"]), edges),
            tuple(settings["candidates"]),
            np.array(settings["family_prior"]),
            {name: Prior.from_settings(prior) for name, prior in settings["priors"].items()},
        )

    @property
    def labels(self) -> list[str]:
        """Each edge's name: its conditioned pair, which no other edge shares."""
        labels = [Edge(*edge[:2]).label(self.names) for edge in self.structure.edges]
        if len(set(labels)) < len(labels):
            return [Edge(*edge[:2]).label() for edge in self.structure.edges]
        return labels

    @property
    def _codes(self) -> np.ndarray:
        return np.array([registry.encode(name) for name in self.candidates])

    @property
    def _edge_prior(self) -> np.ndarray:
        return self.family_prior[[edge.tree - 1 for edge in self.structure.edges]]

    def build(self, margins: Margins) -> None:
        pm.modelcontext(None).add_coords({"edge": self.labels, "candidate": self.candidates})
        params = {name: prior.register(name, "edge") for name, prior in self.priors.items()}
        if len(self.candidates) == 1:
            Vine("u", self.structure, self.candidates[0], **params, **margins.attach())
        else:
            p = pm.Data("family_prior", self._edge_prior, dims=("edge", "candidate"))
            family = pm.Categorical("family", p=p, dims="edge")
            Vine("u", self.structure, self.candidates, choice=family, **params, **margins.attach())

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        assert self.estimate is not None
        tau, nu = self.estimate.params.T
        noise = rng.normal(size=(2, chains, len(tau)))
        spread = 1.5 / np.sqrt(len(margins.values))
        jittered = {
            "tau": np.tanh(np.arctanh(tau) + spread * noise[0]),
            "nu": 2 + (nu - 2) * np.exp(noise[1] / 3),
        }
        values = {name: prior.admit(jittered[name], rng) for name, prior in self.priors.items()}
        if len(self.candidates) > 1:
            scores = np.where(
                self._edge_prior > 0, self.estimate.scores / _START_TEMPERATURE, -np.inf
            )
            values["family"] = rng.multinomial(
                1, softmax(scores, axis=1), (chains, len(tau))
            ).argmax(-1)
        return [{name: value[chain] for name, value in values.items()} for chain in range(chains)]

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        if len(self.candidates) == 1:
            return [copula_nuts(model, point, [model.rvs_to_values[model["tau"]].name], **nuts)]
        # Latent margins make NUTS dearer and the families stickier, so more sweeps pay.
        sweeps = 3 if model.observed_RVs else 5
        step = FamilyStep(model["family"], sweeps=sweeps, model=model, initial_point=point)
        return [step, step.nuts(**nuts)]

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        """Make tau the pair copula's own: zero under independence, negative if rotated so."""
        codes, tau = self._drawn_codes(draws).reshape(draws["tau"].shape), draws["tau"]
        tau = tau.where(codes % 2 == 0, -abs(tau)).where(codes // 4 != 0, 0.0)
        if self.structure.d == 2 and len(self.candidates) == 1:
            # One family: also report its own parameter.
            family = registry.decode(self._codes[0])[0]
            own = family.from_tau(as_float(abs(tau).to_numpy())).eval(mode="FAST_COMPILE")
            own = own * np.sign(tau) if family.symmetric else tau.copy(data=own)
            draws = draws.assign({family.parameter: own})
        return draws.assign(tau=tau).assign_coords(candidate=list(self.candidates))

    def _choices(self, posterior: xr.Dataset) -> np.ndarray:
        if "family" in posterior:
            return flat(posterior["family"])
        return np.zeros(flat(posterior["tau"]).shape, dtype=np.int64)

    def _drawn_codes(self, posterior: xr.Dataset) -> np.ndarray:
        return self._codes[self._choices(posterior)]

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Return tau, the likeliest family's indicator, and nu where that family uses it."""
        likeliest = self.family_probabilities(posterior).to_numpy().argmax(axis=1)
        watched = posterior[["tau"]]
        if "nu" in posterior:
            student = xr.DataArray(_is_student(self._codes[likeliest]), dims="edge")
            watched["nu"] = posterior["nu"].where(student, 0.0)
        if "family" in posterior:
            watched["family"] = posterior["family"] == xr.DataArray(likeliest, dims="edge")
        return watched

    def family_probabilities(self, posterior: xr.Dataset, rotations: bool = False) -> pd.DataFrame:
        """Return posterior probabilities by edge and family."""
        codes, listed = self._drawn_codes(posterior), self._codes
        if rotations:
            flips = np.array([not registry.decode(c)[0].symmetric and c % 2 == 0 for c in listed])
            negative = flips[self._choices(posterior)] & (flat(posterior["tau"]) < 0)
            codes, listed = codes + negative, np.union1d(listed, listed + flips)
        table = {registry.label(code): np.mean(codes == code, axis=0) for code in listed}
        return pd.DataFrame(table, pd.Index(self.labels, name="edge")).rename_axis(columns="family")

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        probabilities = self.family_probabilities(posterior, rotations=True)
        table = pd.DataFrame(
            {
                "tree": [edge.tree for edge in self.structure.edges],
                "given": [
                    ",".join(self.names[v] for v in edge.given) for edge in self.structure.edges
                ],
                "family": probabilities.idxmax(axis=1),
                "probability": probabilities.max(axis=1),
            }
        )
        tau = describe_tau(posterior["tau"], prob).set_axis(table.index)
        if "nu" in posterior:
            student = _is_student(self._drawn_codes(posterior))
            median = pd.DataFrame(flat(posterior["nu"])).where(student).median().to_numpy()
            tau.insert(
                4, "nu", np.where(table["family"].str.startswith("studentt"), median, np.nan)
            )
        return table.join(tau)

    def _vines(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the plan, and the codes and parameters of every draw."""
        load_kernels()
        columns = [flat(posterior[n if n in posterior else "tau"]) for n in registry.PARAMETERS]
        return to_plan(self.structure), self._drawn_codes(posterior), np.stack(columns, axis=-1)

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return log_density(np.array(logits[None], order="C"), *self._vines(posterior))

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        plan, codes, params = self._vines(posterior)
        independent = rng.logistic(size=(len(draws), rows, self.structure.d))
        return inverse_rosenblatt(independent, plan, codes[draws], params[draws])


def _is_student(codes: np.ndarray) -> np.ndarray:
    return codes // 4 == registry.encode("studentt") // 4


def _checked_structure(structure: Any, d: int) -> VineStructure | None:
    if structure is None:
        return None
    if not isinstance(structure, VineStructure):
        try:
            structure = VineStructure.from_matrix(getattr(structure, "matrix", structure))
        except ValueError as error:
            raise InputError(
                f"structure must be a VineStructure or a vine matrix: {error}"
            ) from None
    if structure.d != d:
        raise InputError(f"structure has {structure.d} variables, but the data have {d} columns")
    if not structure.edges:
        raise InputError("structure is truncated at level 0, which leaves nothing to fit")
    return structure
