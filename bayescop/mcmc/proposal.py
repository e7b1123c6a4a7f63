"""Learn a proposal that is close to a posterior of a few parameters, from its values alone.

This is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012): each fit uses
all points so far. The likelihood is tempered while they are too few, so it starts from the prior.
Climbs from all sides add the modes that are too narrow for that, and then the ends of their ridges.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from bayescop.errors import InputError
from bayescop.mcmc.climbing import Shape, Target, climb, follow_ridge, shape_at, spread_starts
from bayescop.mcmc.t_mixture import TMixture, effective_size, narrower

_BATCH, _FEWEST, _ENOUGH = 40, 15, 120
"""For each dimension: the points of a round, the effective number that tempering keeps, and the
number at which learning stops."""
_MOST_ROUNDS, _MOST_UNTEMPERED = 60, 16
_CLIPPED = 4
"""So many of the largest weights are cut to the next, so that no single point draws in the fit."""
_FLATTER, _FLAT_SHARE = 0.5, 0.2
"""A share of the proposal is fitted to this power of the posterior, which reaches further."""
_SCOUTS, _SCOUT_SHARE = 6, 0.15
"""Components are added at the points that the fit covers worst (Raftery and Bao 2010)."""
_ROUNDS_BEFORE_CLIMBS = 2
_MODE_SHARE, _TOO_FLAT = 0.5, 0.6
"""The modes have this share just after a climb, and while the likelihood's power is below this."""
_NEGLIGIBLE = 8.0
"""A mode is left out if the log of its mass is lower than the largest by this."""
_MOST_RIDGES, _MINOR, _SAME_RIDGE = 3, 4.0, 3.0
"""The ridges of so many modes are followed. A mode is skipped if the log of its mass is lower than
the largest by the second, or if it lies within the third number of sds from a ridge."""
_PIECE_SHARE, _RIDGE_SHARE = 0.015, 0.2
"""The mean share of a ridge's pieces, and the most that all may have."""


def _clipped(logs: np.ndarray) -> np.ndarray:
    top = np.partition(logs, -_CLIPPED - 1)[-_CLIPPED - 1]
    weights = np.exp(np.minimum(logs - top, 0.0))
    return weights / weights.sum()


def _power(base: np.ndarray, likelihoods: np.ndarray, fewest: float) -> float:
    """Return the largest power of the likelihood that leaves enough effective points."""
    for power in 0.8 ** np.arange(120):
        if effective_size(_clipped(base + power * likelihoods)) >= fewest:
            break
    return float(power)


