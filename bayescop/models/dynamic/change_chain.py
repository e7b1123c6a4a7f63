"""Reversible jumps over the change points of a copula, and over each segment's parameters.

A jump adds one or two segments at an end of another, or takes them away. The places of the new
change points are summed out of its acceptance ratio, so only the parameters must be guessed.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from bayescop.models.dynamic.segments import Piece, Segments

MOST_CHANGES = 30
_LENGTHS = 0, 8, 32, 128, 512
"""A new segment's parameters differ from its neighbour's as estimates from so many rows do."""
_JUMPS, _LEAPS, _FEWEST_ROWS, _LOWEST = 8, 3, 30, -1e4


class Anchor(NamedTuple):
    """The fit of a block of rows, near which new segments are proposed."""

    piece: Piece
    first: int
    end: int


def anchors_of(segments: Segments, rng: np.random.Generator) -> list[Anchor]:
    """Fit the whole, and then halves, quarters, eighths and sixteenths."""
    rows = len(segments.logits)
    counts = [n for n in (1, 2, 4, 8, 16) if n == 1 or rows // n >= _FEWEST_ROWS]
    blocks = [ends for n in counts for ends in pairwise(k * rows // n for k in range(n + 1))]
    return [Anchor(segments.fitted(*ends, rng), *ends) for ends in blocks]


def log_change_prior(rows: int, expected: float) -> np.ndarray:
    """Return that of one set of change points, by their number.

    Each row but the first starts a segment with a chance p, which is Beta(1, (rows - 1) /
    expected).
    """
    changes = np.arange(min(MOST_CHANGES, rows - 1) + 1)
    return betaln(1 + changes, (rows - 1) / expected + rows - 1 - changes)


def _sums(rows: np.ndarray) -> np.ndarray:
    return np.r_[0.0, np.cumsum(np.where(np.isfinite(rows), np.fmax(rows, _LOWEST), _LOWEST))]


def _forward(sums: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return for each segment, by its end, the log-likelihood summed over the earlier ends."""
    found = [np.r_[-np.inf, sums[0][1:] - sums[0][0]]]
    for own in sums[1:]:
        found.append(own + np.r_[-np.inf, np.logaddexp.accumulate(found[-1] - own)[:-1]])
    return found


class _Segment(NamedTuple):
    piece: Piece
    prior: float
    sums: np.ndarray
    """Of the log-densities of all rows before each one."""


