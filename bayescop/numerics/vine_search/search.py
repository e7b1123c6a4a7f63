"""Search for the vine with the most evidence, by simulated annealing.

A move cuts an edge out of one tree and joins the parts in another way. The trees above are then
built again, and the whole vine's evidence decides. So, unlike in a selection tree by tree, the
later trees have their say in the first.
"""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from bayescop.interrupts import stop_if_cancelled
from bayescop.numerics.vine_search.evidence import Evidence, Link, Tree

SEARCHES = 4
AGREEMENT = 3.0
"""Searches agree if they end within this many nats, which is a Bayes factor of 20."""


class Effort(NamedTuple):
    """An annealing ends after `moves` per pair of variables, or after fitting `fits` edges."""

    moves: int
    fits: int
    temperature: float
    """At the start, as a multiple of the square root of the number of rows. It ends at 1."""


FULL = Effort(30, 60_000, 0.5)
REFINEMENT = Effort(4, 6_000, 0.1)

_FEWEST_VARIABLES = 9
"""A smaller table gets as many moves as this one, since they cost it little."""
_HIGHER_TREE, _ANOTHER_CUT, _KEEP_ABOVE = 0.5, 0.2, 0.5
"""The chances that a move is in a yet higher tree, cuts one more edge, and keeps those above."""
_PASSED_OVER, _PASSED_OVER_AT_START = 0.5, 0.3
"""The chance that the heaviest link which could close a gap is passed over for the next."""


class Search:
    """A search on one sample of `evidence`. A vine is a list of trees that starts with the ground.

    It ends where a further tree lowers the evidence.
    """

    def __init__(self, evidence: Evidence, sample: int, rng: np.random.Generator) -> None:
        self._evidence, self._sample, self._rng = evidence, sample, rng

    def _span(
        self, links: list[Link], size: int, kept: Container, cut: Container, passed_over: float
    ) -> list[Link]:
        """Return a tree of `size` edges: those that are `kept`, and the heaviest in the gaps."""
        parents, edges = list(range(size + 1)), []

        def root(node: int) -> int:
            while parents[node] != node:
                parents[node] = node = parents[parents[node]]
            return node

        def join(link: Link) -> None:
            first, second = root(link.nodes[0]), root(link.nodes[1])
            if first != second:
                parents[first] = second
                edges.append(link)

        for link in links:
            if link.members in kept and link.members not in cut:
                join(link)
        if len(edges) == size:
            return edges
        bridges = [link for link in links if root(link.nodes[0]) != root(link.nodes[1])]
        ranked = [link for link in bridges if link.members not in cut]
        ranked.sort(key=lambda link: -self._evidence.weight(link, self._sample))
        if passed_over:
            chosen = self._rng.random(len(ranked)) >= passed_over
            ranked = [link for link, own in zip(ranked, chosen, strict=True) if own] + ranked
        for link in ranked + bridges:
            join(link)
            if len(edges) == size:
                break
        return edges

    def _with_tree(
        self, trees: list[Tree], kept: Container = (), cut: Container = (), passed_over: float = 0.0
    ) -> list[Tree]:
        edges = self._span(trees[-1].links, self._evidence.d - len(trees), kept, cut, passed_over)
        return [*trees, self._evidence.tree(trees[-1], edges, self._sample)]

    def grown(self, trees: list[Tree], kept: Container = ()) -> list[Tree]:
        """Add trees for as long as they gain, with the `kept` edges where those are possible."""
        while self._evidence.promising(trees):
            trees = self._with_tree(trees, kept)
        return trees

    def completed(self, trees: list[Tree]) -> list[Tree]:
        """Add the heaviest trees, up to the last."""
        while len(trees) < self._evidence.d:
            trees = self._with_tree(trees)
        return trees

    def start(self) -> list[Tree]:
        """Return a greedy vine whose first tree is disturbed at random."""
        return self.grown(self._with_tree([self._evidence.ground], (), (), _PASSED_OVER_AT_START))

    def _moved(self, trees: list[Tree]) -> list[Tree]:
        rng = self._rng
        number = min(rng.geometric(1 - _HIGHER_TREE), len(trees) - 1, self._evidence.d - 2)
        edges, kept = trees[number].edges, members_of(trees[number:])
        if len(trees[number - 1].links) == len(edges):
            return trees
        cuts = range(rng.geometric(1 - _ANOTHER_CUT))
        cut = {edges[int(rng.random() * len(edges))].members for _ in cuts}
        changed = self._with_tree(trees[:number], kept, cut, _PASSED_OVER)
        return self.grown(changed, kept if rng.random() < _KEEP_ABOVE else ())

    def anneal(self, trees: list[Tree], effort: Effort) -> list[list[Tree]]:
        """Return the vines that were visited from `trees`, each once, and the best first."""
        evidence, fits = self._evidence, self._evidence.fits
        moves = effort.moves * math.comb(max(evidence.d, _FEWEST_VARIABLES), 2)
        hottest = max(effort.temperature * math.sqrt(evidence.rows), 1.0)
        visited = {trees[-1].score: trees}
        for move in range(moves):
            stop_if_cancelled()
            progress = max(move / moves, (evidence.fits - fits) / effort.fits)
            if progress >= 1:
                break
            trial, temperature = self._moved(trees), hottest ** (1 - progress)
            if trial[-1].score - trees[-1].score > -temperature * self._rng.exponential():
                visited[trial[-1].score] = trees = trial
        return [visited[score] for score in sorted(visited, reverse=True)]


def members_of(trees: Sequence[Tree]) -> set[int]:
    """Return what identifies these trees' edges under any `Evidence`."""
    return {edge.members for tree in trees for edge in tree.edges}
