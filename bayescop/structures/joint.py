"""The exact joint posterior of a vine's trees, truncation level, families and parameters."""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bayescop.structures import latent as margins
from bayescop.structures.atlas import atlas
from bayescop.structures.evidence import Evidence, levels_of
from bayescop.structures.experience import Experience
from bayescop.structures.guide import EdgeFits
from bayescop.structures.jumps import ENTRY, GIVEN, Problem, new_vine, start
from bayescop.structures.latent import Latent
from bayescop.structures.menu import Menu
from bayescop.structures.search import FULL, SEARCHES, Search
from bayescop.structures.shortlist import REACH, list_vines, rough_scores, shortlist
from bayescop.structures.tree_jumps import jump_trees
from bayescop.structures.updates import Updates, as_draw

_FIRST_REVISION = 60
"""The proposals are revised at this iteration, and then ever more rarely."""


class Survey(NamedTuple):
    """What the searches found, for all chains to propose from."""

    scores: list[float]
    """The log evidence of each search's best vine."""
    levels: np.ndarray
    entries: np.ndarray
    fits: EdgeFits

    @classmethod
    def of(cls, logits: np.ndarray, menu: Menu, rng: np.random.Generator) -> "Survey":
        evidence = Evidence(logits, menu)
        search = Search(evidence, 0, rng)
        visited = [search.anneal(search.start(), FULL) for _ in range(SEARCHES)]
        scores = [own[0][-1].score for own in visited]
        good = (vine for own in visited for vine in own if vine[-1].score >= max(scores) - REACH)
        seeds = (levels_of(search.completed(vine)) for vine in good)
        return cls(scores, *list_vines(evidence, seeds, atlas(logits, menu)))

    def edge_probabilities(self, menu: Menu) -> np.ndarray:
        """Return them by pair and tree, roughly, from the listed vines' evidence."""
        scores = rough_scores(self.levels, self.entries, Problem.of(menu), self.fits.guide(menu))
        in_tree = self.levels[..., None] == np.arange(1, self.levels.max() + 1)
        return np.tensordot(softmax(scores).sum(axis=1), in_tree, 1)


def chain(
    latent: Latent,
    menu: Menu,
    survey: Survey,
    levels: np.ndarray,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """Yield draws without end, from the vine with these `levels`."""
    updates, guide = Updates(latent, menu, target_accept, rng), survey.fits.guide(menu)
    problem, d, pairs = updates.problem, latent.logits.shape[1], levels.size
    listed = shortlist(survey.levels, survey.entries, problem, guide)
    vine, z = new_vine(problem, levels), margins.start(latent, rng)
    vine.edges[:, ENTRY] = np.arange(pairs) << d | vine.edges[:, GIVEN]
    start(problem, guide, vine, rng)
    experience, revision = Experience(guide, listed), _FIRST_REVISION
    for iteration in count():
        if iteration == revision:
            guide, listed = experience.guide(), experience.shortlist()
            revision += revision // 2
        stats = updates.update(vine, z, guide, iteration < tune)
        walks, leaps = jump_trees(rng, updates.bench, problem, guide, listed, vine, pairs, pairs)
        experience.record(vine)
        yield stats | {"tree_jumps": walks + leaps} | as_draw(vine)
