"""Hamiltonian Monte Carlo for a vine's parameters and latent margins, given trees and families.

The margins' normal prior is integrated exactly, as a rotation, so the step size need not shrink
with the number of rows (Beskos, Pinski, Sanz-Serna and Stuart 2011). Kicks are limited as in
``inference.nuts.BoundedKicks``, which leaves the target exact.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.kernels.calls import reads
from bayescop.numerics.kernels.layout import COLUMNS
from bayescop.numerics.vine_search.candidates import (
    LOCAL_ROWS,
    PRIOR_SLOPE,
    SLOPE,
    VALUE,
    EdgeCandidates,
    look_up,
)
from bayescop.numerics.vine_search.latent import Latent, pull_back, to_logits
from bayescop.numerics.vine_search.tree_numbers import to_plan
from bayescop.numerics.vines.density import log_density_and_gradient

_LARGEST_KICK = 5.0
_TIME, _LONGEST_STEP, _MOST_STEPS = 2.0, 0.7, 24
_DIVERGENT = 1000.0


class _Target(NamedTuple):
    latent: Latent
    tables: np.ndarray
    plan: np.ndarray
    codes: np.ndarray
    power: float


@compiled
def _force(target: _Target, q: np.ndarray, force: np.ndarray) -> float:
    """Return the log-density without the margins' prior, at the places followed by the latents."""
    edges, value = target.codes.size, 0.0
    local, params = np.zeros((edges, LOCAL_ROWS, COLUMNS)), np.empty((1, edges, COLUMNS))
    for k in range(edges):
        value += look_up(target.tables, target.codes[0, k], q[COLUMNS * k :], local[k])
        for c in range(COLUMNS):
            params[0, k, c] = local[k, VALUE, c]
    logits, saved, sums = to_logits(target.latent, q[COLUMNS * edges :])
    n, d = logits.shape
    values, by_logits, by_params = log_density_and_gradient(
        logits.reshape(1, n, d), target.plan, target.codes, params, np.full((1, n), target.power)
    )
    for k in range(edges):
        for c in range(COLUMNS):
            own = by_params[0, k, c] * local[k, SLOPE, c] + local[k, PRIOR_SLOPE, c]
            force[COLUMNS * k + c] = own if reads(target.codes[0, k], c) else 0.0
    by_latent = pull_back(target.latent, saved, sums, by_logits[0])
    for v in range(by_latent.size):
        force[COLUMNS * edges + v] = by_latent[v]
    for i in range(n):
        value += target.power * values[0, i]
    return value


@compiled
def _trajectory(
    target: _Target, q: np.ndarray, v: np.ndarray, steps: np.ndarray, count: int, start: np.ndarray
) -> tuple[float, float]:
    """Move `q` and `v` by `count` of the `steps`. Return the energy before, and its fall.

    `start` gets the force at the starting point.
    """
    first, force = COLUMNS * target.codes.size, np.empty(q.size)
    turns = np.empty((q.size, 2))
    change = -_force(target, q, start)
    for i in range(q.size):
        turns[i, 0], turns[i, 1] = np.cos(steps[i]), np.sin(steps[i])
        force[i], change = start[i], change + (v[i] ** 2 + (i >= first) * q[i] ** 2) / 2
    before = change
    for step in range(count):
        for i in range(q.size):
            kick = min(max(steps[i] * force[i], -_LARGEST_KICK), _LARGEST_KICK)
            v[i] += kick if step else kick / 2
            if i < first:
                q[i] += steps[i] * v[i]
            else:
                cos, sin = turns[i, 0], turns[i, 1]
                q[i], v[i] = cos * q[i] + sin * v[i], cos * v[i] - sin * q[i]
        value = _force(target, q, force)
        if not np.isfinite(value):
            return before, -np.inf
    for i in range(q.size):
        v[i] += min(max(steps[i] * force[i], -_LARGEST_KICK), _LARGEST_KICK) / 2
        change -= (v[i] ** 2 + (i >= first) * q[i] ** 2) / 2
    return before, change + value


class Hamiltonian:
    """The step. While it is tuned, it learns its size and the latents' scales."""

    def __init__(
        self, latent: Latent, candidates: EdgeCandidates, target_accept: float, power: float = 1.0
    ) -> None:
        self._latent, self._menu, self._wanted, self._power = (
            latent,
            candidates,
            target_accept,
            power,
        )
        self._size, self._tuned = 0.2, 0
        self._information = np.zeros(latent.owners.size)

    def step(
        self,
        tree_numbers: np.ndarray,
        choices: np.ndarray,
        places: np.ndarray,
        scales: np.ndarray,
        z: np.ndarray,
        tune: bool,
        rng: np.random.Generator,
    ) -> dict[str, float]:
        """Update `places`, with these posterior `scales`, and `z` in place; return statistics."""
        d = self._latent.logits.shape[1]
        plan, pairs = to_plan(np.array(tree_numbers), np.zeros(d, np.int64))
        codes = self._menu.codes[choices[pairs]]
        # The edges after the last dependent one add nothing.
        edges = 1 + np.flatnonzero(codes >= 4).max(initial=0)
        plan, pairs, first = np.vstack([plan[:edges], plan[-d:]]), pairs[:edges], COLUMNS * edges
        target = _Target(self._latent, self._menu.tables, plan, codes[None, :edges], self._power)
        q, force = np.concatenate([places[pairs].ravel(), z]), np.empty(first + z.size)
        size = self._size * 2 ** rng.uniform(-0.7, 0.3)
        steps = size * np.concatenate([scales[pairs].ravel(), (1 + self._information) ** -0.5])
        count = min(int(_TIME / self._size) + 1, _MOST_STEPS)
        energy, change = _trajectory(target, q, rng.normal(size=q.size), steps, count, force)
        change = change if change < np.inf else -np.inf
        if change > -rng.exponential():
            places[pairs], z[:] = q[:first].reshape(edges, COLUMNS), q[first:]
            energy -= change
        accept = np.exp(min(change, 0.0))
        if tune:
            self._tuned += 1
            self._size *= np.exp((accept - self._wanted) * 1.5 / (5 + self._tuned) ** 0.65)
            self._size = min(self._size, _LONGEST_STEP)
            squares = np.fmin(force[first:] ** 2, 10 * (1 + self._information))
            self._information += (squares - self._information) * 2 / (10 + self._tuned)
        return {
            "acceptance_rate": accept,
            "diverging": change < -_DIVERGENT,
            "energy": energy,
            "step_size": size,
            "n_steps": count + 1,
        }
