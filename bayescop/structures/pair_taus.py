"""Kendall's tau of every pair of variables under a vine, from a fixed quasi-random sample."""

from functools import cache

import numpy as np
from scipy.special import logit
from scipy.stats import qmc

from bayescop.jit import compiled
from bayescop.vines.rosenblatt import inverse_rosenblatt

_POINTS = 1024


@cache
def _independent(d: int) -> np.ndarray:
    return logit(qmc.Sobol(d, seed=0).random(_POINTS) + 2.0**-32)


@compiled
def _kendall(orders: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Count each pair's concordant rows with a Fenwick tree."""
    d, n = ranks.shape
    taus, counts, e = np.empty(d * (d - 1) // 2), np.empty(n + 1, np.int64), 0
    for a in range(d):
        for b in range(a + 1, d):
            counts[:], concordant = 0, 0
            for row in orders[a]:
                below, above = ranks[b, row], ranks[b, row] + 1
                while below:
                    concordant, below = concordant + counts[below], below & (below - 1)
                while above <= n:
                    counts[above] += 1
                    above += above & -above
            taus[e], e = 4 * concordant / (n * (n - 1)) - 1, e + 1
    return taus


def pair_taus(plan: np.ndarray, codes: np.ndarray, params: np.ndarray) -> np.ndarray:
    d = len(plan) - len(codes)
    points = _independent(d)[None, :, np.argsort(plan[-d:, 0])].copy()
    orders = np.argsort(inverse_rosenblatt(points, plan, codes[None], params[None])[0].T.copy())
    return _kendall(orders, np.argsort(orders))
