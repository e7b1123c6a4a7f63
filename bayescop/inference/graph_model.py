"""A copula model that follows from its variables' priors and its ``.dist()``."""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor.random.type import random_generator_type

from bayescop.distributions.base import unpack
from bayescop.distributions.correlation import LKJCholesky
from bayescop.distributions.pair import BY_FAMILY
from bayescop.errors import InputError
from bayescop.families import registry
from bayescop.inference import clusters
from bayescop.inference.copula_specification import CopulaSpecification, per_draw
from bayescop.inference.diagnostics import describe
from bayescop.inference.elliptical_model import lkj_shape, rough_corr
from bayescop.inference.joint_model import joint_sampler
from bayescop.inference.margins import Margins
from bayescop.inference.priors import DEFAULTS, DOMAINS, Prior, check_keys
from bayescop.inference.specification import Start, described, flat, restored
from bayescop.special.logs import Tensor

Values = Mapping[str, Tensor]
_MOST_DENSE = 40
"""With more parameters, tuning is too short for a dense mass matrix."""


class Variable(NamedTuple):
    """Without a `prior`, it is the Cholesky factor of a correlation matrix."""

    prior: Prior | None = None
    dim: str | None = None
    domain: tuple[Any, Any] = (None, None)
    shown: bool = True


def family_variables(
    name: str, dim: str | None, positive: bool, prefix: str = ""
) -> dict[str, Variable]:
    """Return a family's tau, along `dim`, and its shapes, which all entries share."""
    family, rotation = registry.decode(registry.encode(name))
    if rotation % 180 or family.name == "independence":
        raise InputError(f"families cannot have {name!r} in this model")
    ends = 0.0 if positive else float(family.tau_range[0]), float(family.tau_range[1])
    shapes = {prefix + x: Variable(DEFAULTS[x], None, DOMAINS[x]) for x in family.shapes}
    return {f"{prefix}tau": Variable(Prior("Uniform", ends), dim, ends)} | shapes


def family_dist(name: str, values: Values, prefix: str = "", d: int = 2) -> Tensor:
    family, rotation = registry.decode(registry.encode(name))
    kind, tau = BY_FAMILY[family.name], values[f"{prefix}tau"]
    shapes = {x: values[prefix + x] for x in family.shapes}
    if d == 2:
        return kind._dist(None, tau, *shapes.values(), rotation=rotation)
    return kind.dist(tau=tau, d=d, **shapes, **({"rotation": rotation} if rotation else {}))


def tau_of(rho: Any) -> Any:
    return 2 / np.pi * np.arcsin(rho)


def by_pair(matrix: Any, d: int) -> Any:
    return matrix[*np.triu_indices(d, 1)]


