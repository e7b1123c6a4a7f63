"""What a fit says about its next rows: paths, and the losses of a portfolio along them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, ndtri
from scipy.stats import norm

from bayescop.errors import InputError
from bayescop.margins.scales import Scale
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.specification import draw_count, some_draws
from bayescop.numerics.special.normal import scores_of_logits
from bayescop.risk import variance
from bayescop.risk.measures import Portfolio

METHODS = ("importance", "antithetic", "control", "plain")
_MOST_DRAWS, _PILOT_ROWS, _PILOT_TAIL = 1000, 8000, 0.01
_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Outlook:
    """`posteriors` has the `model`'s for each step. Logits are by draw, row, step, variable."""

    model: CopulaSpecification
    posteriors: list[xr.Dataset]
    scale: Scale
    width: int
    rng: np.random.Generator

    def some_draws(self, most: int) -> np.ndarray:
        return np.sort(self.rng.permutation(draw_count(self.posteriors[0]))[:most])

    def logits(self, draws: np.ndarray, rows: int) -> np.ndarray:
        each = [self.model.sample(own, draws, rows, self.rng) for own in self.posteriors]
        return np.stack(each, axis=2)

    def values(self, draws: np.ndarray, logits: np.ndarray) -> np.ndarray:
        return np.array([self.scale.paths(*own) for own in zip(logits, draws, strict=True)])

    def paths(self, count: int) -> np.ndarray:
        draws = self.some_draws(min(count, _MOST_DRAWS))
        values = self.values(draws, self.logits(draws, -(-count // len(draws))))
        return self.rng.permutation(values.reshape(-1, *values.shape[2:]))[:count]

    def _log_density(self, draws: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        steps = [some_draws(own, draws) for own in self.posteriors]
        return lambda x: np.sum(
            [self.model.log_density(own, x[:, :, t]) for t, own in enumerate(steps)], axis=0
        )

    def _worst_scores(self, portfolio: Portfolio, level: float) -> np.ndarray:
        """Return roughly the normal scores of a path whose loss is the value at risk."""
        draws = self.some_draws(20)
        logits = self.logits(draws, _PILOT_ROWS // len(draws))
        losses, tail = portfolio.loss(self.values(draws, logits)), max(1 - level, _PILOT_TAIL)
        scores = scores_of_logits(logits[losses >= np.quantile(losses, 1 - tail)]).mean(axis=0)
        # All steps are alike but for noise.
        scores[:] = scores.mean(axis=0)
        return scores * max(ndtri(level), 0) * tail / norm.pdf(ndtri(tail))

    def weighted_losses(
        self, portfolio: Portfolio, draws: np.ndarray, rows: int, method: str, level: float
    ) -> Iterator[np.ndarray]:
        """Yield for each draw the losses and their weights."""
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        worst = self._worst_scores(portfolio, level)
        cells = len(draws) * rows * len(self.posteriors) * self.width
        for own in np.array_split(draws, min(1 + cells // _CELLS_AT_ONCE, len(draws))):
            logits = self.logits(own, rows // 2 if method in METHODS[:2] else rows)
            weights = np.ones(logits.shape[:2])
            if method == "importance":
                logits, weights = variance.shifted(logits, self._log_density(own), worst)
            elif method == "antithetic":
                logits, weights = variance.reflected(logits, self._log_density(own))
            elif method == "control":
                # How many variables lie in their own bad tail has a known mean.
                tails = (1 - level) ** np.array([1, 0.7, 0.4, 0.1])
                bad = expit(-np.where(worst < 0, -logits, logits))[..., None] < tails
                halves = (bad.mean(axis=(2, 3)) - tails).reshape(2 * len(own), -1, tails.size)
                weights = np.reshape(list(map(variance.control_weights, halves)), weights.shape)
            yield from np.stack([portfolio.loss(self.values(own, logits)), weights], axis=1)
