"""Choose a vine tree by tree, with rough estimates that start the sampler.

Each tree is the maximum spanning tree on |tau| among the edges that the proximity condition
allows (Czado, Brechmann and Gruber 2013, Algorithm 2.3).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.stats import kendalltau

from bayescop.families import registry
from bayescop.kernels.library import load_kernels
from bayescop.vines.density import log_density
from bayescop.vines.plan import to_plan
from bayescop.vines.rosenblatt import rosenblatt
from bayescop.vines.structure import Edge, VineStructure

_FORWARD = to_plan(VineStructure.dvine([0, 1]))
_BACKWARD = to_plan(VineStructure((1, 0), (Edge(0, 1),)))
_TRIAL_NUS = (3.0, 6.0, 15.0)
_LARGEST_TAU = 0.99

Margins = dict[tuple[int, frozenset[int]], np.ndarray]
"""The logits of conditional cdfs, by variable and conditioning set."""


@dataclass(frozen=True)
class SequentialFit:
    """A structure, each edge's parameters, and each candidate's penalised log-likelihood there."""

    structure: VineStructure
    params: np.ndarray
    scores: np.ndarray


def fit_sequentially(
    logits: np.ndarray, candidates: Sequence[int], structure: VineStructure | None = None
) -> SequentialFit:
    """Estimate edges by inverting tau, on `structure` or else on trees chosen along the way."""
    load_kernels()
    d = logits.shape[1]
    margins: Margins = {(v, frozenset()): logits[:, v] for v in range(d)}
    nodes = [frozenset([v]) for v in range(d)]
    edges, params, scores = [], [], []
    for tree in range(1, d if structure is None else structure.trees + 1):
        if structure is None:
            chosen = _spanning_tree(nodes, margins)
        else:
            chosen = [edge for edge in structure.edges if edge.tree == tree]
        following: Margins = {}
        for edge in chosen:
            pair = np.stack(_arguments(edge, margins), axis=-1)[None]
            row, score = _estimate(pair, candidates)
            best = np.array([[candidates[int(score.argmax())]]]), row[None, None]
            for side, plan in enumerate((_BACKWARD, _FORWARD)):
                key = edge[:2][side], frozenset((edge[:2][1 - side], *edge.given))
                following[key] = rosenblatt(pair, plan, *best)[0, :, side]
            params.append(row)
            scores.append(score)
        edges += chosen
        nodes, margins = [frozenset((*edge[:2], *edge.given)) for edge in chosen], following
    return SequentialFit(
        structure or VineStructure.from_edges(d, edges), np.array(params), np.array(scores)
    )


def _arguments(edge: Edge, margins: Margins) -> list[np.ndarray]:
    return [margins[v, frozenset(edge.given)] for v in edge[:2]]


def _tau(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.nan_to_num(kendalltau(x, y, method="asymptotic").statistic))


def _spanning_tree(nodes: list[frozenset[int]], margins: Margins) -> list[Edge]:
    costs, allowed = np.zeros((len(nodes), len(nodes))), {}
    for (i, a), (j, b) in combinations(enumerate(nodes), 2):
        if len(a ^ b) == 2 and all((v, a & b) in margins for v in a ^ b):
            first, second = sorted(a ^ b)
            allowed[i, j] = edge = Edge(first, second, tuple(sorted(a & b)))
            costs[i, j] = 2 - abs(_tau(*_arguments(edge, margins)))
    links = zip(*minimum_spanning_tree(costs).nonzero(), strict=True)
    return sorted(allowed[min(link), max(link)] for link in links)


def _estimate(pair: np.ndarray, candidates: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of parameters for all candidates, and minus half of each one's BIC."""
    tau = np.clip(_tau(*pair[0].T), -_LARGEST_TAU, _LARGEST_TAU)

    def total(codes: Sequence[int], rows: Sequence[Sequence[float]]) -> np.ndarray:
        return log_density(pair, _FORWARD, np.array(codes)[:, None], np.array(rows)[:, None]).sum(1)

    rows = [[tau, nu] for nu in _TRIAL_NUS]
    row = rows[total([registry.encode("studentt")], rows).argmax()]
    sizes = np.array([len(registry.columns(registry.decode(code)[0])) for code in candidates])
    return np.array(row), total(candidates, [row]) - sizes * np.log(pair.shape[1]) / 2
