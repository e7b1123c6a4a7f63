"""The exact joint posterior of a vine's trees, truncation level, families and parameters.

A very strong edge in a later tree pins the edges below it, which makes narrow modes that the rough
evidence cannot see. A chain then runs one replica per power of the likelihood. Neighbours swap in
alternating pairs (Syed, Bouchard-Côté, Deligiannidis and Doucet 2022), and the power 1 gives the
draws.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bayescop.numerics.vine_search import latent as margins
from bayescop.numerics.vine_search.approximations import approximate_edges
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.evidence import Evidence, levels_of
from bayescop.numerics.vine_search.experience import Experience
from bayescop.numerics.vine_search.guide import EdgeApproximations, Guide
from bayescop.numerics.vine_search.jumps import ENTRY, GIVEN, Problem, new_vine, start
from bayescop.numerics.vine_search.latent import Latent
from bayescop.numerics.vine_search.search import FULL, SEARCHES, Search
from bayescop.numerics.vine_search.shortlist import REACH, list_vines, rough_scores, shortlist
from bayescop.numerics.vine_search.tree_jumps import Shortlist, find_entries, jump_trees
from bayescop.numerics.vine_search.updates import Updates, as_draw

_FIRST_REVISION = 60
"""The proposals are revised at this iteration, and then ever more rarely."""
_STRONG_FIRST, _STRONG_LATER = 1.5, 0.4
"""In nats per row, the evidence of an edge that calls for tempering: in the first tree, where that
is a tau near 0.85, and in a later one, where it is near 0.5."""
_WEAK = 0.06
"""The lowest power brings the strongest edge down to this."""
_MOST_REPLICAS = 8


class Survey(NamedTuple):
    """What the searches found, for all chains to propose from."""

    scores: list[float]
    """The log evidence of each search's best vine."""
    tree_numbers: np.ndarray
    entries: np.ndarray
    fits: EdgeApproximations
    tempered: dict[float, Guide]
    """By power below 1, the guide to every edge."""

    @classmethod
    def of(
        cls, logits: np.ndarray, candidates: EdgeCandidates, rng: np.random.Generator
    ) -> "Survey":
        evidence = Evidence(logits, candidates)
        search = Search(evidence, 0, rng)
        visited = [search.anneal(search.start(), FULL) for _ in range(SEARCHES)]
        scores = [own[0][-1].score for own in visited]
        good = (vine for own in visited for vine in own if vine[-1].score >= max(scores) - REACH)
        seeds = (levels_of(search.completed(vine)) for vine in good)
        tree_numbers, entries, fits = list_vines(
            evidence, seeds, approximate_edges(logits, candidates)
        )
        guide, (rows, d) = fits.guide(candidates), logits.shape
        best = (
            rough_scores(tree_numbers, entries, Problem.of(candidates), guide).max(axis=1).argmax()
        )
        strength = np.where(entries[best] >= 0, guide.log_evidence[entries[best]] / rows, 0.0)
        strong = strength > np.where(tree_numbers[best] == 1, _STRONG_FIRST, _STRONG_LATER)
        powers = _powers(d, strength.max()) if strong.any() else []
        tempered = {
            power: approximate_edges(logits, candidates, power).guide(candidates)
            for power in powers
        }
        return cls(scores, tree_numbers, entries, fits, tempered)

    def edge_probabilities(self, candidates: EdgeCandidates) -> np.ndarray:
        """Return them by pair and tree, roughly, from the listed vines' evidence."""
        scores = rough_scores(
            self.tree_numbers, self.entries, Problem.of(candidates), self.fits.guide(candidates)
        )
        in_tree = self.tree_numbers[..., None] == np.arange(1, self.tree_numbers.max() + 1)
        return np.tensordot(softmax(scores).sum(axis=1), in_tree, 1)


def _powers(d: int, strongest: float) -> list[float]:
    """Return those below 1, spaced so that about a third of the swaps are accepted."""
    powers = np.exp(-2.4 / d * np.arange(1, _MOST_REPLICAS))
    return powers[powers * strongest > _WEAK].tolist()


class _Replica:
    """A state, and the kernel that moves it at one power of the likelihood."""

    def __init__(
        self,
        updates: Updates,
        guide: Guide,
        listed: Shortlist,
        tree_numbers: np.ndarray,
        z: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._updates, self._guide, self._listed, self._rng = updates, guide, listed, rng
        self._experience, self._revision = Experience(guide, listed), _FIRST_REVISION
        self.vine, self.z = new_vine(updates.problem, tree_numbers), z
        d, edges = updates.problem.log_truncation.size, self.vine.edges
        edges[:, ENTRY] = np.arange(tree_numbers.size) << d | edges[:, GIVEN]
        start(updates.problem, guide, self.vine, rng)

    def advance(self, iteration: int, tune: bool) -> dict[str, Any]:
        if iteration == self._revision:
            self._guide, self._listed = self._experience.guide(), self._experience.shortlist()
            self._revision += self._revision // 2
        updates, vine, pairs = self._updates, self.vine, len(self.vine.edges)
        find_entries(updates.problem, self._listed, vine.edges)
        stats = updates.update(vine, self.z, self._guide, tune)
        jumps = jump_trees(
            self._rng, updates.bench, updates.problem, self._guide, self._listed, vine, pairs, pairs
        )
        self._experience.record(vine)
        return stats | {"tree_jumps": sum(jumps)}

    def try_swap(self, other: "_Replica") -> bool:
        """Exchange the states with the Metropolis probability. Both have just advanced."""
        ratio = other._updates.bench.power / self._updates.bench.power
        change = (ratio - 1) * (self.vine.values.sum() - other.vine.values.sum() / ratio)
        if accepted := bool(change > -self._rng.exponential()):
            (self.vine, self.z), (other.vine, other.z) = (other.vine, other.z), (self.vine, self.z)
        return accepted


def chain(
    latent: Latent,
    candidates: EdgeCandidates,
    survey: Survey,
    tree_numbers: np.ndarray,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """Yield draws without end, from the vine with these `tree_numbers`."""
    guide = survey.fits.guide(candidates)
    listed = shortlist(survey.tree_numbers, survey.entries, Problem.of(candidates), guide)
    from_atlas = listed._replace(entries=np.full_like(listed.entries, -1))
    replicas = [
        _Replica(
            Updates(latent, candidates, target_accept, rng, power),
            own,
            listed if power == 1 else from_atlas,
            tree_numbers,
            margins.start(latent, rng),
            rng,
        )
        for power, own in ({1.0: guide} | survey.tempered).items()
    ]
    for iteration in count():
        stats, *_ = [replica.advance(iteration, iteration < tune) for replica in replicas]
        stats |= as_draw(replicas[0].vine, replicas[0].z)
        rungs = range(iteration % 2, len(replicas) - 1, 2)
        yield stats | {"swaps": sum(replicas[k].try_swap(replicas[k + 1]) for k in rungs)}
