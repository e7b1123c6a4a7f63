"""The model of a factor copula whose links' families are sampled.

The sampler holds each row's factors as latent variables, which makes the likelihood a vine's. The
pointwise likelihood and predictions integrate them out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescop.distributions import factor
from bayescop.distributions.base import ComposedCopula
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.margins.guide import rough_corr
from bayescop.mcmc.draws import Start, per_draw
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.shared_options import Families, candidates_option
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import Supports
from bayescop.models.edges.base import edge_options
from bayescop.models.edges.fixed import FixedEdges
from bayescop.models.factor.step import FACTORS, FactorStep
from bayescop.numerics.boxes.intervals import array_log_mass
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits
from bayescop.numerics.structured.factor import factor_plan, log_probability
from bayescop.numerics.vines.rosenblatt import inverse_rosenblatt
from bayescop.numerics.vines.structure import Edge, VineStructure

_NODES = 100
"""About so many for each factor, in a row's integral."""


def leading_loadings(corr: np.ndarray, count: int = 1) -> np.ndarray:
    """Return rough correlations of the variables with so many factors, mostly positive."""
    values, vectors = (x[..., : -count - 1 : -1] for x in np.linalg.eigh(corr))
    return 0.9 * vectors * np.sqrt(values) * np.where(vectors.sum(axis=0) < 0, -1, 1)


@dataclass(frozen=True)
class FactorModel(FixedEdges):
    factors: int

    kind, has_mode, has_rosenblatt, latent = "factor", False, False, True
    family_step = FactorStep
    target_accept = 0.95
    """A jump to another family can need a shorter step than tuning has found."""

    @property
    def title(self) -> str:
        return f"{('one', 'two')[self.factors - 1]}-factor copula"

    @property
    def nodes(self) -> tuple[str, ...]:
        return (*self.names, *(f"factor {f + 1}" for f in range(self.factors)))

    @property
    def edges(self) -> list[Edge]:
        d = len(self.names)
        return [Edge(j, d + f, (d,) * f) for f in range(self.factors) for j in range(d)]

    @property
    def _plan(self) -> np.ndarray:
        return factor_plan(len(self.names), self.factors)

    def copula(self, margins: Margins) -> Tensor:
        edges, rows = self._register(), len(margins.values)
        factors = pm.Logistic(FACTORS, shape=(rows, self.factors))
        return ComposedCopula.dist(
            [self._plan, *edges, factors], variable=factor.GivenFactorsRV, size=rows
        )

    def kept(self, model: pm.Model) -> list[str]:
        return [name for name in super().kept(model) if name != FACTORS]

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        """Draw the factors under a Gaussian copula, and fit the links to them."""
        d, z, starts = len(self.names), scores_of_logits(margins.logits), []
        between = [Edge(d, d + 1)] * (self.factors - 1)
        structure = VineStructure.from_edges(
            d + self.factors, [*self.edges[:d], *between, *self.edges[d:]]
        )
        for _ in range(chains):
            loadings = leading_loadings(corr := rough_corr(margins.logits, rng), self.factors)
            slopes = np.linalg.solve(corr, loadings)
            spread = np.sqrt(1 - np.sum(slopes * loadings, axis=0))
            factors = logits_of_scores(
                z @ slopes + spread * rng.normal(size=(len(z), self.factors))
            )
            (start,) = self._starts(np.c_[margins.logits, factors], structure, 1, rng)
            links = [structure.edges.index(edge) for edge in self.edges]
            starts.append({name: x[links] for name, x in start.items()} | {FACTORS: factors})
        return starts

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Two factors can turn into each other, so then watch the correlations that they imply."""
        watched = super().monitored(posterior)
        if self.factors == 1:
            return watched
        first, second = np.split(np.sin(np.pi / 2 * posterior["tau"].to_numpy()), 2, axis=-1)
        (a, b), second = np.triu_indices(len(self.names), 1), second * np.sqrt(1 - first**2)
        implied = first[..., a] * first[..., b] + second[..., a] * second[..., b]
        labels = [Edge(*pair).label(self.names) for pair in np.c_[a, b].tolist()]
        kept = watched.drop_vars(list(self.priors)).assign_coords(pair=labels)
        return kept.assign(correlation=(("chain", "draw", "pair"), implied))

    def summary(self, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
        return super().summary(posterior, prob).drop(columns=["tree", "given"])

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        return self.integrate(posterior, logits, logits)

    def integrate(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        found, slopes = [], np.zeros(1, dtype=np.int64)
        ends = (per_draw(posterior, x) for x in (lower, upper))
        for a, b, codes, params in zip(*ends, *self._edges(posterior, slice(None)), strict=True):
            value = log_probability(a, b, params[None].copy(), codes[None].copy(), slopes)[0]
            widths = array_log_mass(a[wide := a < b], b[wide])
            found.append(value - np.bincount(wide.nonzero()[0], widths, len(a)))
        return np.array(found)

    def effort(self, margins: Margins) -> float:
        return margins.values.size * _NODES**self.factors

    def sample(
        self, posterior: xr.Dataset, draws: np.ndarray, rows: int, rng: np.random.Generator
    ) -> np.ndarray:
        noise, plan = rng.logistic(size=(len(draws), rows, len(self.nodes))), self._plan
        codes, params = map(np.ascontiguousarray, self._edges(posterior, draws))
        return inverse_rosenblatt(noise, plan, codes, params)[..., : len(self.names)]

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        return self.simulated_taus(posterior, len(self.names))


@dataclass(frozen=True, kw_only=True)
class Factor(Model, name="factor"):
    r"""Columns that are independent given one or two latent factors, each linked by a pair copula.

    .. math:: c(u) = \int_0^1 \prod_j c_j(u_j, v) \, dv

    A second factor's links join it to the cdfs given the first. Each link's family is sampled.

    Priors: those of a `Vine`'s edges, with a tree for each factor.

    Examples
    --------
    >>> bc.fit(data, bc.models.Factor(families=["gaussian", "gumbel"]))

    References
    ----------
    Krupskii and Joe (2013), *Factor copula models for multivariate data*.
    """

    families: Families | None = candidates_option()
    factors: int = option(1, "The number of factors, 1 or 2")

    supports = Supports(columns=(3, None))
    distribution = factor.Factor

    def __post_init__(self) -> None:
        if self.factors not in (1, 2):
            raise InputError(f"factors must be 1 or 2, not {self.factors!r}")

    def specify(
        self, names: list[str], margins: Margins, priors: Priors, rng: Rng
    ) -> Specification:
        if len(names) <= 2 * self.factors:
            raise InputError(f"factors={self.factors} needs {2 * self.factors + 1} or more columns")
        return super().specify(names, margins, priors, rng)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        count = int(self.factors)
        return FactorModel(tuple(names), *edge_options(self.families, priors, count), count)
