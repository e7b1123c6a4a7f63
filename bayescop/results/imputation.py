"""Draws of a fitted table's missing and censored cells, given the rest of their rows."""

import numpy as np
import xarray as xr

from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import draw_count, in_group, some_draws
from bayescop.models.base.specification import Specification

MEDIAN_DRAWS = 400
_CELLS_AT_ONCE = 2**15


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
            drawn = model.completed_rows(*group, block := wanted[first : first + size], rng)
            if n is None:
                drawn = np.quantile(drawn, [0.5], axis=0, method="inverted_cdf")
            rows = members[block]
            tables[:, rows] = np.where(unknown[rows], drawn, margins.values[rows])
    return tables
