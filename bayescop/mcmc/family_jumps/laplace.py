"""Where each edge's parameters lie under each candidate family: normal approximations.

They are taken edge by edge, in the sampler's unconstrained space, from the edge's own density
and its prior. A parameter that a family ignores gets the approximation of its prior.
"""

from typing import NamedTuple

import numpy as np

from bayescop.mcmc.cells import Point
from bayescop.mcmc.family_jumps.target import FamilyTarget
from bayescop.numerics.vines.incremental import IncrementalVine

_DELTA = 1e-3
_ITERATIONS = 30
_SETTLED = 0.02
"""Stop when the step is this small, in squared standard deviations."""


class Laplace(NamedTuple):
    """Arrays by candidate, then edge, then carried parameter."""

    centre: np.ndarray
    scale: np.ndarray
    log_evidence: np.ndarray


def approximate(
    target: FamilyTarget, point: Point, vine: IncrementalVine, previous: Laplace | None
) -> Laplace:
    """Fit every candidate on every edge, starting from the `previous` fits if there are any."""
    starts = [target.read(point)] * target.candidates if previous is None else previous.centre
    with np.errstate(all="ignore"):
        fits = [_fit(target, target.with_choice(point, k), vine, s) for k, s in enumerate(starts)]
    return Laplace(*map(np.array, zip(*fits, strict=True)))


def _fit(
    target: FamilyTarget, point: Point, vine: IncrementalVine, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Climb by Fisher scoring on all edges at once, halving the steps that overshoot."""
    count, width = start.shape
    centre, trial = start.copy(), start.copy()
    best, step, scale = np.full(count, -np.inf), np.zeros_like(start), np.ones_like(start)
    active = np.ones(count, dtype=bool)
    for _ in range(_ITERATIONS):
        value, gradient, precision = _local_terms(target, point, vine, trial, active)
        better = active & (value > best) & np.isfinite(precision.sum((1, 2)) + gradient.sum(1))
        centre[better], best[better] = trial[better], value[better]
        precision[~better] = np.eye(width)
        covariance = np.linalg.inv(precision)
        scale[better] = np.sqrt(np.einsum("eaa->ea", covariance[better]))
        newton = np.einsum("eab,eb->ea", covariance, gradient)
        newton /= np.abs(newton).max(axis=1, keepdims=True, initial=1.0)
        step = np.where(better[:, None], newton, step / 2)
        active &= np.sum((step / scale) ** 2, axis=1) > _SETTLED
        if not active.any():
            break
        trial = centre + step * active[:, None]
    return centre, scale, best + np.log(scale).sum(axis=1)


def _local_terms(
    target: FamilyTarget,
    point: Point,
    vine: IncrementalVine,
    values: np.ndarray,
    active: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each edge's log-posterior with its gradient and a positive definite curvature."""
    here = target.terms(target.with_values(point, values))
    value, score, information = vine.edge_terms(here.codes, here.params, active)
    columns = list(target.carried)
    slope, prior_gradient, prior_precision = (np.empty_like(values) for _ in range(3))
    for a, column in enumerate(columns):
        nudge = _DELTA * (np.arange(len(columns)) == a)
        up, down = (target.terms(target.with_values(point, values + s * nudge)) for s in (1, -1))
        slope[:, a] = (up.params - down.params)[:, column] / (2 * _DELTA)
        prior_gradient[:, a] = (up.by_edge - down.by_edge) / (2 * _DELTA)
        prior_precision[:, a] = (2 * here.by_edge - up.by_edge - down.by_edge) / _DELTA**2
    precision = information[:, columns][:, :, columns] * slope[:, :, None] * slope[:, None, :]
    precision += np.maximum(prior_precision, 0.1)[:, :, None] * np.eye(len(columns))
    return value + here.by_edge, score[:, columns] * slope + prior_gradient, precision
