"""A scalar prior as a table, for compiled code.

Its parameter is sampled at a *place* on the line. The table has two rows along `GRID`: the value,
and the log prior density of the place. Quadratic B-splines interpolate both; they are smooth and
never overshoot.
"""

import numpy as np

from bayescop.jit import compiled_inner

GRID = np.linspace(-20, 20, 4001)
_STEP = GRID[1] - GRID[0]


@compiled_inner
def _spline(left: float, middle: float, right: float, t: float) -> tuple[float, float, float]:
    slope, bend = (right - left) / 2, left - 2 * middle + right
    value = middle + bend / 8 + t * (slope + t * bend / 2)
    return value, (slope + t * bend) / _STEP, bend / _STEP**2


@compiled_inner
def at_place(table: np.ndarray, place: float) -> tuple[float, float, float, float, float]:
    """Return the value and its slope, then the log prior with its slope and its curvature."""
    position, outside = (place - GRID[0]) / _STEP, 0.0
    if not 1 <= position <= GRID.size - 2:
        outside, position = -np.inf, GRID.size / 2
    k = int(position + 0.5)
    value, slope, _ = _spline(table[0, k - 1], table[0, k], table[0, k + 1], position - k)
    log_p, rise, bend = _spline(table[1, k - 1], table[1, k], table[1, k + 1], position - k)
    return value, slope, log_p + outside, rise, -bend


def values_at(tables: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the values at places whose last axis runs over the `tables`."""
    position = np.clip((places - GRID[0]) / _STEP, 1, GRID.size - 2)
    k, column = (position + 0.5).astype(int), np.arange(len(tables))
    left, middle, right = (tables[column, 0, k + shift] for shift in (-1, 0, 1))
    return _spline.py_func(left, middle, right, position - k)[0]


def quantile_places(tables: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the places of the priors' quantiles, for shares with a last axis like that."""
    places = np.zeros(shares.shape)
    for column, (_, log_density) in enumerate(tables):
        mass = np.exp(log_density - log_density.max())
        below = (np.cumsum(mass) - mass / 2) / mass.sum()
        places[..., column] = np.interp(shares[..., column], below, GRID)
    return places
