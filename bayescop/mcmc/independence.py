"""Metropolis-Hastings with independent proposals, for a few parameters and an expensive likelihood.

It needs no gradient, and crosses between modes and between rival models. A chain sticks where the
proposal is too thin. So at fixed and ever rarer times, a chain that has met such a place refits its
proposal. The posterior stays the limit under such diminishing adaptation (Roberts and Rosenthal
2007), and every step leaves it invariant.

A cheaper *screen* may stand in for a target. Where its value is `rough`, the target itself is
computed for the moves that the screen accepts, and has the last word (Christen and Fox 2005).
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayescop.mcmc.climbing import Target, Value
from bayescop.mcmc.proposal import Proposal

_WANTED_RATE, _MOST_TRIES = 0.4, 4
"""An iteration makes as many proposals as it takes to expect this number of moves."""
_LOCAL_SHARE = 0.15
"""This share of the iterations adds a random-walk step."""
_EVEN_SHARE = 0.05
"""Among several targets, this share of the proposals ignores their evidence."""
_STAGE, _SURPRISE = 15, 10.0
"""Stage k has k times so many iterations. A weight of so many times the mean causes a refit."""


class _State(NamedTuple):
    target: int
    point: np.ndarray
    value: Value
    """That of the screen, if there is one."""


def probabilities(proposals: Sequence[Proposal]) -> np.ndarray:
    """Return rough posterior probabilities of rival targets."""
    return softmax([proposal.log_evidence for proposal in proposals])


class _Chain:
    def __init__(
        self,
        targets: Sequence[Target],
        screens: Sequence[Target],
        proposals: Sequence[Proposal],
        rng: np.random.Generator,
    ) -> None:
        self.targets, self.screens = targets, screens or targets
        self.proposals, self.rng = list(proposals), rng
        odds = probabilities(proposals)
        self.shares = (1 - _EVEN_SHARE) * odds + _EVEN_SHARE / len(odds)
        self.log_evidence = logsumexp([own.log_evidence for own in proposals])
        rate = sum(p * own.rate for p, own in zip(odds, proposals, strict=True) if p > 0.01)
        self.tries = int(min(np.ceil(_WANTED_RATE / np.fmax(rate, 0.01)), _MOST_TRIES))
        self.tried: list[list[tuple[np.ndarray, tuple]]] = [[] for _ in targets]
        self.surprised: set[int] = set()
        first = rng.choice(len(odds), p=odds)
        self.state = self._at(first, proposals[first].resampled(1, rng)[0])
        self.log_weight, self.exact = self._log_weight(self.state), self._exact(self.state)

    def _at(self, target: int, point: np.ndarray) -> _State:
        return _State(target, point, self.screens[target](point))

    def _exact(self, state: _State) -> Value:
        return self.targets[state.target](state.point) if state.value.rough else state.value

    def _move_to(self, other: _State) -> bool:
        """Take a move that has passed its screen, unless the target overrules that."""
        exact = self._exact(other)
        if other.value.rough or self.state.value.rough:
            error = self.exact.log_density - self.state.value.log_density
            gain = exact.log_density - other.value.log_density - error
            if not (exact.log_density < np.inf and gain > -self.rng.exponential()):
                return False
        self.state, self.log_weight, self.exact = other, self._log_weight(other), exact
        return True

    def _log_weight(self, state: _State) -> float:
        """Return the log of the density over that of proposing it."""
        proposed = self.proposals[state.target].mixture.log_density(state.point[None])[0]
        return state.value.log_density - proposed - np.log(self.shares[state.target])

    def jump(self) -> bool:
        k = self.rng.choice(len(self.shares), p=self.shares)
        other = self._at(k, self.proposals[k].mixture.draw(1, self.rng)[0])
        log_weight = self._log_weight(other)
        self.tried[k].append((other.point, other.value[:2]))
        if log_weight > self.log_evidence + np.log(_SURPRISE):
            self.surprised.add(k)
        passed = self.log_weight - self.rng.exponential() < log_weight < np.inf
        return bool(passed) and self._move_to(other)

    def walk(self) -> None:
        k, point, _ = self.state
        other = self._at(k, point + self.proposals[k].mixture.step(self.rng))
        if self.state.value.log_density - self.rng.exponential() < other.value.log_density < np.inf:
            self._move_to(other)

    def refit(self) -> None:
        for k in sorted(self.surprised):
            (points, found), self.tried[k] = zip(*self.tried[k], strict=True), []
            self.proposals[k] = self.proposals[k].refitted(
                self.screens[k], np.array(points), found, self.rng
            )
        self.surprised, self.log_weight = set(), self._log_weight(self.state)


def chain(
    targets: Sequence[Target],
    proposals: Sequence[Proposal],
    rng: np.random.Generator,
    screens: Sequence[Target] = (),
) -> Iterator[tuple[Value, float]]:
    """Yield a target's value at each draw, and the share of independent proposals accepted.

    The targets are those of rival models, whose prior probabilities are in their `log_prior`.
    Their `screens` must be finite wherever they are.
    """
    own = _Chain(targets, screens, proposals, rng)
    for stage in count(1):
        for _ in range(stage * _STAGE):
            moves = sum(own.jump() for _ in range(own.tries))
            if rng.random() < _LOCAL_SHARE:
                own.walk()
            yield own.exact, moves / own.tries
        own.refit()
