"""A Cramér-von Mises test of one edge's copula, by the multipliers of Kojadinovic and Yan (2011).

The statistic compares the empirical copula with the fitted one on a grid. Its null distribution
allows for the ranks and for the estimated parameters.
"""

import numpy as np
from scipy.special import expit, logit
from scipy.stats import rankdata

from bayescop.numerics.families import registry
from bayescop.numerics.special.quadrature import gauss_panels
from bayescop.numerics.vines.density import log_density_and_gradient
from bayescop.numerics.vines.edges import ONE_EDGE
from bayescop.numerics.vines.rosenblatt import rosenblatt

_CELLS = 12
_LEVELS = np.arange(1, _CELLS) / _CELLS
_REPLICATES = 1000
_NUDGE = 1e-5


def _cdf(code: int, rows: np.ndarray) -> np.ndarray:
    """Return C on the grid for each row of parameters, by integrating the h-function."""
    nodes, weights = gauss_panels(3 * _CELLS)
    points = np.stack(np.meshgrid(logit(nodes), logit(_LEVELS), indexing="ij"), axis=-1)
    h = rosenblatt(points.reshape(1, -1, 2), ONE_EDGE, np.array([[code]]), rows[:, None].copy())
    parts = weights[:, None] * expit(h[..., 1]).reshape(len(rows), nodes.size, -1)
    return parts.reshape(len(rows), _CELLS, -1, _CELLS - 1).sum(axis=2).cumsum(axis=1)[:, :-1]


def _influence(u: np.ndarray, code: int, row: np.ndarray, used: list[int]) -> np.ndarray:
    """Return each observation's influence on the estimate (Genest, Ghoudi and Rivest 1995)."""
    n, vine = len(u), (ONE_EDGE, np.array([[code]]))
    _, by_logits, by_params = log_density_and_gradient(
        logit(u)[:, None].copy(), *vine, np.tile(row, (n, 1, 1)), np.ones((n, 1))
    )
    scores = corrected = by_params[:, 0, used]
    for margin, slope in zip(u.T, by_logits[:, 0].T, strict=True):
        order = np.argsort(-margin)
        terms = (scores * (slope / (margin * (1 - margin)))[:, None])[order]
        corrected = corrected - terms.cumsum(axis=0)[np.argsort(order)] / n
    return corrected @ np.linalg.pinv(scores.T @ scores / n)


def p_value(logits: np.ndarray, code: int, row: np.ndarray) -> float:
    """Return the p-value for the parameters `row`, which were fitted to the `logits` (n, 2)."""
    n, used = len(logits), registry.columns(registry.decode(code)[0])
    u = rankdata(logits, axis=0) / (n + 1)
    fitted, *nudged = _cdf(code, np.vstack([row, row - _NUDGE * np.eye(row.size)[used]]))
    first, second = (u[:, j, None] <= _LEVELS for j in (0, 1))
    below = first[:, :, None] & second[:, None, :]
    framed = np.pad(fitted, 1)
    framed[-1], framed[:, -1] = np.linspace(0, 1, _CELLS + 1), np.linspace(0, 1, _CELLS + 1)
    by_u, by_v = (slope[1:-1, 1:-1] for slope in np.gradient(framed, 1 / _CELLS))
    process = below - by_u * first[:, :, None] - by_v * second[:, None, :]
    if used:
        process -= np.tensordot(_influence(u, code, row, used), (fitted - nudged) / _NUDGE, 1)
    variances = np.linalg.eigvalsh(np.cov(process.reshape(n, -1).T))
    replicates = np.random.default_rng(0).chisquare(1, (_REPLICATES, variances.size)) @ variances
    # Ranks put a whole number of rows below each quantile, which shifts the margins a little.
    shift = by_u * (first.mean(axis=0) - _LEVELS)[:, None] + by_v * (second.mean(axis=0) - _LEVELS)
    statistic = n * np.sum((below.mean(axis=0) - shift - fitted) ** 2)
    # The fraction orders edges that every replicate rejects.
    return float(np.sum(replicates >= statistic) + 1 / (1 + statistic)) / (_REPLICATES + 1)
