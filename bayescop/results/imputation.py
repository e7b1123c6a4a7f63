"""Draws of a fitted table's missing and censored cells, given the rest of their rows."""

import numpy as np
import xarray as xr
from scipy.special import expit

from bayescop.margins.empirical import Margins
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.specification import (
    Specification,
    draw_count,
    flat,
    in_group,
    some_draws,
)
from bayescop.models.with_margins.parametric import JointModel, rows_of

MEDIAN_DRAWS = 400
_CELLS_AT_ONCE = 2**15


def _draw(
    model: Specification,
    posterior: xr.Dataset,
    margins: Margins,
    rows: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return these rows of one group under every draw, with all cells drawn."""
    if isinstance(model, CopulaSpecification):
        lower, upper = margins.cells(margins.values[rows])
        logits = model.sample_within(posterior, lower, upper, rng)
        u = expit(logits.reshape(-1, logits.shape[-1]))
        return margins.from_uniform(u).reshape(logits.shape)
    assert isinstance(model, JointModel)
    own = rows_of(margins).take(rows)
    logits = model.copula.at(own.terms).sample_within(
        posterior, *model.cells(posterior, own)[1:], rng
    )
    each = zip(flat(posterior["margin"]), logits, strict=True)
    return np.array([model.margins.quantiles(values, x, own.terms) for values, x in each])


def impute(
    model: Specification,
    posterior: xr.Dataset,
    margins: Margins,
    unknown: np.ndarray,
    n: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `n` tables with the `unknown` cells drawn, or one table with their medians."""
    draws = np.resize(rng.permutation(draw_count(posterior)), n or MEDIAN_DRAWS)
    posterior, tables = some_draws(posterior, draws), np.tile(margins.values, (n or 1, 1, 1))
    size = max(_CELLS_AT_ONCE // (len(draws) * unknown.shape[1]), 1)
    for g, members in enumerate(margins.rows_by_group):
        group = in_group(posterior, g), margins if margins.groups is None else margins.within(g)
        wanted = np.flatnonzero(unknown[members].any(axis=1))
        for first in range(0, len(wanted), size):
            drawn = _draw(model, *group, block := wanted[first : first + size], rng)
            if n is None:
                drawn = np.quantile(drawn, [0.5], axis=0, method="inverted_cdf")
            rows = members[block]
            tables[:, rows] = np.where(unknown[rows], drawn, margins.values[rows])
    return tables