@dataclass(frozen=True, kw_only=True)
class GraphModel(CopulaSpecification):
    """The posterior has the `variables`, and what is `derived` from them."""

    names: tuple[str, ...]
    priors: dict[str, Prior] = field(default_factory=dict)
    eta: float = 1.0

    target_accept, has_rosenblatt = 0.85, False
    explanation = ""
    """For the report: the model and its parameters."""

    @property
    @abstractmethod
    def variables(self) -> dict[str, Variable]: ...

    @abstractmethod
    def dist(self, values: Values, **size: Any) -> Tensor: ...

    @abstractmethod
    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        """Return starts, from the correlations of normal scores. Others start at a prior draw."""

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        """Return more quantities with their dims. Without ``pair_tau``, taus are simulated."""
        return {}

    @property
    def d(self) -> int:
        return len(self.names)

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return {"column": self.names, "pair": self.labelled(combinations(range(self.d), 2))}

    def labelled(self, pairs: Iterable[Sequence[int]]) -> list[str]:
        return clusters.labels(list(map(tuple, pairs)), self.names)

    def with_priors(self, given: Any) -> Self:
        scalars = {name: own for name, own in self.variables.items() if own.prior}
        given = check_keys(given, [*scalars, *["eta"] * (len(scalars) < len(self.variables))])
        priors: Any = {
            name: Prior.from_dist(name, given[name], own.domain) if name in given else own.prior
            for name, own in scalars.items()
        }
        return replace(self, priors=priors, eta=lkj_shape(given))

    def describe_priors(self) -> dict[str, str]:
        return {name: str(self.priors.get(name, f"LKJ({self.eta:g})")) for name in self.variables}

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        priors = {name: Prior.from_settings(own) for name, own in settings["priors"].items()}
        return super().from_settings({**settings, "priors": priors})

    def _shape(self, own: Variable) -> tuple[int, ...]:
        return (len(self.coords[own.dim]),) if own.dim else () if own.prior else (self.d, self.d)

    def register(self) -> dict[str, Tensor]:
        model, values = pm.modelcontext(None), {}
        for name, own in self.variables.items():
            if own.dim and own.dim not in model.coords:
                model.add_coord(own.dim, self.coords[own.dim])
            if own.prior:
                values[name] = self.priors[name].register(name, *filter(None, [own.dim]))
            else:
                values[name] = LKJCholesky(name, self.d, self.eta)
        return values

    def copula(self, margins: Margins) -> Tensor:
        return self.dist(self.register(), size=len(margins.values))

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        starts = []
        for corr in (rough_corr(margins.logits, rng) for _ in range(chains)):
            guess, start = self.guess(corr), {}
            for name, own in self.variables.items():
                if own.prior is None:
                    start[name] = np.linalg.cholesky(corr)
                    continue
                other = rng.uniform(5, 15) if own.prior == DEFAULTS["nu"] else rng.uniform(0.2, 0.6)
                value = np.full(self._shape(own), guess.get(name, other), dtype=float)
                if None not in own.domain:
                    value = np.array(value.clip(*np.interp([0.02, 0.95], [0, 1], own.domain)))
                start[name] = self.priors[name].admit(value, rng)
            starts.append(start)
        return starts

    def sampler(
        self, model: pm.Model, margins: Margins, chains: int, rng: np.random.Generator, **nuts: Any
    ) -> tuple[list[Start], list]:
        if sum(np.prod(self._shape(own)) for own in self.variables.values()) > _MOST_DENSE:
            return super().sampler(model, margins, chains, rng, **nuts)
        starts = self.starts(margins, chains, rng)
        wide = {name: 0.5 for name, own in self.variables.items() if not own.shown and own.prior}
        return joint_sampler(
            self, model, starts, len(margins.values), wide | {"u": 1.0}, rng, **nuts
        )

    def inputs(self) -> dict[str, Tensor]:
        return {
            x: pt.tensor(dtype="float64", shape=self._shape(own))
            for x, own in self.variables.items()
        }

    def graph(self, method: str, values: Values) -> tuple[list[Tensor], Any]:
        """Return the further inputs and the result of a function that `map` applies."""
        if method == "derived":
            return [], [x for _, x in self.derived(values).values()]
        op, params = unpack(self.dist(values))
        if method == "sample":
            rng, rows = random_generator_type(), pt.lscalar()
            return [rng, rows], op.sample(rng, (rows,), *params)[1]
        count = 2 if method == "log_box" else 1
        tables = [pt.tensor(dtype="float64", shape=(None, self.d)) for _ in range(count)]
        return tables, getattr(op, method)(*tables, *params)

    def map(self, method: str, posterior: xr.Dataset, draws: Any, *others: Iterable) -> list:
        """Apply a method of the random variable. The `others` yield arguments by draw."""
        function = _compiled(json.dumps(described(self)), method, pytensor.config.mode)
        values = (flat(posterior[name])[draws] for name in self.variables)
        with np.errstate(all="ignore"):
            return [function(*own) for own in zip(*values, *others, strict=True)]

    def derive(self, draws: xr.Dataset) -> list[np.ndarray]:
        return list(map(np.array, zip(*self.map("derived", draws, slice(None)), strict=True)))

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        if derived := self.derived(self.inputs()):
            for (name, (dim, _)), x in zip(derived.items(), self.derive(draws), strict=True):
                x = x.reshape(draws.sizes["chain"], draws.sizes["draw"], *[-1] * bool(dim))
                draws = draws.assign({name: (("chain", "draw", dim)[: x.ndim], x)})
        return draws.assign_coords({k: list(x) for k, x in self.coords.items() if k in draws.dims})

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        shown = [name for name, own in self.variables.items() if own.shown and own.prior]
        return posterior[shown + list(self.derived(self.inputs()))]

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        tables = []
        for name, x in self.monitored(posterior).items():
            labels = [f"{name}[{k}]" for k in x[x.dims[2]].to_numpy()] if x.ndim > 2 else [name]
            tables.append(describe(x, prob).set_axis(labels))
        return pd.concat(tables).rename_axis("parameter")

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.array(
            self.map("log_density", posterior, slice(None), per_draw(posterior, logits))
        )

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.array(self.map("rosenblatt", posterior, slice(None), per_draw(posterior, logits)))

    def integrate(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        op, params = unpack(self.dist(self.inputs()))
        if not op.integrable(*params).all():
            return super().integrate(posterior, lower, upper)
        ends = (per_draw(posterior, x) for x in (lower, upper))
        return np.array(self.map("log_box", posterior, slice(None), *ends))

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        return np.array(
            self.map("sample", posterior, draws, rng.spawn(len(draws)), [rows] * len(draws))
        )

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        if "pair_tau" in posterior:
            return flat(posterior["pair_tau"])
        return self.simulated_taus(posterior, self.d)


@lru_cache(32)
def _compiled(description: str, method: str, mode: Any) -> Callable:
    model = restored(json.loads(description))
    others, result = model.graph(method, values := model.inputs())
    return pytensor.function(
        [*values.values(), *others], result, mode=mode, on_unused_input="ignore"
    )
