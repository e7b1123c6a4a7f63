"""The model of the number of defaults in each period."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions.default_counts import GENERATORS, DefaultCounts, check_frailty
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.models.base import text
from bayescop.models.base.declarations import (
    SHARE,
    Parameters,
    Variable,
    beta,
    positive,
)
from bayescop.models.base.inputs import Reading, read_values
from bayescop.models.base.model import Columns, Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.parts import generator, jump_theta
from bayescop.models.base.shared_options import Families, families_option
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import OWN_MARGINS
from bayescop.models.base.table_model import TableModel
from bayescop.numerics.shocks import affine
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS
from bayescop.reading.table import check_size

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

    def rows(self, new: Parameters, table: Tensor) -> Tensor:
        own = {} if self.frailty == "affine" else {"p": new("p", beta(1, 3))}
        if self.frailty == "affine":
            own = {name: new(name, positive(*prior)) for name, prior in _AFFINE.items()}
            row = affine.stacked(own["level"], *own.values())
            new.show("p", -pt.expm1(-affine.hazard(pt.constant(np.float64(1)), row)))
        elif self.frailty in GENERATORS:
            own["theta"] = generator(new, self.frailty)[1]
        elif self.frailty in ("gaussian", "studentt"):
            own["rho"] = new("rho", SHARE)
            if self.frailty == "studentt":
                own["nu"] = new("nu", Variable(DEFAULTS["nu"], (0.0, None)))
        else:
            own |= {"theta": jump_theta(new, self.frailty), "drift": new("drift", SHARE)}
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

    def new_rows(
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


@dataclass(frozen=True, kw_only=True)
class Defaults(Model, name="defaults"):
    r"""The number of defaults in each period, among obligors that share that period's frailty.

    .. math:: P(K = k) = \binom{n}{k} E[F^k (1 - F)^{n - k}], \qquad E F = p

    Priors: ``"p"`` is Beta(1, 3). ``"rho"``, ``"tau"`` and ``"drift"`` are uniform, and ``"nu"`` is
    Gamma(2, scale 10) above 2. A subordinator's ``"theta"`` and the affine parameters are
    log-normal; the report lists them.

    Parameters
    ----------
    exposure : str
        The column with each period's number of obligors.
    families : str
        The frailty: ``"gaussian"``, ``"studentt"``, an Archimedean family, a subordinator such as
        ``"gamma"``, or ``"affine"``.

    Examples
    --------
    >>> bc.fit(counts, bc.models.Defaults(exposure="obligors", families="gumbel180"))

    References
    ----------
    Mai, Scherer and Zagst (2013), *CIID Frailty Models and Implied Copulas*.
    """

    exposure: Hashable | None = option(None, "The column of the obligors", parse=text.one_or_by_key)
    families: Families = families_option("gaussian", "The frailty")

    supports = replace(OWN_MARGINS, columns=(1, 1))

    def __post_init__(self) -> None:
        if self.exposure is None or np.iterable(self.exposure) != isinstance(self.exposure, str):
            raise InputError(
                "a default model needs exposure: the column with each period's obligors"
            )
        check_frailty(self._frailty)

    @property
    def _frailty(self) -> Any:
        return np.ravel(self.families)[0].item() if np.size(self.families) == 1 else self.families

    def read(self, data: Any, columns: Columns, margins: str) -> Reading:
        reading = read_values(data, columns, [str(self.exposure)], 1)
        if len(names := reading.names[:-1]) != 1:
            raise InputError(
                f"a default model takes one column of defaults, not {names}; pass columns"
            )
        check_size(*reading.table.shape)
        DefaultCountModel(names=tuple(names), frailty=self._frailty).check_rows(reading.table)
        return reading

    def specify(
        self, names: list[str], margins: Margins, priors: Priors, rng: Rng
    ) -> Specification:
        """The last column is the obligors'."""
        return super().specify(names[:-1], margins, priors, rng)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        return DefaultCountModel(names=tuple(names), frailty=self._frailty).with_priors(priors)
