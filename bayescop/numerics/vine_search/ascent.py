"""Build a vine tree by tree, with the conditional distributions that the next tree may join."""

from typing import NamedTuple

import numpy as np

from bayescop.numerics.kernels.layout import OUTPUTS
from bayescop.numerics.vine_search.candidates import EdgeCandidates
from bayescop.numerics.vine_search.edge_fit import fit_edges, new_bench, pass_on


class Links(NamedTuple):
    """Possible edges: their two nodes, their two variables, and the rows of their two inputs."""

    ends: np.ndarray
    variables: np.ndarray
    inputs: np.ndarray

    def take(self, chosen: np.ndarray) -> "Links":
        return Links(*(part[chosen] for part in self))

    def swapped(self, where: np.ndarray) -> "Links":
        return Links(*(np.where(where[:, None], part[:, ::-1], part) for part in self))


class Fits(NamedTuple):
    """By link and candidate, what `fit_edges` returns, and the log evidence times the prior."""

    normals: np.ndarray
    peaks: np.ndarray
    evidence: np.ndarray
    scores: np.ndarray

    def take(self, chosen: np.ndarray) -> "Fits":
        return Fits(*(part[chosen] for part in self))

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each link's likeliest candidate, and its mode."""
        choices = self.scores.argmax(axis=1)
        return choices, self.normals[np.arange(len(choices)), choices, 0]

    def draw(
        self, shape: tuple[int, ...], temperature: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each link's candidate and places, from approximations that are widened so."""
        choices = np.empty((*shape, len(self.scores)), dtype=np.int16)
        places = rng.normal(size=(*choices.shape, self.normals.shape[-1])) * np.sqrt(temperature)
        for e, (normals, scores) in enumerate(zip(self.normals, self.scores, strict=True)):
            k = np.argmax(scores / temperature + rng.gumbel(size=(*shape, scores.size)), axis=-1)
            spreads = np.linalg.inv(normals[:, 1:])[k]
            places[..., e, :] = normals[k, 0] + np.einsum("...a,...ab", places[..., e, :], spreads)
            choices[..., e] = k
        return choices, places


class Ascent:
    """The nodes of the current `tree`. Each has two children, and a variable beside each."""

    def __init__(self, logits: np.ndarray, candidates: EdgeCandidates) -> None:
        (count, self.d), self.candidates = logits.shape, candidates
        self.bench = new_bench(2 * OUTPUTS * self.d, count)
        self.restart(logits)

    def restart(self, logits: np.ndarray) -> None:
        self.tree, self._top, variables = 1, 0, np.arange(self.d)
        self.bench.rows[OUTPUTS * variables + 1, : len(logits)] = logits.T
        # All variables share one child, the empty set.
        self._children = np.stack([0 * variables, -1 - variables], axis=1)
        self._variables = np.stack([variables, variables], axis=1)

    @property
    def nodes(self) -> int:
        return self.d + 1 - self.tree

    def links(self) -> Links:
        """Return the pairs of nodes that share a child, with the smaller variable first."""
        children = self._children.ravel()
        slots = np.argwhere(np.triu(children[:, None] == children, 1)) ^ 1
        ends, sides = np.divmod(slots, 2)
        links = Links(ends, self._variables[ends, sides], self._top + OUTPUTS * ends + sides)
        return links.swapped(links.variables[:, 0] > links.variables[:, 1])

    def logits(self, rows: np.ndarray) -> np.ndarray:
        return self.bench.rows[rows, : self.bench.count]

    def fit(self, links: Links, candidates: EdgeCandidates | None = None) -> Fits:
        candidates = candidates or self.candidates
        normals, peaks, evidence = fit_edges(
            self.bench, candidates, np.array(links.inputs, order="C")
        )
        return Fits(normals, peaks, evidence, evidence + candidates.log_prior[self.tree - 1])

    def advance(self, links: Links, copulas: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Make these links the tree. Without their choices and places, only the graph goes on."""
        self._top = OUTPUTS * self.d - self._top
        if copulas is not None:
            inputs, choices, places = (np.array(x, order="C") for x in (links.inputs, *copulas))
            pass_on(self.bench, self.candidates, inputs, choices, places, self._top)
        self.tree, self._children, self._variables = self.tree + 1, links.ends, links.variables
