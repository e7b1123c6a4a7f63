"""The model of a Gaussian or Student t copula with a free correlation matrix."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions.correlation import LKJCholesky
from bayescop.distributions.elliptical import Gaussian, MvGaussianRV, MvStudentTRV, StudentT
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.diagnostics import describe_tau
from bayescop.models.base import clusters
from bayescop.models.base.copula_specification import CopulaSpecification, per_draw
from bayescop.models.base.specification import Start, by_draw, flat
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.normal import scores_of_logits
from bayescop.priors import Prior, check_keys, parameter_prior


def lkj_shape(priors: Mapping[str, Any]) -> float:
    eta = priors.get("eta", 1.0)
    if not (isinstance(eta, int | float | np.number) and 0 < eta < np.inf):
        raise InputError(f'priors["eta"] must be a number above 0, not {eta!r}')
    return float(eta)


def rough_corr(logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a start: the correlations of normal scores, with some noise."""
    scores = scores_of_logits(logits) + 0.2 * rng.normal(size=logits.shape)
    return 0.99 * np.corrcoef(scores, rowvar=False) + 0.01 * np.eye(logits.shape[1])


@dataclass(frozen=True)
class EllipticalModel(CopulaSpecification):
    """Without `nu_prior`, the copula is Gaussian."""

    names: tuple[str, ...]
    eta: float
    nu_prior: Prior | None

    kind = "elliptical"

    @classmethod
    def choose(cls, names: Sequence[str], student: bool, priors: Any = None) -> Self:
        priors = check_keys(priors, ["eta"] + ["nu"] * student)
        nu_prior = parameter_prior("nu", priors) if student else None
        return cls(tuple(names), lkj_shape(priors), nu_prior)

    @property
    def title(self) -> str:
        return f"{'studentt' if self.nu_prior else 'gaussian'} copula"

    def describe_priors(self) -> dict[str, str]:
        nu = {"nu": str(self.nu_prior)} if self.nu_prior else {}
        return {"correlation matrix": f"LKJ({self.eta:g})"} | nu

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        nu_prior = settings["nu_prior"] and Prior.from_settings(settings["nu_prior"])
        return cls(tuple(settings["names"]), settings["eta"], nu_prior)

    def copula(self, margins: Margins) -> Tensor:
        chol, rows = LKJCholesky("chol", len(self.names), self.eta), len(margins.values)
        if self.nu_prior:
            return StudentT.dist(chol=chol, nu=self.nu_prior.register("nu"), size=rows)
        return Gaussian.dist(chol=chol, size=rows)

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        starts = []
        for _ in range(chains):
            starts.append({"chol": np.linalg.cholesky(rough_corr(margins.logits, rng))})
            if self.nu_prior:
                starts[-1]["nu"] = self.nu_prior.admit(np.array(rng.uniform(5, 15)), rng)
        return starts

    def finish(self, draws: xr.Dataset, margins: Margins) -> xr.Dataset:
        d, chol = len(self.names), draws["chol"].to_numpy()
        rho = (chol @ chol.swapaxes(-1, -2))[..., *np.triu_indices(d, 1)]
        labels, dims = (
            clusters.pair_labels(self.names),
            ("chain", "draw", "pair"),
        )
        kept = draws.drop_dims(draws["chol"].dims[2:]).assign_coords(pair=labels)
        return kept.assign(tau=(dims, 2 / np.pi * np.arcsin(rho)), rho=(dims, rho))

    def with_free_variables(self, posterior: xr.Dataset, margins: Margins) -> xr.Dataset:
        d, rho = len(self.names), posterior["rho"].to_numpy()
        corr = np.tile(np.eye(d), (*rho.shape[:2], 1, 1))
        corr[..., *np.triu_indices(d, 1)[::-1]] = rho
        return posterior.assign(by_draw("chol", np.linalg.cholesky(corr)))

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[["nu", "tau"] if self.nu_prior else ["tau"]]

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        table = describe_tau(posterior["tau"], prob)
        if self.nu_prior:
            table.insert(4, "nu", float(posterior["nu"].median()))
        return table.set_axis(pd.Index(posterior["pair"].to_numpy(), name="pair"))

    def _map(self, method: str, posterior: xr.Dataset, draws: Any, *tables: Any) -> np.ndarray:
        """Apply a method of the random variable. Each of `tables` yields its argument by draw."""
        d = len(self.names)
        function = _compiled(method, len(tables), d, self.nu_prior is not None)
        rhos, corr, results = flat(posterior["rho"]), np.eye(d), []
        nus = flat(posterior["nu"]) if self.nu_prior else np.zeros(len(rhos))
        for rho, nu, *own in zip(rhos[draws], nus[draws], *tables, strict=True):
            corr.T[np.triu_indices(d, 1)] = rho
            results.append(function(*own, np.linalg.cholesky(corr), nu))
        return np.array(results)

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self._map("log_density", posterior, slice(None), per_draw(posterior, logits))

    def rosenblatt(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self._map("rosenblatt", posterior, slice(None), per_draw(posterior, logits))

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        return flat(posterior["tau"])

    def integrate(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        ends = (per_draw(posterior, x) for x in (lower, upper))
        return self._map("log_box", posterior, slice(None), *ends)

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        independent = rng.logistic(size=(len(draws), rows, len(self.names)))
        return self._map("inverse_rosenblatt", posterior, draws, independent)


@cache
def _compiled(method: str, tables: int, d: int, student: bool) -> Callable:
    shapes = [*[(None, d)] * tables, (d, d), ()]
    inputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
    result = getattr(MvStudentTRV if student else MvGaussianRV, method)(
        *inputs[: None if student else -1]
    )
    return pytensor.function(inputs, result, on_unused_input="ignore")
