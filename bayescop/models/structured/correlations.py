"""Gaussian copulas with a structured correlation matrix, and the grouped t copula."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from scipy.spatial.distance import pdist

from bayescop.distributions.correlation import KERNELS, kernel_corr, network_corr, sparse_corr
from bayescop.distributions.elliptical import Gaussian
from bayescop.distributions.grouped_t import GroupedT
from bayescop.distributions.network import parents_first
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import Edges, read_blocks, read_graph, read_locations
from bayescop.models.base.dist_model import DistModel, by_pair, tau_of
from bayescop.models.base.parametrised import Values, Variable
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS, Prior

_SPIKE, _TAILS = 0.02, 1.5
"""A sparse entry is SPIKE sinh(TAILS score): near 0 for most scores, and with heavy tails."""


class _GaussianModel(DistModel):
    has_rosenblatt = True

    @abstractmethod
    def corr(self, values: Values) -> Tensor: ...

    def dist(self, values: Values, **size: Any) -> Tensor:
        return Gaussian.dist(chol=pt.linalg.cholesky(self.corr(values)), d=self.d, **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        return {"pair_tau": ("pair", tau_of(by_pair(self.corr(values), self.d)))}


def _partials(precision: Any, d: int) -> Any:
    scales = precision[np.arange(d), np.arange(d)] ** 0.5
    return -by_pair(precision / scales / scales[:, None], d)


@dataclass(frozen=True, kw_only=True)
class SparseModel(_GaussianModel):
    kind, title = "sparse_gaussian", "sparse Gaussian copula"
    explanation = (
        "A partial correlation is that of two variables' normal scores, given all the others. The "
        "prior draws weak ones towards 0, which means conditional independence."
    )

    @classmethod
    def choose(cls, names: Sequence[str], margins: Margins, priors: Any = None) -> Self:
        return cls(names=tuple(names)).with_priors(priors)

    @property
    def variables(self) -> dict[str, Variable]:
        return {"score": Variable(Prior("Normal", (0.0, 1.0)), "pair", shown=False)}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        partials = _partials(np.linalg.inv(corr + 0.2 * np.eye(self.d)), self.d)
        return {"score": np.arcsinh(partials / _SPIKE) / _TAILS}

    def corr(self, values: Values) -> Tensor:
        return sparse_corr(_SPIKE * pt.sinh(_TAILS * values["score"]), self.d)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        partials = _partials(pt.linalg.inv(self.corr(values)), self.d)
        return {"partial": ("pair", partials)} | super().derived(values)


@dataclass(frozen=True, kw_only=True)
class SpatialModel(_GaussianModel):
    locations: tuple[tuple[float, ...], ...]
    kernel: str

    kind, title = "gaussian_process", "Gaussian copula process"
    explanation = (
        "The correlation of two columns falls with the distance between their locations, over the "
        "lengthscale. The nugget is the share of each that is independent noise."
    )

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        locations: Any = None,
        kernel: Any = KERNELS[0],
        priors: Any = None,
    ) -> Self:
        if kernel not in KERNELS:
            raise InputError(f"kernel must be one of {', '.join(KERNELS)}, not {kernel!r}")
        return cls(
            names=tuple(names), locations=read_locations(locations, names), kernel=kernel
        ).with_priors(priors)

    @property
    def _typical(self) -> float:
        distances = pdist(self.locations)
        return float(np.median(distances[distances > 0]))

    @property
    def variables(self) -> dict[str, Variable]:
        return {
            "lengthscale": Variable(
                Prior("LogNormal", (float(np.log(self._typical)), 1.5)), None, (0.0, None)
            ),
            "nugget": Variable(Prior("Beta", (1.0, 2.0)), None, (0.0, 1.0)),
        }

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"lengthscale": self._typical / 2}

    def corr(self, values: Values) -> Tensor:
        return kernel_corr(self.locations, values["lengthscale"], values["nugget"], self.kernel)


@dataclass(frozen=True, kw_only=True)
class NetworkModel(_GaussianModel):
    edges: Edges

    kind, title = "network", "Gaussian copula Bayesian network"
    explanation = (
        "Each child's normal score is regressed on those of its parents, with noise of variance 1, "
        "and then standardised. An arrow is named parent,child."
    )

    @classmethod
    def choose(
        cls, names: Sequence[str], margins: Margins, graph: Any = None, priors: Any = None
    ) -> Self:
        edges = read_graph(graph, names)
        try:
            parents_first({child: [a for a, b in edges if b == child] for _, child in edges}, names)
        except ValueError as error:
            raise InputError(str(error)) from None
        return cls(names=tuple(names), edges=edges).with_priors(priors)

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return super().coords | {"arrow": self.labelled(self.edges)}

    @property
    def variables(self) -> dict[str, Variable]:
        return {"slope": Variable(Prior("Normal", (0.0, 2.0)), "arrow")}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"slope": corr[*np.transpose(self.edges)]}

    def corr(self, values: Values) -> Tensor:
        return network_corr(self.edges, values["slope"], self.d)


@dataclass(frozen=True, kw_only=True)
class GroupedTModel(DistModel):
    blocks: tuple[str, ...]

    kind, title = "grouped_t", "grouped t copula"
    explanation = (
        "Each block of columns has a t copula with its own degrees of freedom, nu. rho is the "
        "correlation of the underlying normal variables."
    )

    @classmethod
    def choose(
        cls, names: Sequence[str], margins: Margins, blocks: Any = None, priors: Any = None
    ) -> Self:
        return cls(names=tuple(names), blocks=read_blocks(blocks, names)).with_priors(priors)

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return super().coords | {"block": list(dict.fromkeys(self.blocks))}

    @property
    def variables(self) -> dict[str, Variable]:
        return {"nu": Variable(DEFAULTS["nu"], "block", (1.0, 1000.0)), "chol": Variable()}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {}

    def dist(self, values: Values, **size: Any) -> Tensor:
        return GroupedT.dist(self.blocks, values["nu"], chol=values["chol"], **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        return {"rho": ("pair", by_pair(values["chol"] @ values["chol"].T, self.d))}
