"""A fit's next rows: their copula under each posterior draw, and their paths."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescop.errors import InputError
from bayescop.margins.scales import FixedScale, Scale
from bayescop.mcmc.draws import draw_count, in_group
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.request import Request
from bayescop.models.base.specification import Specification

_MOST_DRAWS = 1000


@dataclass(frozen=True)
class Outlook:
    """`posteriors` has the `model`'s for each step. Logits are by draw, row, step, variable."""

    model: CopulaSpecification
    posteriors: list[xr.Dataset]
    scale: Scale
    width: int
    rng: np.random.Generator

    @classmethod
    def of(cls, whole: Specification, request: Request, steps: int) -> "Outlook":
        if request.group is None and request.margins.groups is not None:
            raise InputError("this fit has groups, so a condition needs group= to name one")
        model, columns, rng = whole.copula_part, request.columns, request.rng
        if request.one_row is not None:
            model = model.at(request.one_row.rows.terms)
        scale = whole.row_scale(request) if request.scale == "data" else FixedScale(None, columns)
        model, posteriors = model.ahead(
            in_group(request.posterior, request.group_number), steps, rng
        )
        return cls(model, posteriors, scale, len(columns), rng)

    def some_draws(self, most: int) -> np.ndarray:
        return np.sort(self.rng.permutation(draw_count(self.posteriors[0]))[:most])

    def logits(self, draws: np.ndarray, rows: int) -> np.ndarray:
        each = [self.model.sample(own, draws, rows, self.rng) for own in self.posteriors]
        return np.stack(each, axis=2)

    def values(self, draws: np.ndarray, logits: np.ndarray) -> np.ndarray:
        return np.array([self.scale.paths(*own) for own in zip(logits, draws, strict=True)])

    def paths(self, count: int) -> np.ndarray:
        draws = self.some_draws(min(count, _MOST_DRAWS))
        values = self.values(draws, self.logits(draws, -(-count // len(draws))))
        return self.rng.permutation(values.reshape(-1, *values.shape[2:]))[:count]
