"""The model of a Bernstein copula, whose log weights have a smooth Gaussian prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.bernstein import Bernstein, balanced_weights
from bayescop.distributions.functions import kendall_tau, spearman_rho
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.parametrised import Values, Variable
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.priors import Prior

_USUAL_CELLS, _MOST_CELLS = 100, 4096


@dataclass(frozen=True, kw_only=True)
class BernsteinModel(DistModel):
    degree: int

    kind = "bernstein"
    explanation = (
        "The density is a mixture of beta densities on a grid, with uniform margins. It can take "
        "nearly any smooth shape, but has no tail dependence. pair_rho is Spearman's rho."
    )

    @classmethod
    def choose(
        cls, names: Sequence[str], margins: Margins, degree: Any = None, priors: Any = None
    ) -> Self:
        degree = max(round(_USUAL_CELLS ** (1 / len(names))), 3) if degree is None else degree
        check_count("degree", degree, 2)
        if int(degree) ** len(names) > _MOST_CELLS:
            raise InputError(
                f"a Bernstein copula of degree {degree} on {len(names)} columns has more than "
                f"{_MOST_CELLS:,} cells; lower degree, or use fewer columns"
            )
        return cls(names=tuple(names), degree=int(degree)).with_priors(priors)

    @property
    def title(self) -> str:
        return f"Bernstein copula of degree {self.degree}"

    def cautions(self, margins: Margins) -> list[str]:
        grid = np.eye(self.degree) / self.degree
        most = float(kendall_tau(Bernstein.dist(grid)).eval(mode="FAST_COMPILE"))
        taus = abs(kendall_taus(margins.logits))
        text = (
            f"{self.coords['pair'][int(taus.argmax())]} has a tau of size {taus.max():.2f}, and a "
            f"Bernstein copula of degree {self.degree} reaches {most:.2f} at most. Raise degree."
        )
        return [text] * bool(taus.max() > 0.9 * most)

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        cells = np.ndindex((self.degree,) * self.d)
        return super().coords | {"cell": [",".join(map(str, cell)) for cell in cells]}

    @property
    def variables(self) -> dict[str, Variable]:
        return {"score": Variable(Prior("Normal", (0.0, 3.0)), "cell", shown=False)}

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        return {"score": 0.0}

    def dist(self, values: Values, **size: Any) -> Tensor:
        """Along each axis, the logs' correlation is exp(-2 distance), on a unit interval."""
        places, m = np.linspace(0, 1, self.degree), self.degree
        root, logs = np.linalg.cholesky(np.exp(-2 * abs(places - places[:, None]))), values["score"]
        for _ in range(self.d):
            logs = pt.dot(root, logs.reshape((m, -1))).T
        return Bernstein.dist(balanced_weights(logs.reshape((m,) * self.d)), **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        dist = self.dist(values)
        return {"pair_tau": ("pair", kendall_tau(dist)), "pair_rho": ("pair", spearman_rho(dist))}
