"""Choose one structure, by the methods of Czado, Brechmann and Gruber (2013, section 2.5)."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import kendalltau, rankdata, spearmanr

from bayescop.numerics.families import registry
from bayescop.numerics.sampling.prior_tables import values_at
from bayescop.numerics.vine_search.ascent import Ascent, Fits, Links
from bayescop.numerics.vine_search.bottom_up import bottom_up
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.goodness import p_value
from bayescop.numerics.vine_search.spanning import heaviest_tree
from bayescop.numerics.vine_search.tree_numbers import pair_number, to_structure
from bayescop.numerics.vines.structure import VineStructure

Weight = Callable[[Ascent, Links], np.ndarray]


def _association(measure: Callable) -> Weight:
    def weigh(ascent: Ascent, links: Links) -> np.ndarray:
        values = [measure(*ascent.logits(rows)).statistic for rows in links.inputs]
        return np.abs(np.nan_to_num(values))

    return weigh


def _aic(ascent: Ascent, links: Links) -> np.ndarray:
    sizes = registry.READS[ascent.candidates.codes].sum(axis=1)
    return (ascent.fit(links).peaks - sizes).max(axis=1)


def _degrees_of_freedom(ascent: Ascent, links: Links) -> np.ndarray:
    student = ascent.candidates.only(registry.encode("studentt"))
    places = ascent.fit(links, student).best()[1]
    return -values_at(student.tables, places)[:, registry.PARAMETERS.index("nu")]


def _goodness_of_fit(ascent: Ascent, links: Links) -> np.ndarray:
    choices, places = ascent.fit(links).best()
    values = values_at(ascent.candidates.tables, places)
    return np.array(
        [
            p_value(ascent.logits(rows).T, code, registry.scaled(code, row))
            for rows, code, row in zip(
                links.inputs, ascent.candidates.codes[choices], values, strict=True
            )
        ]
    )


WEIGHTS: dict[str, Weight] = {
    "tau": _association(lambda x, y: kendalltau(x, y, method="asymptotic")),
    "rho": _association(spearmanr),
    "aic": _aic,
    "nu": _degrees_of_freedom,
    "gof": _goodness_of_fit,
    # The mode of the posterior over a tree and its families, found without sampling
    # (Czado, Brechmann and Gruber 2013, Algorithm 2.5).
    "bayes": lambda ascent, links: ascent.fit(links).scores.max(axis=1),
}
METHODS = ("top_down", "cvine", "dvine", "bottom_up")


def _matrix(ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix = np.zeros((ends.max() + 1,) * 2)
    matrix[tuple(ends.T)] = weights
    return matrix + matrix.T


def _heaviest_star(ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.flatnonzero((ends == _matrix(ends, weights).sum(axis=1).argmax()).any(axis=1))


def _heavy_path(ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Grow a path greedily from each node, and reverse its stretches while that gains (2-opt)."""
    # One more node, joined to all at no weight, closes the path to a tour.
    matrix, size = np.pad(_matrix(ends, weights), (0, 1)), ends.max() + 1
    tours = []
    for start in range(size):
        path = [size, start]
        while len(path) <= size:
            path.append(max(set(range(size)) - set(path), key=matrix[path[-1]].__getitem__))
        tour = np.array(path)
        while True:
            after = np.roll(tour, -1)
            now = matrix[tour, after]
            gains = matrix[np.ix_(tour, tour)] + matrix[np.ix_(after, after)] - now - now[:, None]
            i, j = np.unravel_index(np.triu(gains, 2).argmax(), gains.shape)
            if j < i + 2 or gains[i, j] <= 1e-12:
                break
            tour[i + 1 : j + 1] = tour[j:i:-1].copy()
        tours.append((now.sum(), tuple(tour[1:])))
    places = np.argsort(max(tours)[1])[ends]
    return np.flatnonzero(abs(places[:, 0] - places[:, 1]) == 1)


def select(
    logits: np.ndarray, candidates: EdgeCandidates, method: str, weight: str
) -> VineStructure:
    """Return a full vine. Each edge passes on its inputs by its likeliest family."""
    count, d = logits.shape
    if method == "bottom_up":
        return bottom_up(np.corrcoef(ndtri(rankdata(expit(logits), axis=0) / (count + 1)).T))
    choose = {"top_down": heaviest_tree, "cvine": _heaviest_star, "dvine": _heavy_path}[method]
    ascent, tree_numbers = Ascent(logits, candidates), np.zeros(d * (d - 1) // 2, dtype=np.int64)
    while ascent.tree < d:
        links = ascent.links()
        if len(links.ends) >= ascent.nodes:
            links = links.take(choose(links.ends, WEIGHTS[weight](ascent, links)))
        tree_numbers[[pair_number(a, b, d) for a, b in links.variables]] = ascent.tree
        ascent.advance(links, ascent.fit(links).best())
    return to_structure(tree_numbers)


def fit_sequentially(
    logits: np.ndarray, candidates: EdgeCandidates, structure: VineStructure
) -> Fits:
    """Approximate every edge's posterior, given the modes of the trees below it."""
    ascent, found = Ascent(logits, candidates), []
    while ascent.tree <= structure.trees:
        links, edges = ascent.links(), [e[:2] for e in structure.edges if e.tree == ascent.tree]
        number = {frozenset(pair): k for k, pair in enumerate(links.variables.tolist())}
        links = links.take(np.array([number[frozenset(edge)] for edge in edges]))
        links = links.swapped(np.array([first > second for first, second in edges]))
        found.append(ascent.fit(links))
        ascent.advance(links, found[-1].best())
    return Fits(*map(np.concatenate, zip(*found, strict=True)))
