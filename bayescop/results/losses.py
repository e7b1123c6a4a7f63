"""The losses of a portfolio along a fit's next rows, with weights that reduce their variance."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import norm

from bayescop.errors import InputError
from bayescop.mcmc.draws import some_draws
from bayescop.models.base.outlook import Outlook
from bayescop.numerics.special.normal import scores_of_logits
from bayescop.risk import variance
from bayescop.risk.measures import Portfolio

METHODS = ("importance", "antithetic", "control", "plain")
_PILOT_ROWS, _PILOT_TAIL = 8000, 0.01
_CELLS_AT_ONCE = 2**21


def _log_density(outlook: Outlook, draws: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    steps = [some_draws(own, draws) for own in outlook.posteriors]
    return lambda x: np.sum(
        [outlook.model.log_density(own, x[:, :, t]) for t, own in enumerate(steps)], axis=0
    )


def _worst_scores(outlook: Outlook, portfolio: Portfolio, level: float) -> np.ndarray:
    """Return roughly the normal scores of a path whose loss is the value at risk."""
    draws = outlook.some_draws(20)
    logits = outlook.logits(draws, _PILOT_ROWS // len(draws))
    losses, tail = portfolio.loss(outlook.values(draws, logits)), max(1 - level, _PILOT_TAIL)
    scores = scores_of_logits(logits[losses >= np.quantile(losses, 1 - tail)]).mean(axis=0)
    # All steps are alike but for noise.
    scores[:] = scores.mean(axis=0)
    return scores * max(ndtri(level), 0) * tail / norm.pdf(ndtri(tail))


def weighted_losses(
    outlook: Outlook, portfolio: Portfolio, draws: np.ndarray, rows: int, method: str, level: float
) -> Iterator[np.ndarray]:
    """Yield for each draw the losses and their weights."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    worst = _worst_scores(outlook, portfolio, level)
    cells = len(draws) * rows * len(outlook.posteriors) * outlook.width
    for own in np.array_split(draws, min(1 + cells // _CELLS_AT_ONCE, len(draws))):
        logits = outlook.logits(own, rows // 2 if method in METHODS[:2] else rows)
        weights = np.ones(logits.shape[:2])
        if method == "importance":
            logits, weights = variance.shifted(logits, _log_density(outlook, own), worst)
        elif method == "antithetic":
            logits, weights = variance.reflected(logits, _log_density(outlook, own))
        elif method == "control":
            # How many variables lie in their own bad tail has a known mean.
            tails = (1 - level) ** np.array([1, 0.7, 0.4, 0.1])
            bad = expit(-np.where(worst < 0, -logits, logits))[..., None] < tails
            halves = (bad.mean(axis=(2, 3)) - tails).reshape(2 * len(own), -1, tails.size)
            weights = np.reshape(list(map(variance.control_weights, halves)), weights.shape)
        yield from np.stack([portfolio.loss(outlook.values(own, logits)), weights], axis=1)
