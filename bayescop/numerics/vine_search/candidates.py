"""An edge's candidate families and their priors, as arrays for compiled code.

Each parameter is sampled at a *place* on the line. A table gives its value and its log prior
density there, which quadratic B-splines interpolate; they are smooth and never overshoot. The
value in the column of tau is a share of the family's range.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled_inner
from bayescop.numerics.families.registry import TAU_SCALES
from bayescop.numerics.kernels.calls import reads
from bayescop.numerics.kernels.layout import COLUMNS

GRID = np.linspace(-20, 20, 4001)
_STEP = GRID[1] - GRID[0]
VALUE, SLOPE, PRIOR_SLOPE, PRIOR_CURVATURE, LOCAL_ROWS = range(5)


class EdgeCandidates(NamedTuple):
    codes: np.ndarray
    log_prior: np.ndarray
    """By tree and candidate."""
    truncation: np.ndarray
    """The prior probability of each last tree."""
    tables: np.ndarray
    """By column: the values on `GRID`, and the log-density."""
    guesses: np.ndarray
    """By column, the place from which to look for a mode."""

    def only(self, code: int) -> "EdgeCandidates":
        return self._replace(codes=np.array([code]), log_prior=np.zeros((len(self.log_prior), 1)))


def quantile_places(tables: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the places of the priors' quantiles, for shares with a last axis of columns."""
    places = np.zeros(shares.shape)
    for column, (_, log_density) in enumerate(tables):
        mass = np.exp(log_density - log_density.max())
        below = (np.cumsum(mass) - mass / 2) / mass.sum()
        places[..., column] = np.interp(shares[..., column], below, GRID)
    return places


def values_at(tables: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the values as `look_up` does, but with tau still a share."""
    position = np.clip((places - GRID[0]) / _STEP, 1, GRID.size - 2)
    k, column = (position + 0.5).astype(int), np.arange(COLUMNS)
    left, middle, right = (tables[column, 0, k + shift] for shift in (-1, 0, 1))
    return _spline.py_func(left, middle, right, position - k)[0]


@compiled_inner
def _spline(left: float, middle: float, right: float, t: float) -> tuple[float, float, float]:
    slope, bend = (right - left) / 2, left - 2 * middle + right
    value = middle + bend / 8 + t * (slope + t * bend / 2)
    return value, (slope + t * bend) / _STEP, bend / _STEP**2


@compiled_inner
def look_up(tables: np.ndarray, code: int, places: np.ndarray, local: np.ndarray) -> float:
    """Return the log prior density, and fill the `LOCAL_ROWS` of the columns that `code` reads."""
    total = 0.0
    for c in range(COLUMNS):
        if not reads(code, c):
            continue
        position = (places[c] - GRID[0]) / _STEP
        if not 1 <= position <= GRID.size - 2:
            total, position = -np.inf, GRID.size / 2
        k, table = int(position + 0.5), tables[c]
        value, slope, _ = _spline(table[0, k - 1], table[0, k], table[0, k + 1], position - k)
        scale = TAU_SCALES[code, int(value > 0)] if c == 0 else 1.0
        local[VALUE, c], local[SLOPE, c] = scale * value, scale * slope
        value, slope, bend = _spline(table[1, k - 1], table[1, k], table[1, k + 1], position - k)
        local[PRIOR_SLOPE, c], local[PRIOR_CURVATURE, c] = slope, -bend
        total += value
    return total
