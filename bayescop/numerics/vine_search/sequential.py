"""Draws of a whole vine, tree by tree, that approximate the joint posterior and need no mixing.

Each tree is drawn with its families and parameters given the draws of the trees below it, as in
Algorithm 2.5 of Czado, Brechmann and Gruber (2013). Later trees do not inform earlier ones, but
the links' weights allow for them: whatever dependence a Gaussian edge explains, later trees would
regain under any choice, so that part of a link's evidence is heavily discounted.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescop.numerics.families import registry
from bayescop.numerics.kernels.layout import COLUMNS
from bayescop.numerics.sampling import latent as margins
from bayescop.numerics.sampling.hamiltonian import Hamiltonian
from bayescop.numerics.sampling.latent import Latent
from bayescop.numerics.vine_search.ascent import Ascent, Fits, Links
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.edge_fit import pick, resample_edges
from bayescop.numerics.vine_search.posterior import trajectory
from bayescop.numerics.vine_search.spanning import random_tree
from bayescop.numerics.vine_search.tree_numbers import to_plan
from bayescop.numerics.vine_search.updates import move_edges

_GAUSSIAN_SHARE, _OTHER_SHARE = 0.1, 0.3
"""What a link's weight keeps of each part of its evidence; docs/samplers.md says why."""
_GAUSSIAN = registry.encode("gaussian")
_PROPOSALS = 6
_NEGLIGIBLE = 15.0


def _weigh(ascent: Ascent, links: Links) -> tuple[Links, Fits, np.ndarray]:
    fits, candidates = ascent.fit(links), ascent.candidates
    if _GAUSSIAN in candidates.codes:
        gaussian = fits.peaks[:, list(candidates.codes).index(_GAUSSIAN)]
    else:
        gaussian = ascent.fit(links, candidates.only(_GAUSSIAN)).peaks[:, 0]
    evidence = np.logaddexp.reduce(fits.scores, axis=1)
    gaussian = np.maximum(gaussian, 0.0)
    return links, fits, _GAUSSIAN_SHARE * gaussian + _OTHER_SHARE * (evidence - gaussian)


def _draw(
    ascent: Ascent, first: tuple[Links, Fits, np.ndarray], rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    """Return a vine, and the posterior scales of its places."""
    d, candidates = ascent.d, ascent.candidates
    tree_numbers, choices = np.zeros((2, d, d), dtype=np.int64)
    places, scales = np.zeros((2, d, d, COLUMNS))
    # The log posterior of each truncation level, given the trees.
    by_level, evidence, hopeless = np.full(d - 1, -np.inf), 0.0, False
    while (tree := ascent.tree) < d:
        links, copulas = ascent.links(), None
        weights = np.zeros(len(links.ends))
        if not hopeless:
            links, fits, weights = first if tree == 1 else _weigh(ascent, links)
        chosen = random_tree(rng, links.ends, weights, ascent.nodes)
        links = links.take(chosen)
        tree_numbers[pairs := tuple(links.variables.T)] = tree
        if not hopeless:
            normals, _, by_family, scores = fits.take(chosen)
            choices[pairs], places[pairs] = copulas = resample_edges(
                rng, ascent.bench, candidates, links.inputs, normals, scores, by_family, _PROPOSALS
            )
            roots = normals[np.arange(len(chosen)), copulas[0], 1:]
            scales[pairs] = 1 / np.linalg.norm(roots, axis=-1)
            evidence += np.logaddexp.reduce(scores, axis=1).sum()
            if candidates.truncation[tree - 1]:
                by_level[tree - 1] = evidence + np.log(candidates.truncation[tree - 1])
            hopeless = evidence < by_level.max() - _NEGLIGIBLE
        ascent.advance(links, copulas)
    last, upper = 1 + pick(rng, by_level), np.triu_indices(d, 1)
    choices = np.where(tree_numbers > last, candidates.codes.argmin(), choices)[upper]
    vine = {
        "tree": tree_numbers[upper],
        "family": choices,
        "places": places[upper],
        "truncation": last,
    }
    return vine, scales[upper] * registry.READS[candidates.codes[choices]]


def _contenders(links: Links, weights: np.ndarray) -> Links:
    """Drop the first tree's links that are far too light to enter it."""
    # The heaviest route between two nodes, by its lightest link.
    routes = np.full((links.ends.max() + 1,) * 2, -np.inf)
    routes[tuple(links.ends.T)] = routes[tuple(links.ends.T[::-1])] = weights
    for node in range(len(routes)):
        routes = np.maximum(routes, np.minimum(routes[:, node, None], routes[node]))
    return links.take(routes[tuple(links.ends.T)] - weights < _NEGLIGIBLE)


def chain(
    latent: Latent,
    candidates: EdgeCandidates,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """Yield draws without end.

    Latent margins take one step between them, given the trees and families. The parameters move
    along, which frees the margins from the last draw.
    """
    ascent, z = Ascent(latent.logits, candidates), margins.start(latent, rng)
    first = _weigh(ascent, ascent.links())
    while not z.size:
        ascent.restart(latent.logits)
        yield _draw(ascent, first, rng)[0] | {"diverging": False}
    links, step = (
        _contenders(first[0], first[2]),
        Hamiltonian(trajectory, latent, target_accept, brief=True),
    )
    while True:
        ascent.restart(margins.to_logits(latent, z)[0])
        (vine, scales), tune = _draw(ascent, _weigh(ascent, links), rng), tune - 1
        layout = to_plan(vine["tree"], np.zeros(ascent.d, np.int64))
        held = layout, vine["family"], vine["places"].copy(), scales
        stats = move_edges(step, candidates, *held, z, tune >= 0, rng)
        yield vine | {name: x for name, x in stats.items() if name != "lp"}
