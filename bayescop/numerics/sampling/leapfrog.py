"""The integrator of the Hamiltonian step, for a copula's parameters and its latent margins.

The margins' normal prior is integrated exactly, as a rotation, so the step size need not shrink
with the number of rows (Beskos, Pinski, Sanz-Serna and Stuart 2011).

A copula brings a *target*, which is a tuple of arrays, and a compiled *density*::

    density(target, parameters, logits, gradient) -> log_density, gradient_in_the_logits

That is the log of the prior times the likelihood. It writes its `gradient` in the parameters. The
copula's module compiles `leapfrog` for this density, so that the machine code can be cached.

One step changes a momentum by at most `_LARGEST_KICK`. That tames cusps, as Gumbel's likelihood
has at independence. Leapfrog is reversible under any force, so the target stays exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayescop.jit import compiled, compiled_inner, inlined
from bayescop.numerics.sampling.latent import Latent, pull_back, to_logits

_LARGEST_KICK = 5.0


@compiled
def _turns(steps: np.ndarray) -> np.ndarray:
    """Return the cosine and the sine of an angle near each step, without trigonometry."""
    turns = np.empty((2, steps.size))
    for i in range(steps.size):
        tangent = steps[i] / 2 * (1 + steps[i] ** 2 / 12)
        factor = 2 / (1 + tangent**2)
        turns[0, i], turns[1, i] = factor - 1, factor * tangent
    return turns


@compiled_inner
def _drift(q: np.ndarray, v: np.ndarray, steps: np.ndarray, turns: np.ndarray) -> None:
    """The parameters move in a line, and the latent variables on the circles of their prior."""
    first = q.size - turns.shape[1]
    for i in range(first):
        q[i] += steps[i] * v[i]
    z, w = q[first:], v[first:]
    for i in range(z.size):
        cos, sin = turns[0, i], turns[1, i]
        z[i], w[i] = cos * z[i] + sin * w[i], cos * w[i] - sin * z[i]


@compiled_inner
def _kick(v: np.ndarray, steps: np.ndarray, force: np.ndarray, share: float) -> None:
    for i in range(v.size):
        v[i] += share * min(max(steps[i] * force[i], -_LARGEST_KICK), _LARGEST_KICK)


@compiled_inner
def _half_square(x: np.ndarray) -> float:
    total = 0.0
    for entry in x:
        total += entry * entry
    return total / 2


@inlined
def leapfrog(
    density: Callable,
    target: Any,
    latent: Latent,
    q: np.ndarray,
    v: np.ndarray,
    steps: np.ndarray,
    count: int,
    forces: np.ndarray,
) -> np.ndarray:
    """Move `q`, the parameters followed by the latent variables, and `v` by `count` `steps`.

    Returns the log posterior and the energy, in a row for the start and one for the end. The rows
    of `forces` get the gradients there, without that of the latent variables' prior.
    """
    first, ends = q.size - latent.owners.size, np.full((2, 2), np.nan)
    turns = _turns(steps[first:])
    for step in range(count + 1):
        force = forces[min(step, 1)]
        if step:
            _drift(q, v, steps, turns)
        logits, saved, sums = to_logits(latent, q[first:])
        value, by_logits = density(target, q[:first], logits, force)
        if not np.isfinite(value):
            break
        pull_back(latent, saved, sums, by_logits, force[first:])
        if step:
            _kick(v, steps, force, 0.5)
        if step in (0, count):
            value -= _half_square(q[first:])
            ends[min(step, 1), 0], ends[min(step, 1), 1] = value, _half_square(v) - value
        if step < count:
            _kick(v, steps, force, 0.5)
    return ends
