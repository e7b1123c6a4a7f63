"""The model of the number of defaults in each period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions.default_counts import GENERATORS, DefaultCounts
from bayescop.models.base.declarations import SHARE, Declarations, beta, positive
from bayescop.models.base.parametrised import Variable
from bayescop.models.base.table_model import TableModel
from bayescop.numerics.shocks import affine
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS

_AFFINE = {
    "level": (-4, 2),
    "reversion": (0, 1),
    "volatility": (-2, 1),
    "jump_rate": (-1, 1),
    "jump_size": (-3, 1.5),
}
"""The mean and the sd of each one's log."""


@dataclass(frozen=True, kw_only=True)
class DefaultCountModel(TableModel):
    """The table has the defaults, and then the obligors."""

    frailty: str

    kind, measure, target_accept = "defaults", "the probability of a count", 0.9
    explanation = (
        "In each period, the obligors default independently given that period's own frailty. p is "
        "the probability of default, and the other parameters are the frailty's."
    )

    @property
    def title(self) -> str:
        return f"default model with the {self.frailty.replace('_', ' ')} frailty"

    def outcomes(self, table: Any) -> Any:
        return table[:, 0].astype("int64")

    def declare(self, new: Declarations, table: Tensor) -> Tensor:
        own = {} if self.frailty == "affine" else {"p": new("p", beta(1, 3))}
        if self.frailty == "affine":
            own = {name: new(name, positive(*prior)) for name, prior in _AFFINE.items()}
            row = affine.stacked(own["level"], *own.values())
            new.show("p", -pt.expm1(-affine.hazard(pt.constant(np.float64(1)), row)))
        elif self.frailty in GENERATORS:
            own["theta"] = new.generator(self.frailty)[1]
        elif self.frailty in ("gaussian", "studentt"):
            own["rho"] = new("rho", SHARE)
            if self.frailty == "studentt":
                own["nu"] = new("nu", Variable(DEFAULTS["nu"], None, (0.0, None)))
        else:
            own |= {"theta": new.jumps(self.frailty), "drift": new("drift", SHARE)}
        return DefaultCounts.dist(table[:, 1], frailty=self.frailty, **own)

    def faults(self, table: np.ndarray) -> Iterator[tuple[int, np.ndarray, str]]:
        defaults, obligors = table.T
        yield (
            1,
            (obligors < 1) | (obligors % 1 > 0),
            "the obligors must be a whole number, 1 or more",
        )
        yield (
            0,
            (defaults < 0) | (defaults % 1 > 0),
            "the defaults must be a whole number, 0 or more",
        )
        yield 0, defaults > obligors, "there cannot be more defaults than obligors"

    def simulate(
        self, posterior: xr.Dataset, table: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        rows = rng.choice(table, n)
        return np.c_[self.drawn_rows(posterior, rows, rng), rows[:, 1]].astype(int)

    def replicates(
        self, posterior: xr.Dataset, table: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        tables = np.tile(table, (count + 1, 1, 1))
        tables[1:, :, 0] = self.drawn(posterior, tables[1:], rng)
        return tables

    def shown(self, tables: np.ndarray) -> dict[str, np.ndarray]:
        return {"share that defaults": tables[..., 0] / tables[..., 1]}

    def statistics(self, tables: np.ndarray) -> Iterator[tuple[str, Sequence[str], Any]]:
        # The arcsine root steadies the variance, so that a skewed statistic does not hide others.
        roots = np.arcsin(np.sqrt(tables[..., 0] / tables[..., 1]))
        for name, function in (
            ("mean", np.mean),
            ("sd", np.std),
            ("lowest", np.min),
            ("highest", np.max),
        ):
            yield f"{name} root of the default rate", self.names, function(roots, axis=1)
        gaps = roots - roots.mean(axis=1, keepdims=True)
        products = np.sum(gaps[:, 1:] * gaps[:, :-1], axis=1)
        yield "autocorrelation", self.names, products / (np.sum(gaps**2, axis=1) + 1e-300)
