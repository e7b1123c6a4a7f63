"""An average over the vines that searches find on bootstrap resamples, for large tables.

Independent searches run on the data first. Each resample then draws the rows with replacement, and
the searches too, and improves the best of those searches' vines. So an edge is common only if both
the data and the searches agree on it. Given each vine, the posterior is exact and from all the
data. The vines have equal weights, as in bagging (Breiman 1996).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayescop.numerics.sampling import latent as margins
from bayescop.numerics.sampling.latent import Latent
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.evidence import Evidence, edges_by_pair, tree_numbers_of
from bayescop.numerics.vine_search.guide import Guide
from bayescop.numerics.vine_search.jumps import new_vine, start
from bayescop.numerics.vine_search.search import FULL, REFINEMENT, SEARCHES, Search, members_of
from bayescop.numerics.vine_search.updates import Updates, as_draw

RESAMPLES = 20

Map = Callable[[Callable, Any], Any]


class Found(NamedTuple):
    """A search's best vine on the data."""

    score: float
    members: set[int]
    tree_numbers: np.ndarray


class Kept(NamedTuple):
    """A resample's vine. The guide's entries are its pairs."""

    tree_numbers: np.ndarray
    guide: Guide


def search_data(
    logits: np.ndarray, candidates: EdgeCandidates, rng: np.random.Generator, each: Map
) -> list[Found]:
    """Run the independent searches. `each` is a map, which may use threads."""

    def run(own: np.random.Generator) -> Found:
        search = Search(Evidence(logits, candidates), 0, own)
        best = search.anneal(search.start(), FULL)[0]
        return Found(best[-1].score, members_of(best), tree_numbers_of(search.completed(best)))

    return list(each(run, rng.spawn(SEARCHES)))


def search_resamples(
    logits: np.ndarray,
    candidates: EdgeCandidates,
    found: list[Found],
    rng: np.random.Generator,
    each: Map,
) -> list[Kept]:
    rows = len(logits)

    def run(own: np.random.Generator) -> Kept:
        counts = np.bincount(own.integers(rows, size=rows), minlength=rows)
        evidence = Evidence(logits, candidates, counts[None])
        search = Search(evidence, 1, own)
        drawn = np.unique(own.integers(len(found), size=len(found)))
        starts = (search.grown([evidence.ground], found[k].members) for k in drawn)
        best = search.anneal(max(starts, key=lambda vine: vine[-1].score), REFINEMENT)[0]
        best = search.completed(best)
        return Kept(
            tree_numbers_of(best), evidence.edge_fits(edges_by_pair(best)).guide(candidates)
        )

    return list(each(run, rng.spawn(RESAMPLES)))


def chain(
    latent: Latent,
    candidates: EdgeCandidates,
    kept: list[Kept],
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """Yield draws without end. Each resample's vine has its own Markov chain, and they take turns.

    They share the `tune` iterations, and one after another start from the last one's margins.
    """
    updates, z, states = (
        Updates(latent, candidates, target_accept, rng),
        margins.start(latent, rng),
        [],
    )
    for k, (tree_numbers, guide) in enumerate(kept):
        vine, z = new_vine(updates.problem, tree_numbers), z.copy()
        start(updates.problem, guide, vine, rng)
        states.append((vine, z, guide))
        for _ in range(k, tune, len(kept)):
            yield updates.update(vine, z, guide, True)
    while True:
        # In a fixed order, every twentieth draw would be of one vine.
        for k in rng.permutation(len(kept)):
            vine, z, guide = states[k]
            yield updates.update(vine, z, guide, False) | as_draw(vine, z) | {"resample": k}
