"""Scale an array along each axis until all its margins are uniform (Sinkhorn 1964).

Arrays are flat. `places` has by axis each cell's position along it.
"""

import numpy as np

from bayescop.jit import compiled

_MOST_SWEEPS, _TOLERANCE = 20_000, 1e-13


@compiled
def _margin(values: np.ndarray, place: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size)
    for i in range(values.size):
        sums[place[i]] += values[i]
    return sums


@compiled
def balanced(logs: np.ndarray, places: np.ndarray) -> np.ndarray:
    weights, size = np.exp(logs - logs.max()) + 1e-200, places.max() + 1
    for _ in range(_MOST_SWEEPS):
        error = 0.0
        for place in places:
            sums = _margin(weights, place, size)
            for i in range(weights.size):
                weights[i] /= size * sums[place[i]]
            for total in sums:
                error = max(error, abs(size * total - 1))
        if error < _TOLERANCE:
            break
    return weights


@compiled
def gradient(weights: np.ndarray, seeds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return that in the logs: the weighted seeds, less their part that is a sum over the axes."""
    left, size = weights * seeds, places.max() + 1
    scale = np.abs(left).sum()
    for _ in range(_MOST_SWEEPS):
        error = 0.0
        for place in places:
            sums = _margin(left, place, size)
            for i in range(left.size):
                left[i] -= size * sums[place[i]] * weights[i]
            for total in sums:
                error = max(error, abs(total))
        if not error > _TOLERANCE * scale:
            break
    return left
