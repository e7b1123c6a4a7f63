"""Reversible jumps that give an edge a new family, and draw the edges above it afresh.

Later trees can make up for a family, as when a Gumbel edge in the second tree adds the tail that
one in the first lacks. A jump of one edge cannot cross between such modes. Here, each edge above
is proposed from the Laplace approximations of all its candidates on its new inputs.
"""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.vine_search.candidates import EdgeCandidates, look_up
from bayescop.numerics.vine_search.edge_fit import Bench, draw_places, fit_edges, log_proposal, pick
from bayescop.numerics.vine_search.jumps import (
    CHOICE,
    INPUTS,
    SOURCES,
    TREE,
    Problem,
    Vine,
    decide,
    find_inputs,
    new_trial,
    recompute,
)

_JUMPS = 2
_FIRST_EXPONENT, _LATER_EXPONENT = 0.15, 0.8
"""Families are proposed with their weights to these powers: on the first edge, and above it."""


@compiled
def _log_excess(
    rng: np.random.Generator,
    bench: Bench,
    candidates: EdgeCandidates,
    vine: Vine,
    e: int,
    exponent: float,
    afresh: bool,
) -> float:
    """Return the log of the edge's prior over its proposal, from which it may be drawn `afresh`."""
    edge, inputs = vine.edges[e], np.empty((1, 2), np.int64)
    inputs[0, 0], inputs[0, 1] = edge[INPUTS], edge[INPUTS + 1]
    normals, _, evidence = fit_edges(bench, candidates, inputs)
    log_prior, weights, total = candidates.log_prior[edge[TREE] - 1], evidence[0], -np.inf
    for k in range(weights.size):
        weights[k] = exponent * (weights[k] + log_prior[k])
        total = np.logaddexp(total, weights[k])
    if afresh:
        edge[CHOICE] = pick(rng, weights, 1.0)
    k, code, places = edge[CHOICE], candidates.codes[edge[CHOICE]], vine.places[e]
    if afresh and code >= 4:
        draw_places(rng, code, normals[0, k], places)
    own = look_up(candidates.tables, code, places, bench.local) - log_proposal(
        code, normals[0, k], places
    )
    return log_prior[k] - (weights[k] - total) + own


@compiled
def jump_deep(rng: np.random.Generator, bench: Bench, problem: Problem, vine: Vine) -> None:
    """Try some edges of the first tree, after `jump_edges`."""
    candidates, trial, d = problem.candidates, new_trial(vine), problem.log_truncation.size
    for _ in range(_JUMPS * (vine.truncation[0] > 1 and candidates.codes.size > 1)):
        first = vine.order[int(rng.random() * (d - 1))]
        # Beyond the second or the third tree, the edges keep their copulas.
        depth = 2 + (rng.random() < 0.5)
        # The spare last place is for the source -1.
        affected, log_ratio = np.zeros(len(vine.edges) + 1, np.bool_), 0.0
        for e in vine.order:
            edge = vine.edges[e]
            affected[e] = e == first or affected[edge[SOURCES]] or affected[edge[SOURCES + 1]]
            if not affected[e] or edge[TREE] > vine.truncation[0]:
                continue
            find_inputs(problem, trial, e)
            if edge[TREE] <= depth:
                exponent = _FIRST_EXPONENT if e == first else _LATER_EXPONENT
                log_ratio += _log_excess(rng, bench, candidates, trial, e, exponent, np.True_)
                log_ratio -= _log_excess(rng, bench, candidates, vine, e, exponent, np.False_)
            if not np.isfinite(log_ratio):
                break
            recompute(bench, problem, trial, e)
            log_ratio += trial.values[e] - vine.values[e]
        decide(rng, log_ratio, vine, trial)
