"""The copula's latent values, as a function of standard normal variables.

The layout is that of `special.spacings`. A spacing of shape k is the sum of k exponentials, and
each of these is -log(Phi(-z)). The last variables place the tied cells in their spacings.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayescop.jit import compiled, compiled_inner, inlined
from bayescop.numerics.kernels.calls import padded
from bayescop.numerics.kernels.layout import LANES
from bayescop.numerics.kernels.vector import load, log, store

_REACH, _KNOTS = 8.0, 128
"""`exponential` is tabulated up to this size of z, with so many knots per unit."""


def _pieces() -> np.ndarray:
    """Return the cubics that match the value and the slope at the knots."""
    z = np.linspace(-_REACH, _REACH, int(2 * _REACH * _KNOTS) + 1)
    value = -log_ndtr(-z)
    slope = np.exp(value - z * z / 2) / np.sqrt(2 * np.pi) / _KNOTS
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_PIECES = _pieces()


class Latent(NamedTuple):
    logits: np.ndarray
    """The values of the cells that are known, and a guess at the others."""
    owners: np.ndarray
    """Each variable's spacing."""
    exponentials: int
    cells: np.ndarray
    """Each cell's spacing, or -1 if it is known; and its variable if it is tied, or else -1."""
    lines: int
    width: int
    """Spacings per line."""


def known(logits: np.ndarray) -> Latent:
    nothing = np.zeros(0, dtype=np.int64)
    return Latent(np.array(logits, order="C"), nothing, 0, nothing.reshape(0, 0, 2), 0, 0)


def ranked(logits: np.ndarray, shapes: np.ndarray, inside: np.ndarray, cells: np.ndarray) -> Latent:
    owners = np.repeat(np.arange(shapes.size), shapes.ravel())
    spacing = np.r_[np.arange(shapes.size), inside, -1][cells]
    variable = np.where(cells < shapes.size, -1, owners.size + cells - shapes.size)
    layout = np.r_[owners, inside], owners.size, np.stack([spacing, variable], -1)
    return Latent(np.array(logits, order="C"), *layout, len(shapes), shapes.shape[1])


def start(latent: Latent, rng: np.random.Generator) -> np.ndarray:
    """Return variables that give values near the pseudo-observations."""
    z = rng.normal(size=latent.owners.size)
    z[: latent.exponentials] = 0.3 + 0.4 * z[: latent.exponentials]
    return z


@compiled_inner
def exponential(z: float) -> tuple[float, float]:
    """Return -log(Phi(-z)), with a relative error below 1e-7, and its slope."""
    if not abs(z) < _REACH - 1 / _KNOTS:
        tail, density = math.erfc(abs(z) / 2**0.5) / 2, np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (-np.log(tail), density / tail) if z > 0 else (tail, density)
    position = (z + _REACH) * _KNOTS
    k = int(position)
    t, b, c, d = position - k, _PIECES[k, 1], _PIECES[k, 2], _PIECES[k, 3]
    return _PIECES[k, 0] + t * (b + t * (c + t * d)), (b + t * (2 * c + 3 * t * d)) * _KNOTS


@inlined
def _around(latent: Latent, saved: np.ndarray, sums: np.ndarray, i: int, j: int) -> tuple:
    """Return the total length below a cell and above it, and its spacing's share above it."""
    k, tied = latent.cells[i, j, 0], latent.cells[i, j, 1]
    share = saved[0, tied] if tied >= 0 else 0.0
    return sums[1, k] + (1 - share) * sums[0, k], sums[2, k] + share * sums[0, k], share


@compiled
def to_logits(latent: Latent, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the logits, and two arrays for `pull_back`."""
    n, d = latent.logits.shape
    saved, sums = np.empty((2, z.size)), np.zeros((3, latent.lines * latent.width))
    if z.size == 0:
        return latent.logits, saved, sums
    for v in range(z.size):
        value, slope = exponential(z[v])
        if v < latent.exponentials:
            sums[0, latent.owners[v]] += value
            saved[1, v] = slope
        else:
            saved[0, v] = np.exp(-value)
            saved[1, v] = -slope * saved[0, v]
    for first in range(0, sums.shape[1], max(latent.width, 1)):
        last = first + latent.width - 1
        for k in range(1, latent.width):
            sums[1, first + k] = sums[1, first + k - 1] + sums[0, first + k - 1]
            sums[2, last - k] = sums[2, last - k + 1] + sums[0, last - k + 1]
    odds = np.full(padded(n * d), 1.0)
    logits = odds[: n * d].reshape(n, d)
    for i in range(n):
        for j in range(d):
            if latent.cells[i, j, 0] >= 0:
                below, above, _ = _around(latent, saved, sums, i, j)
                logits[i, j] = below / above
    for k in range(odds.size // LANES):
        store(odds, k, log(load(odds, k)))
    for i in range(n):
        for j in range(d):
            if latent.cells[i, j, 0] < 0:
                logits[i, j] = latent.logits[i, j]
    return logits, saved, sums


@compiled
def pull_back(
    latent: Latent, saved: np.ndarray, sums: np.ndarray, seed: np.ndarray, gradient: np.ndarray
) -> None:
    """Turn a gradient in the logits, the `seed`, into the `gradient` in the variables."""
    by_sums = np.zeros(sums.shape)
    for i in range(len(latent.cells)):
        for j in range(latent.cells.shape[1]):
            k, tied = latent.cells[i, j, 0], latent.cells[i, j, 1]
            if k < 0:
                continue
            below, above, share = _around(latent, saved, sums, i, j)
            by_below, by_above = seed[i, j] / below, -seed[i, j] / above
            by_sums[0, k] += (1 - share) * by_below + share * by_above
            by_sums[1, k] += by_below
            by_sums[2, k] += by_above
            if tied >= 0:
                gradient[tied] = (by_above - by_below) * sums[0, k] * saved[1, tied]
    for first in range(0, sums.shape[1], max(latent.width, 1)):
        last, earlier, later = first + latent.width - 1, 0.0, 0.0
        for k in range(latent.width):
            by_sums[0, first + k] += earlier
            by_sums[0, last - k] += later
            earlier, later = earlier + by_sums[2, first + k], later + by_sums[1, last - k]
    for v in range(latent.exponentials):
        gradient[v] = by_sums[0, latent.owners[v]] * saved[1, v]
