"""The exact joint posterior of trees, families, parameters and truncation, by parallel tempering.

A chain runs one replica per power of the likelihood. Neighbours swap in alternating pairs
(Syed, Bouchard-Côté, Deligiannidis and Doucet 2022), and the one at the power 1 gives the draws.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from bayescop.structures import latent as margins
from bayescop.structures.atlas import Atlas, Guide
from bayescop.structures.edge_fit import Bench, new_bench
from bayescop.structures.hamiltonian import Hamiltonian
from bayescop.structures.jumps import (
    CHOICE,
    EDGE_ROWS,
    FIELDS,
    GIVEN,
    LEVEL,
    Problem,
    Vine,
    draw_truncation,
    sweep,
)
from bayescop.structures.latent import Latent
from bayescop.structures.levels import as_matrices, conditioning
from bayescop.structures.menu import Menu

_HOTTEST_ROWS = 30
_WEAK = 0.12
"""In nats per row, the log-likelihood of an edge whose dependence hides no mode."""
_MOST_REPLICAS = 8


class _Replica(NamedTuple):
    vine: Vine
    z: np.ndarray
    bench: Bench


def ladder(rows: int, d: int, strongest: float) -> np.ndarray:
    """Return powers from 1 down, spaced so that about a third of the swaps are accepted.

    They fall until the `strongest` edge is weak, and further with many rows and variables.
    """
    rungs = np.arange(_MOST_REPLICAS)
    powers = np.exp(-2.4 / d * rungs)
    for_size = (rungs < max(d - 2, 2)) & (powers * rows >= _HOTTEST_ROWS)
    return powers[(rungs == 0) | for_size | (powers * strongest >= _WEAK)]


def _truncation_weights(menu: Menu) -> np.ndarray:
    """Return, per truncation level, its log prior over that of independence in all later trees."""
    trees, truncation = len(menu.log_prior), menu.truncation
    empty = np.arange(trees, 0, -1) * menu.log_prior[:, menu.codes.argmin()]
    later = np.array([empty[level:].sum() for level in range(1, trees + 1)])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(truncation > 0, np.log(truncation) - later, -np.inf)


def _replica(
    levels: np.ndarray, latent: Latent, problem: Problem, guide: Guide, rng: np.random.Generator
) -> _Replica:
    (rows, d), pairs = latent.logits.shape, np.arange(levels.size)
    edges, matrix = np.zeros((levels.size, FIELDS), dtype=np.int64), as_matrices(levels)
    edges[:, LEVEL] = levels
    edges[:, GIVEN] = [conditioning(matrix, a, b) @ 2 ** np.arange(d) for a, b in problem.ends]
    likeliest = guide.log_weights[pairs, edges[:, GIVEN]].argmax(axis=1)
    allowed = np.isfinite(problem.log_last[levels])
    edges[:, CHOICE] = np.where(allowed, likeliest, problem.independence)
    vine = Vine(
        edges, guide.centres[pairs, edges[:, GIVEN], edges[:, CHOICE]], np.zeros(len(pairs))
    )
    return _Replica(vine, margins.start(latent, rng), new_bench(d + EDGE_ROWS * len(pairs), rows))


def chain(
    latent: Latent,
    menu: Menu,
    atlas: Atlas,
    start: np.ndarray,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """Yield draws without end, from the vine with the levels `start`."""
    (rows, d), weights = latent.logits.shape, _truncation_weights(menu)
    log_last = np.logaddexp.accumulate(weights[::-1])[::-1]
    ends = np.array(np.transpose(np.triu_indices(d, 1)), order="C")
    problem = Problem(menu, ends, int(menu.codes.argmin()), weights, np.r_[log_last[0], log_last])
    guides = [atlas.guide(power) for power in ladder(rows, d, atlas.strongest)]
    steps = [Hamiltonian(latent, menu, guide.power, target_accept) for guide in guides]
    replicas = [_replica(start, latent, problem, guide, rng) for guide in guides]

    def update(rung: int, tuning: bool) -> dict[str, Any]:
        (vine, z, bench), guide = replicas[rung], guides[rung]
        levels, given, choices = vine.edges[:, :3].T
        scales = atlas.scales(given, choices, guide.power)
        stats = steps[rung].step(levels, choices, vine.places, scales, z, tuning, rng)
        bench.rows[:d, :rows] = margins.to_logits(latent, z)[0].T
        jumps = sweep(rng, bench, problem, guide, vine, 2 * len(ends))
        return stats | dict(zip(("family_jumps", "tree_jumps"), jumps, strict=True))

    for iteration in count():
        stats, swaps = [update(rung, iteration < tune) for rung in range(len(guides))][0], 0  # noqa: RUF015
        for rung in range(iteration % 2, len(guides) - 1, 2):
            cold, hot = (replica.vine.values.sum() for replica in replicas[rung : rung + 2])
            if (guides[rung].power - guides[rung + 1].power) * (hot - cold) > -rng.exponential():
                replicas[rung : rung + 2], swaps = replicas[rung : rung + 2][::-1], swaps + 1
        # Larger vines mix more slowly, so each draw after tuning takes several iterations.
        if iteration >= tune and (iteration - tune + 1) % max(d - 3, 1):
            continue
        vine = replicas[0].vine
        levels, _, choices = vine.edges[:, :3].T.copy()
        yield stats | {
            "tree": levels,
            "family": choices,
            "places": vine.places.copy(),
            "truncation": draw_truncation(rng, problem, vine.edges),
            "swaps": swaps,
        }