class ChangeChain:
    """`edges` holds the first row of each segment, and then the number of rows."""

    def __init__(
        self,
        segments: Segments,
        anchors: Sequence[Anchor],
        start: Sequence[Anchor],
        log_prior: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._anchors, self._log_prior, self._rng = segments, anchors, log_prior, rng
        self._parts = [self._whole(anchor.piece) for anchor in start]
        self.edges = [*(anchor.first for anchor in start), len(segments.logits)]

    def _whole(self, piece: Piece) -> _Segment:
        prior, rows = self._target.evaluate(piece, 0, len(self._target.logits))
        return _Segment(piece, prior, _sums(rows))

    def log_posterior(self) -> float:
        """Return that of the current state, up to a constant."""
        each = zip(self._parts, pairwise(self.edges), strict=True)
        total = sum(own.prior + own.sums[end] - own.sums[first] for own, (first, end) in each)
        return total + self._log_prior[len(self._parts) - 1]

    def _accepts(self, log_ratio: float) -> bool:
        return bool(log_ratio > -self._rng.exponential())

    def _try(self, k: int, piece: Piece, log_ratio: float) -> None:
        if np.isfinite(log_ratio + piece.vector.sum()):
            (first, end), old = self.edges[k : k + 2], self._parts[k]
            prior, rows = self._target.evaluate(piece, first, end)
            gain = prior + _sums(rows)[-1] - old.prior - (old.sums[end] - old.sums[first])
            if self._accepts(gain + log_ratio):
                self._parts[k] = self._whole(piece)

    def _glide(self, k: int) -> None:
        """Take a few Hamiltonian steps in one segment's parameters."""
        (first, end), piece = self.edges[k : k + 2], self._parts[k].piece
        axes, sds = self._target.root(piece.vector.size, end - first)
        root = axes * sds * self._rng.uniform(0.1, 1.0) * min(1.3 * sds.size**-0.25, 0.9)
        momentum = self._rng.normal(size=sds.size)
        before = momentum @ momentum
        for leap in range(_LEAPS + 1):
            kick = self._target.force(piece, first, end) @ root
            momentum = momentum + kick * (0.5 if leap in (0, _LEAPS) else 1.0)
            if not np.abs(momentum).max() < 1e3:
                return
            if leap < _LEAPS:
                piece = piece._replace(vector=piece.vector + root @ momentum)
        self._try(k, piece, float(before - momentum @ momentum) / 2)

    def _places(self, sums: Sequence[np.ndarray], forward: Sequence[np.ndarray]) -> list[int]:
        """Draw the change points between these segments, from the last to the first."""
        found = [len(sums[0]) - 1]
        for own, earlier in zip(sums[:0:-1], forward[-2::-1], strict=True):
            logs = (earlier - own)[: found[-1]]
            found.append(int(np.argmax(logs + self._rng.gumbel(size=logs.size))))
        return found[:0:-1]

    def _guesses(self, neighbour: Piece, first: int, end: int) -> tuple[list, np.ndarray]:
        """Return the proposal's parts, each a centre and a number of rows, and their weights."""
        near = [
            (x.piece, (x.end - x.first) // 2)
            for x in self._anchors
            if x.first < end and x.end > first
        ]
        counts = [len(_LENGTHS), len(near)]
        return [*((neighbour, n) for n in _LENGTHS), *near], np.repeat(
            0.5 / np.array(counts), counts
        )

    def _log_guess(self, piece: Piece, guesses: list, weights: np.ndarray) -> float:
        logs = np.full(len(guesses), -np.inf)
        for k, (centre, rows) in enumerate(guesses):
            if centre.form == piece.form:
                axes, sds = self._target.root(piece.vector.size, rows)
                z = (piece.vector - centre.vector) @ axes / sds
                logs[k] = -z @ z / 2 - np.log(sds * np.sqrt(2 * np.pi)).sum()
        return np.logaddexp.reduce(logs + np.log(weights))

    def _guess(self, guesses: list, weights: np.ndarray) -> Piece:
        centre, rows = guesses[self._rng.choice(len(guesses), p=weights)]
        axes, sds = self._target.root(centre.vector.size, rows)
        return centre._replace(
            vector=centre.vector + axes @ (sds * self._rng.normal(size=sds.size))
        )

    def _jump(self) -> None:
        birth, more, on_left = (self._rng.random(3) < (0.5, 0.3, 0.5)).tolist()
        extra, count = 1 + more, len(self._parts)
        fewer = count if birth else count - extra
        if fewer < 1 or fewer + extra > len(self._log_prior):
            return
        k, span = int(self._rng.integers(fewer)), 1 if birth else 1 + extra
        first, end, old = self.edges[k], self.edges[k + span], self._parts[k : k + span]
        kept = old.pop(-1 if on_left else 0)
        guesses = self._guesses(kept.piece, first, end)
        others = [own._replace(sums=own.sums[first : end + 1]) for own in old]
        for _ in range(extra * birth):
            prior, rows = self._target.evaluate(piece := self._guess(*guesses), first, end)
            if not np.isfinite(prior):
                return
            others.append(_Segment(piece, prior, _sums(rows)))
        sums = [own.sums for own in others]
        sums.insert(extra * on_left, kept.sums[first : end + 1])
        forward = _forward(sums)
        gain = forward[-1][-1] - (kept.sums[end] - kept.sums[first])
        gain += sum(own.prior - self._log_guess(own.piece, *guesses) for own in others)
        gain += self._log_prior[fewer + extra - 1] - self._log_prior[fewer - 1]
        if self._accepts(gain if birth else -gain):
            new = [self._whole(own.piece) for own in others] if birth else []
            new.insert(len(new) * on_left, kept)
            places = self._places(sums, forward) if birth else []
            self._parts[k : k + span] = new
            self.edges[k + 1 : k + span] = [first + place for place in places]

    def __iter__(self) -> Iterator[tuple[list[Piece], list[int]]]:
        """Yield each sweep's pieces, and their first rows."""
        while True:
            with np.errstate(all="ignore"):
                for k, (first, end) in enumerate(pairwise(self.edges)):
                    self._glide(k)
                    for _ in range(self._target.logits.shape[1]):
                        piece = self._parts[k].piece
                        self._try(k, *self._target.reshaped(piece, end - first, self._rng))
                for _ in range(_JUMPS):
                    self._jump()
                sums = [own.sums for own in self._parts]
                self.edges[1:-1] = self._places(sums, _forward(sums))
            yield [own.piece for own in self._parts], self.edges[:-1]
