"""The model of Oh and Patton's factor copula, with a skewed t factor and t noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayescop.distributions.additive_factor import AdditiveFactor
from bayescop.distributions.univariate import SkewT
from bayescop.margins.empirical import Margins
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.parametrised import Values, Variable
from bayescop.models.factor.model import leading_loadings
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS, Prior


@dataclass(frozen=True, kw_only=True)
class AdditiveModel(DistModel):
    kind, title = "additive_factor", "skewed t additive factor copula"
    explanation = (
        "Each variable is its loading times a common factor, plus noise. Both have the variance 1 "
        "and nu degrees of freedom. A factor with a negative skew makes joint lows likelier than "
        "joint highs."
    )

    @classmethod
    def choose(cls, names: Sequence[str], margins: Margins, priors: Any = None) -> Self:
        return cls(names=tuple(names)).with_priors(priors)

    @property
    def variables(self) -> dict[str, Variable]:
        return {
            "loading": Variable(Prior("Normal", (0.0, 2.0)), "column"),
            "nu": Variable(DEFAULTS["nu"], None, (2.0, None)),
            "skew": Variable(Prior("Uniform", (-1.0, 1.0)), None, (-1.0, 1.0)),
        }

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        rho = leading_loadings(corr)[:, 0]
        return {"loading": rho / np.sqrt(1 - rho**2), "skew": 0.0}

    def dist(self, values: Values, **size: Any) -> Tensor:
        laws = (SkewT.dist(values["nu"], skew) for skew in (values["skew"], 0.0))
        return AdditiveFactor.dist(values["loading"], *laws, d=self.d, **size)
