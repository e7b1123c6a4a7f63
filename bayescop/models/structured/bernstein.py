"""The model of a Bernstein copula, whose log weights have a smooth Gaussian prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions import bernstein
from bayescop.distributions.functions import kendall_tau, spearman_rho
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.declarations import Parameters, hidden, normal
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.specification import Specification
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus

_USUAL_CELLS, _MOST_CELLS = 100, 4096


@dataclass(frozen=True, kw_only=True)
class BernsteinModel(DistModel):
    degree: int

    kind = "bernstein"
    explanation = (
        "The density is a mixture of beta densities on a grid, with uniform margins. It can take "
        "nearly any smooth shape, but has no tail dependence. pair_rho is Spearman's rho."
    )

    @property
    def title(self) -> str:
        return f"Bernstein copula of degree {self.degree}"

    def cautions(self, margins: Margins) -> list[str]:
        grid = np.eye(self.degree) / self.degree
        most = float(kendall_tau(bernstein.Bernstein.dist(grid)).eval(mode="FAST_COMPILE"))
        taus = abs(kendall_taus(margins.logits))
        text = (
            f"{self.coords['pair'][int(taus.argmax())]} has a tau of size {taus.max():.2f}, and a "
            f"Bernstein copula of degree {self.degree} reaches {most:.2f} at most. Raise degree."
        )
        return [text] if taus.max() > 0.9 * most else []

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"score": 0.0}

    def declare(self, new: Parameters) -> Tensor:
        """Along each axis, the logs' correlation is exp(-2 distance), on a unit interval."""
        places, m = np.linspace(0, 1, self.degree), self.degree
        cells = [",".join(map(str, cell)) for cell in np.ndindex((m,) * self.d)]
        logs = new("score", hidden(normal(3)), cells, dim="cell")
        root = np.linalg.cholesky(np.exp(-2 * abs(places - places[:, None])))
        for _ in range(self.d):
            logs = pt.dot(root, logs.reshape((m, -1))).T
        copula = bernstein.Bernstein.dist(bernstein.balanced_weights(logs.reshape((m,) * self.d)))
        new.show("pair_tau", kendall_tau(copula), dim="pair")
        new.show("pair_rho", spearman_rho(copula), dim="pair")
        return copula


@dataclass(frozen=True, kw_only=True)
class Bernstein(Model, name="bernstein"):
    r"""A mixture of beta densities on a grid: nearly any smooth shape, but no tail dependence.

    .. math:: c(u) = \sum_{i_1, \ldots, i_d} w_{i_1 \ldots i_d}
              \prod_j \operatorname{Beta}(u_j; i_j + 1, m - i_j)

    The grid has at most 4,096 cells. A low degree m cannot reach a high tau, and the fit says so.

    Priors: the log weights are a smooth Gaussian field with the sd 3 (``"score"``), and are then
    scaled to uniform margins.

    Examples
    --------
    >>> bc.fit(pair, bc.models.Bernstein(degree=6))

    References
    ----------
    Tavin (2013), *Application of Bernstein Copulas to the Pricing of Multi-Asset Derivatives*.
    """

    degree: int | None = option(None, "The side of the grid; by default about 100 cells in all")

    distribution = bernstein.Bernstein

    def __post_init__(self) -> None:
        if self.degree is not None:
            check_count("degree", self.degree, 2)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        degree = int(self.degree or max(round(_USUAL_CELLS ** (1 / len(names))), 3))
        if degree ** len(names) > _MOST_CELLS:
            raise InputError(
                f"a Bernstein copula of degree {degree} on {len(names)} columns has more than "
                f"{_MOST_CELLS:,} cells; lower degree, or use fewer columns"
            )
        return BernsteinModel(names=tuple(names), degree=degree).with_priors(priors)