@dataclass(frozen=True)
class Proposal:
    """A mixture, with all that it was learnt from."""

    mixture: TMixture
    used: tuple[tuple[TMixture, int], ...]
    """The mixtures before it, each with the number of `points` that it gave."""
    points: np.ndarray
    values: np.ndarray
    """By point, the log prior and the log-likelihood."""
    log_counts: np.ndarray
    """By point, the log of the expected number of points per unit of volume."""
    power: float
    """Of the likelihood, in the posterior to which it is fitted."""
    shapes: tuple[Shape, ...]
    """The prior's, and then the posterior's wherever that has been measured."""
    pieces: tuple[Shape, ...] = ()
    """Those of ridges that the points had missed. Every later mixture has them too."""

    @property
    def scales(self) -> np.ndarray:
        return np.diag(self.shapes[0].factor)

    @property
    def log_weights(self) -> np.ndarray:
        return self.values.sum(axis=1) - self.log_counts

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))

    @property
    def rate(self) -> float:
        """The acceptance rate that the last of the `used` mixtures would have had."""
        mixture, count = self.used[-1]
        logs = self.values[-count:].sum(axis=1) - mixture.log_density(self.points[-count:])
        weights = np.sort(np.exp(logs - logs.max()))
        return float(weights @ np.arange(2 * count - 2, -1, -2) / (count * weights.sum()))

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points that follow the posterior roughly."""
        return rng.choice(self.points, count, p=_clipped(self.log_weights))

    def refitted(
        self,
        target: Target,
        new: np.ndarray,
        found: Sequence,
        rng: np.random.Generator,
        apply: Callable = map,
    ) -> "Proposal":
        """Return it after the mixture has given `new` points, which have the values `found`."""
        used, points = (*self.used, (self.mixture, len(new))), np.vstack([self.points, new])
        values, d = np.vstack([self.values, [value[:2] for value in found]]), new.shape[1]
        values[~np.isfinite(values).all(axis=1)] = -np.inf
        if np.isfinite(values[:, 1]).sum() <= _CLIPPED + d:
            raise InputError("the data have no likelihood under these priors; widen them")
        log_counts = np.r_[
            np.logaddexp(self.log_counts, self.mixture.log_density(self.points) + np.log(len(new))),
            logsumexp([own.log_density(new) + np.log(count) for own, count in used], axis=0),
        ]
        power = _power(values[:, 0] - log_counts, values[:, 1], _FEWEST * d)
        tempered = values[:, 0] + power * values[:, 1]
        sharp, flat = (_clipped(own * tempered - log_counts) for own in (1.0, _FLATTER))
        weights = sharp + _FLAT_SHARE * (flat - sharp)
        fitted = TMixture.fitted(points, weights, _local(self.shapes, power), rng)
        missed = points[np.argsort(tempered - fitted.log_density(points))[-_SCOUTS:]]
        known = {shape.point.tobytes() for shape in self.shapes}
        unknown = [point for point in missed if point.tobytes() not in known]
        measured = apply(partial(shape_at, target, self.scales), unknown)
        shapes = (*self.shapes, *filter(None, measured))
        factors = narrower(_local(shapes, power).factors_near(missed), fitted.factors[-1])
        mixture = fitted.with_components(np.full(_SCOUTS, _SCOUT_SHARE / _SCOUTS), missed, factors)
        mixture = _with_pieces(mixture, self.pieces)
        return Proposal(mixture, used, points, values, log_counts, power, shapes, self.pieces)


def _local(shapes: Sequence[Shape], power: float) -> TMixture:
    points, factors, _ = map(np.array, zip(*shapes, strict=True))
    return TMixture.of(points, factors / np.sqrt(power))


def _with_modes(proposal: Proposal, modes: Sequence[Shape]) -> Proposal:
    logs = np.array([mode.log_mass for mode in modes])
    kept = [mode for mode in modes if mode.log_mass > logs.max() - _NEGLIGIBLE]
    shares = np.exp(np.array([mode.log_mass - logs.max() for mode in kept]) / 3)
    means, factors = np.array([x.point for x in kept]), np.array([1.3 * x.factor for x in kept])
    mixture = proposal.mixture.with_components(_MODE_SHARE * shares / shares.sum(), means, factors)
    return replace(proposal, mixture=mixture)


def _with_pieces(mixture: TMixture, pieces: Sequence[Shape]) -> TMixture:
    if not pieces:
        return mixture
    means, factors, _ = map(np.array, zip(*pieces, strict=True))
    shares = softmax([_FLATTER * piece.log_mass for piece in pieces])
    total = min(_PIECE_SHARE * len(pieces), _RIDGE_SHARE)
    return mixture.with_components(total * shares, means, factors)


def _with_ridges(
    proposal: Proposal, target: Target, modes: Sequence[Shape], apply: Callable
) -> Proposal:
    """Cover the ends of thin ridges that bend. Random points hardly ever reach those."""
    waiting, seen = sorted(modes, key=lambda mode: mode.log_mass), list[Shape]()
    waiting = [mode for mode in waiting if mode.log_mass > waiting[-1].log_mass - _MINOR]
    ways = list(product(range(len(proposal.scales)), (-1, 1)))
    for _ in range(_MOST_RIDGES):
        if not waiting:
            break
        follow = partial(follow_ridge, target, proposal.scales, mode := waiting.pop())
        for pieces in apply(lambda way, follow=follow: follow(*way), ways):
            seen += pieces
        waiting = [x for x in waiting if min(own.sds_to(x) for own in (mode, *seen)) > _SAME_RIDGE]
    missed = tuple(
        piece
        for piece in seen
        if piece.log_density - proposal.mixture.log_density(piece.point[None])[0]
        > proposal.log_evidence + 1
    )
    return replace(proposal, mixture=_with_pieces(proposal.mixture, missed), pieces=missed)


def learn(
    target: Target,
    start: np.ndarray,
    rng: np.random.Generator,
    apply: Callable = map,
    guesses: Sequence[np.ndarray] = (),
) -> Proposal:
    """`start` has draws, as of the prior, and `guesses` more points to climb from.

    `apply` maps a function over points.
    """
    d, untempered, modes = start.shape[1], 0, list[Shape]()
    first = TMixture.around(start)
    prior = Shape(first.means[0], first.factors[0], -np.inf)
    proposal = Proposal(first, (), start[:0], np.empty((0, 2)), np.empty(0), 0.0, (prior,))
    to_mode = partial(climb, target, proposal.scales)
    for done in range(1, _MOST_ROUNDS):
        new = proposal.mixture.draw(_BATCH * d, rng)
        proposal = proposal.refitted(target, new, list(apply(target, new)), rng, apply)
        heights, starts = proposal.values.sum(axis=1), start[:0]
        if done == _ROUNDS_BEFORE_CLIMBS:
            starts = np.vstack([spread_starts(proposal.points, heights), *guesses])
        elif modes and heights[-len(new) :].max() > max(x.log_density for x in modes) + 1:
            starts = proposal.points[[heights.argmax()]]
        climbed = list(filter(None, apply(to_mode, starts)))
        proposal, modes = replace(proposal, shapes=(*proposal.shapes, *climbed)), modes + climbed
        untempered += proposal.power == 1
        size = effective_size(np.exp(proposal.log_weights - proposal.log_evidence))
        if modes and (len(starts) or proposal.power < _TOO_FLAT):
            proposal = _with_modes(proposal, modes)
        elif size >= _ENOUGH * d or untempered >= _MOST_UNTEMPERED:
            break
    return _with_ridges(proposal, target, modes, apply)
