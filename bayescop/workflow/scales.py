"""Between the copula's scale and the user's, under each posterior draw."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit, logit

from bayescop.errors import InputError
from bayescop.inference.conditional import Condition
from bayescop.inference.design import Rows
from bayescop.inference.margins import Margins
from bayescop.inference.parametric import ParametricMargins
from bayescop.workflow.conditions import to_condition

_LAST = np.nextafter(1.0, 0.0)


class Weighted(NamedTuple):
    """A `condition` with a row per draw, and the log of the margins' density of its values."""

    condition: Condition
    log_factors: np.ndarray


class Scale(Protocol):
    def conditions(self, argument: str, bounds: np.ndarray, draws: np.ndarray) -> Weighted: ...

    def values(self, u: np.ndarray, draw: int) -> np.ndarray: ...


@dataclass(frozen=True)
class FixedScale:
    """Empirical `margins`, or with None the copula's own scale."""

    margins: Margins | None
    columns: Sequence[Hashable]

    def conditions(self, argument: str, bounds: np.ndarray, draws: np.ndarray) -> Weighted:
        ends = to_condition(argument, bounds, self.margins, self.columns)
        return Weighted(Condition(*(np.tile(x, (len(draws), 1)) for x in ends)), 0.0 * draws)

    def values(self, u: np.ndarray, draw: int) -> np.ndarray:
        return u if self.margins is None else self.margins.from_uniform(u)


@dataclass(frozen=True)
class FittedScale:
    """Parametric `margins`, with their `parameters` by draw, for one row of `terms`."""

    margins: ParametricMargins
    parameters: np.ndarray
    terms: np.ndarray
    columns: Sequence[Hashable]

    def conditions(self, argument: str, bounds: np.ndarray, draws: np.ndarray) -> Weighted:
        y = np.where(np.isfinite(bounds), bounds, np.nan)
        rows = Rows(y, np.zeros(y.shape), np.repeat(self.terms, 2, axis=0))
        log_p, lower, upper = self.margins.cells(self.parameters[draws], rows)
        exact = (bounds[0] == bounds[1]) & (lower[:, 0] == upper[:, 1])
        lower, upper = expit(lower[:, 0]), expit(upper[:, 1])
        possible = np.where(
            exact, (lower > 0) & (upper < 1) & (log_p[:, 0] > -np.inf), lower < upper
        )
        for j in np.flatnonzero(~possible.any(axis=0)).tolist():
            raise InputError(
                f"{argument}[{self.columns[j]!r}] has no probability under the fitted margin, to "
                "the precision of a double"
            )
        factors = np.where(possible, np.where(exact, log_p[:, 0], 0.0), -np.inf).sum(axis=1)
        lower, upper = np.where(possible, lower, 0.5), np.where(possible, upper, 0.5)
        # A variable that is bounded under one draw counts as bounded under all.
        upper = np.where(np.isfinite(bounds).any(axis=0), np.minimum(upper, _LAST), upper)
        return Weighted(Condition(lower, upper), factors)

    def values(self, u: np.ndarray, draw: int) -> np.ndarray:
        logits = logit(np.clip(u, np.finfo(float).tiny, _LAST))
        return self.margins.quantiles(self.parameters[draw], logits, self.terms)
