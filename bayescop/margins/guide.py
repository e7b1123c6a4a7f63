"""A Gaussian copula as a guide to where the values of tied, censored and missing cells lie.

Cells are intervals of logits, as in `boxes`; one with equal ends is exact.
"""

import numpy as np
from scipy.special import log_expit, logit
from scipy.stats import truncnorm

from bayescop.numerics.boxes.intervals import array_between, array_log_mass
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits

_SWEEPS = 25
_LOGISTIC_SCALE = 0.58
"""Of the proposal, over the guide's conditional sd. Its tails protect the importance weights."""


def completed(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return plausible logits inside the cells, by stochastic EM. They serve as a start only."""
    if not (wide := lower < upper).any():
        return lower
    rng, ends = np.random.default_rng(0), scores_of_logits(np.array([lower, upper]))
    z = scores_of_logits(array_between(lower, upper, rng.logistic(size=lower.shape)))
    for _ in range(_SWEEPS):
        precision = np.linalg.inv(0.99 * np.corrcoef(z.T) + 0.01 * np.eye(z.shape[1]))
        for j in np.flatnonzero(wide.any(axis=0)):
            rows, sd = wide[:, j], precision[j, j] ** -0.5
            mean = z[rows, j] - z[rows] @ precision[j] * sd**2
            limits = (np.clip(ends[:, rows, j], -1e3, 1e3) - mean) / sd
            z[rows, j] = truncnorm.ppf(rng.random(len(mean)), *limits, mean, sd)
    return np.where(wide, logits_of_scores(z), lower)


def weighted_points(
    lower: np.ndarray, upper: np.ndarray, correlation: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return logits by row and point, and the log weights that average a density over each box.

    `uniforms` has the shape (points, d), or one such table per row.
    """
    wide, d = lower < upper, lower.shape[1]
    widths = np.where(wide, array_log_mass(lower, upper), -np.inf)
    order = np.argsort(widths, axis=1, kind="stable")
    ends = [scores_of_logits(np.take_along_axis(x, order, 1))[..., None] for x in (lower, upper)]
    root = np.linalg.cholesky(correlation[order[:, :, None], order[:, None]] + 1e-6 * np.eye(d))
    z, noise = np.zeros((2, len(lower), d, uniforms.shape[-2]))
    log_weights = np.zeros_like(z[:, 0]) - widths.sum(axis=1, where=wide, keepdims=True)
    places = np.broadcast_to(logit(uniforms).swapaxes(-1, -2), z.shape)
    for k, free in enumerate(np.take_along_axis(wide, order, 1).T):
        mean, sd = (root[:, k, None, :k] @ noise[:, :k])[:, 0], root[:, k, k, None]
        scale, z[:, k] = _LOGISTIC_SCALE * sd[free], ends[0][:, k]
        low, high = ((end[free, k] - mean[free]) / scale for end in ends)
        t = array_between(low, high, places[free, k])
        z[free, k] = mean[free] + scale * t
        proposal = log_expit(t) + log_expit(-t) - np.log(scale) - array_log_mass(low, high)
        log_weights[free] -= proposal + (z[free, k] ** 2 + np.log(2 * np.pi)) / 2
        noise[:, k] = (z[:, k] - mean) / sd
    z = np.take_along_axis(z, np.argsort(order, axis=1)[..., None], 1).swapaxes(1, 2)
    return np.clip(logits_of_scores(z), lower[:, None], upper[:, None]), log_weights


def rough_corr(logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a start: the correlations of normal scores, with some noise."""
    scores = scores_of_logits(logits) + 0.2 * rng.normal(size=logits.shape)
    return 0.99 * np.corrcoef(scores, rowvar=False) + 0.01 * np.eye(logits.shape[1])
