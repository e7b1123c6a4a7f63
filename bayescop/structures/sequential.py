"""Independent draws of a whole vine from the tree-by-tree posterior.

Each tree is drawn with its families and parameters from its posterior given the draws of the
trees below it: Algorithm 2.5 of Czado, Brechmann and Gruber (2013), with a draw passed on where
their Algorithm 2.4 passes on the mode. Later trees do not inform earlier ones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescop.families import registry
from bayescop.kernels.layout import COLUMNS
from bayescop.structures import latent as margins
from bayescop.structures.ascent import Ascent, Fits, Links
from bayescop.structures.edge_fit import resample_edges
from bayescop.structures.hamiltonian import Hamiltonian
from bayescop.structures.latent import Latent
from bayescop.structures.menu import Menu
from bayescop.structures.spanning import log_tree_sum, random_tree

_PROPOSALS = 6
_NEGLIGIBLE = 40.0


def _goes_on(ascent: Ascent, links: Links, weights: np.ndarray, rng: np.random.Generator) -> bool:
    """Draw whether the vine has this tree, by its evidence against truncation before it."""
    prior = ascent.menu.truncation[ascent.tree - 2 :]
    if ascent.tree == 1 or not prior[0] or not prior[1:].any():
        return ascent.tree == 1 or not prior[0]
    total, count = (log_tree_sum(links.ends, w, ascent.nodes) for w in (weights, 0 * weights))
    return total - count + np.log(prior[1:].sum() / prior[0]) > rng.logistic()


def _draw(
    ascent: Ascent, first: tuple[Links, Fits], rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    """Return a vine, and the posterior scales of its places."""
    d, menu = ascent.d, ascent.menu
    levels, choices = np.zeros((2, d, d), dtype=np.int64)
    (places, scales), last = np.zeros((2, d, d, COLUMNS)), d - 1
    while ascent.tree < d:
        links, copulas = ascent.links() if ascent.tree > 1 else first[0], None
        if ascent.tree <= last:
            fits = ascent.fit(links) if ascent.tree > 1 else first[1]
            weights = np.logaddexp.reduce(fits.scores, axis=1)
            last = last if _goes_on(ascent, links, weights, rng) else ascent.tree - 1
        if ascent.tree > last:
            weights = np.zeros(len(links.ends))
        chosen = random_tree(rng, links.ends, weights, ascent.nodes)
        links = links.take(chosen)
        pairs = tuple(links.variables.T)
        levels[pairs], choices[pairs] = ascent.tree, menu.codes.argmin()
        if ascent.tree <= last:
            normals, _, evidence, scores = fits.take(chosen)
            choices[pairs], places[pairs] = copulas = resample_edges(
                rng, ascent.bench, menu, links.inputs, normals, scores, evidence, _PROPOSALS
            )
            roots = normals[np.arange(len(chosen)), copulas[0], 1:]
            scales[pairs] = 1 / np.linalg.norm(roots, axis=-1)
        ascent.advance(links, copulas)
    upper = np.triu_indices(d, 1)
    vine = {"tree": levels[upper], "family": choices[upper], "places": places[upper]}
    return vine | {"truncation": last}, scales[upper] * registry.READS[menu.codes[choices[upper]]]


def _contenders(links: Links, fits: Fits) -> Links:
    """Drop the first tree's links that no change of the latent margins could bring into it."""
    weights = np.logaddexp.reduce(fits.scores, axis=1)
    # The heaviest route between two nodes, by its lightest link.
    routes = np.full((links.ends.max() + 1,) * 2, -np.inf)
    routes[tuple(links.ends.T)] = routes[tuple(links.ends.T[::-1])] = weights
    for node in range(len(routes)):
        routes = np.maximum(routes, np.minimum(routes[:, node, None], routes[node]))
    rival = routes[tuple(links.ends.T)]
    return links.take(rival - weights < _NEGLIGIBLE + 2 * np.sqrt(abs(rival)))


def chain(
    latent: Latent, menu: Menu, tune: int, target_accept: float, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Yield draws without end.

    Latent margins take one step between them, given the trees and families. The parameters move
    along, which frees the margins from the last draw.
    """
    ascent, z = Ascent(latent.logits, menu), margins.start(latent, rng)
    links = ascent.links()
    fits = ascent.fit(links)
    while not z.size:
        ascent.restart(latent.logits)
        yield _draw(ascent, (links, fits), rng)[0] | {"diverging": False}
    links, step = _contenders(links, fits), Hamiltonian(latent, menu, 1.0, target_accept)
    while True:
        ascent.restart(margins.to_logits(latent, z)[0])
        (vine, scales), tune = _draw(ascent, (links, ascent.fit(links)), rng), tune - 1
        held = vine["tree"], vine["family"], vine["places"].copy(), scales
        yield vine | step.step(*held, z, tune >= 0, rng)
