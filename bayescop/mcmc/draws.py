"""Picking and reshaping a posterior's draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

Groups = dict[str, xr.Dataset]
"""A fit's groups for ArviZ, by name."""
Start = dict[str, np.ndarray]
"""The values from which a chain starts, by variable."""


def draw_count(posterior: xr.Dataset) -> int:
    return posterior.sizes["chain"] * posterior.sizes["draw"]


def spaced_draws(posterior: xr.Dataset, most: int) -> np.ndarray:
    return np.arange(0, draw_count(posterior), -(-draw_count(posterior) // most))


def some_draws(posterior: xr.Dataset, draws: np.ndarray) -> xr.Dataset:
    """Return these draws, which are numbered across chains, as one chain."""
    places = np.divmod(draws, posterior.sizes["draw"])
    chain, draw = (xr.DataArray(place, dims="picked") for place in places)
    picked = posterior.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"], errors="ignore")
    return picked.rename(picked="draw").expand_dims("chain")


def by_draw(name: str, values: np.ndarray, *dims: str) -> dict[str, tuple]:
    """Return a posterior's variable for ``assign``. Without `dims`, they get PyMC's names."""
    own = dims or (f"{name}_dim_{k}" for k in range(values.ndim - 2))
    return {name: (("chain", "draw", *own), values)}


def in_group(posterior: xr.Dataset, group: int) -> xr.Dataset:
    return posterior.isel(group=group, missing_dims="ignore")


def flat(variable: xr.DataArray) -> np.ndarray:
    """Return a variable's values with chains and draws as one leading axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def per_draw(posterior: xr.Dataset, table: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a copy for each draw, from one table or from one per draw."""
    for own in np.broadcast_to(table, (draw_count(posterior), *table.shape[-2:])):
        yield np.array(own, order="C")


def central_draw(posterior: xr.Dataset) -> xr.Dataset:
    """Return the draw whose parametric margins are nearest their mean."""
    values = flat(posterior["margin"])
    distances = np.square((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)).sum(1)
    return some_draws(posterior, distances.argmin(keepdims=True))
