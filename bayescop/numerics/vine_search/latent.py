"""The copula's latent values, as a function of standard normal variables.

The layout is that of `special.spacings`. A spacing of shape k is the sum of k exponentials, and
each of these is -log(Phi(-z)). The last variables place the tied cells in their spacings.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner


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
        tail, density = math.erfc(abs(z[v]) / 2**0.5) / 2, np.exp(-z[v] * z[v] / 2 - 0.9189385332)
        above = tail if z[v] > 0 else 1 - tail
        if v < latent.exponentials:
            sums[0, latent.owners[v]] -= np.log(tail) if z[v] > 0 else np.log1p(-tail)
            saved[1, v] = density / above
        else:
            saved[0, v], saved[1, v] = above, -density
    for first in range(0, sums.shape[1], max(latent.width, 1)):
        last = first + latent.width - 1
        for k in range(1, latent.width):
            sums[1, first + k] = sums[1, first + k - 1] + sums[0, first + k - 1]
            sums[2, last - k] = sums[2, last - k + 1] + sums[0, last - k + 1]
    logits = latent.logits.copy()
    for i in range(n):
        for j in range(d):
            if latent.cells[i, j, 0] >= 0:
                below, above, _ = _around(latent, saved, sums, i, j)
                logits[i, j] = np.log(below / above)
    return logits, saved, sums


@compiled
def pull_back(latent: Latent, saved: np.ndarray, sums: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Turn a gradient in the logits into one in the variables."""
    gradient, by_sums = np.zeros(latent.owners.size), np.zeros(sums.shape)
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
    return gradient
