"""A copula model that follows from its variables' priors and its ``.dist()``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor.random.type import random_generator_type

from bayescop.distributions.base import unpack
from bayescop.distributions.printing import resized
from bayescop.margins.empirical import Margins
from bayescop.margins.guide import rough_corr
from bayescop.mcmc.draws import Start, flat, per_draw
from bayescop.mcmc.from_modes import joint_sampler
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.declarations import Values
from bayescop.models.base.parametrised import Parametrised
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS

_MOST_DENSE = 40
"""With more parameters, tuning is too short for a dense mass matrix."""


def tau_of(rho: Any) -> Any:
    return 2 / np.pi * np.arcsin(rho)


def by_pair(matrix: Any, d: int) -> Any:
    return matrix[*np.triu_indices(d, 1)]


@dataclass(frozen=True, kw_only=True)
class DistModel(Parametrised, CopulaSpecification):
    """Where it shows no ``pair_tau``, the pairs' taus are simulated."""

    has_rosenblatt = False

    def dist(self, values: Values) -> Tensor:
        return self.record(values).dist

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        """Return starts, from the correlations of normal scores. Others start at a prior draw."""
        return {}

    def copula(self, margins: Margins) -> Tensor:
        return resized(self.dist(self.register()), len(margins.values))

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

    def graph(self, method: str, values: Values) -> tuple[list[Tensor], Any]:
        op, params = unpack(self.dist(values))
        if method == "sample":
            rng, rows = random_generator_type(), pt.lscalar()
            return [rng, rows], op.sample(rng, (rows,), *params)[1]
        count = 2 if method == "log_box" else 1
        tables = [pt.tensor(dtype="float64", shape=(None, self.d)) for _ in range(count)]
        return tables, getattr(op, method)(*tables, *params)

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.array(
            self.map("log_density", posterior, slice(None), per_draw(posterior, logits))
        )

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return np.array(self.map("rosenblatt", posterior, slice(None), per_draw(posterior, logits)))

    def integrate(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        op, params = unpack(self.declared.dist)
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
