"""The probability of an event under conditions, precise whether it is near 0 or near 1."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit, softmax

from bayescop.margins.conditions import Condition, Weighted
from bayescop.results.masses import Mass
from bayescop.risk.measures import without_noise

BATCH = 400
"""The posterior draws that are visited at once."""
_WANTED_ERROR = 0.005
"""Of the estimate, relative to the rarer of the event and its complement."""
_WANTED_NOISE = 0.3
"""Of one draw's log odds, relative to their posterior sd."""
_MORE_VISITS = 3
"""Of a full batch, beyond one for each draw; and as many again for noise."""
_THINNEST = 2.0**-52


def _box(
    lower: np.ndarray, upper: np.ndarray, empty: np.ndarray, log_factors: np.ndarray
) -> Weighted:
    ends = (np.where(empty, 0.5, x) for x in (lower, upper))
    return Weighted(Condition(*ends), np.where(empty.any(axis=1), -np.inf, log_factors))


def _outside(inside: Condition, given: Weighted) -> Iterator[tuple[Weighted, Condition | None]]:
    """Yield the parts of `given` that are not `inside`, by the first column in which they leave it.

    Each is a box that leaves it in this column, and the earlier columns' bounds, if there are any.
    """
    (lowest, highest), d = given.condition, inside.lower.shape[1]
    narrowed = np.any((inside.lower > lowest) | (inside.upper < highest), axis=0)
    for j in np.flatnonzero(narrowed):
        earlier = narrowed & (np.arange(d) < j)
        within = Condition(
            np.where(earlier, inside.lower, 0.0), np.where(earlier, inside.upper, 1.0)
        )
        for start, end in (lowest, inside.lower), (inside.upper, highest):
            lower, upper = lowest.copy(), highest.copy()
            lower[:, j], upper[:, j] = start[:, j], end[:, j]
            thin = upper[:, j] - lower[:, j] <= _THINNEST * upper[:, j]
            if not thin.all():
                box = _box(lower, upper, np.outer(thin, np.arange(d) == j), given.log_factors)
                yield box, within if earlier.any() else None


class Chances:
    """Estimates by posterior draw. Each is of the rarer side, so none is subtracted from 1.

    `event` and `given` have a row per draw. `mass` makes the estimator of such a box.
    """

    def __init__(self, event: Weighted, given: Weighted, mass: Callable[..., Mass]) -> None:
        lower = np.maximum(event.condition.lower, given.condition.lower)
        upper = np.minimum(event.condition.upper, given.condition.upper)
        self.empty = event.condition.known & (lower >= upper)
        inside = _box(lower, upper, self.empty, given.log_factors + event.log_factors)
        self._given, self._inside = mass(given), mass(inside)
        self._outside = [mass(*part) for part in _outside(inside.condition, given)]
        count = len(lower)
        self._visits, self._likely = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
        self._sums = np.full((3, 2, count), -np.inf)
        """The logs of the sums over visits: for given, inside and outside; by half, and by draw."""

    @property
    def ess(self) -> float:
        """The effective number of rows in one visit, for the box that has the fewest."""
        boxes = self._given, self._inside, *self._outside
        return float(min(np.median(own.sizes) for own in boxes if own.sizes))

    def _visit(self, places: np.ndarray) -> None:
        found = np.full((3, 2, places.size), -np.inf)
        found[:2] = self._given.halves(places), self._inside.halves(places)
        given, inside = np.logaddexp.reduce(found[:2], axis=1)
        first = self._visits[places] == 0
        self._likely[places[first]] = (inside > given - np.log(2))[first]
        if (likely := self._likely[places]).any():
            for box in self._outside:
                found[2][:, likely] = np.logaddexp(found[2][:, likely], box.halves(places[likely]))
        self._sums[..., places] = np.logaddexp(self._sums[..., places], found)
        self._visits[places] += 1

    def by_draw(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the visited draws' weights, their log odds, and the errors of those."""
        seen = self._visits > 0
        (given, inside, outside), likely = self._sums[..., seen], self._likely[seen]
        rare = np.where(likely, outside, inside)
        whole, part, other = np.logaddexp.reduce([given, rare, inside], axis=1)
        with np.errstate(all="ignore"):
            # Near one half, either side may come out as the larger.
            rest = whole + np.log1p(-np.exp(part - whole))
            rest = np.where(likely & ~(part < whole - np.log(2)), other, rest)
            log_odds = np.nan_to_num(part - rest, nan=-np.inf, neginf=-np.inf)
            errors = np.nan_to_num(np.tanh(np.subtract(*rare - given) / 2)) / expit(-log_odds)
        weights = softmax(whole - np.log(self._visits[seen]))
        return weights, np.where(likely, -log_odds, log_odds), np.nan_to_num(errors)

    @property
    def error(self) -> float:
        """The estimate's relative standard error, from the rows and from unvisited draws."""
        weights, log_odds, errors = self.by_draw()
        rarer = expit(log_odds if self.estimate <= 0.5 else -log_odds)
        if not (mean := weights @ rarer):
            return 0.0
        between = np.sum((weights * (rarer / mean - 1)) ** 2) * np.mean(self._visits == 0)
        within = np.sum((weights * rarer / mean * (1 - rarer) * errors) ** 2)
        return float(np.sqrt(between + within))

    @property
    def estimate(self) -> float:
        weights, log_odds, _ = self.by_draw()
        rare, common = (weights @ expit(side * log_odds) for side in (1, -1))
        return float(rare / (rare + common))

    def _is_noisy(self) -> bool:
        _, log_odds, errors = self.by_draw()
        if not (finite := np.isfinite(log_odds)).any():
            return False
        noise = np.sqrt(np.mean(errors[finite] ** 2))
        return noise > max(_WANTED_NOISE * log_odds[finite].std(), _WANTED_ERROR)

    def refine(self) -> None:
        """Visit new draws while the estimate is imprecise, and old ones while they are noisy."""
        self._visit(np.arange(self._visits.size)[:BATCH])
        more = _MORE_VISITS * int(np.clip(BATCH // self._visits.size, 1, 10))
        for _ in range(self._visits.size // BATCH + more):
            if self.error > _WANTED_ERROR:
                self._visit(np.argsort(self._visits, kind="stable")[:BATCH])
        seen = np.flatnonzero(self._visits)
        for _ in range(more):
            if self._is_noisy():
                self._visit(seen[np.argsort(self._visits[seen], kind="stable")[:BATCH]])

    def interval(self, prob: float) -> np.ndarray:
        weights, log_odds, errors = self.by_draw()
        if np.isfinite(log_odds).all():
            return expit(without_noise(log_odds, errors, weights, prob))
        levels = [(1 - prob) / 2, (1 + prob) / 2]
        return np.quantile(expit(log_odds), levels, weights=weights, method="inverted_cdf")
