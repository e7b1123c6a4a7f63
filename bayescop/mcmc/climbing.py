"""Find the modes and ridges of a posterior whose log-likelihood has many terms, and no gradient.

The terms' differences give the gradient, and their outer product the curvature (Berndt, Hall, Hall
and Hausman 1974). So a climb follows a narrow ridge that random points would seldom meet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_ITERATIONS, _DIFFERENCE = 40, 1e-7
_LEAST_GAIN = 0.03
_OUTER = 0.15
"""A climb starts from the best point within this share of them, at each end of each axis."""
_DEPTH, _MOST_STEPS = 6.0, 14
"""A ridge is followed until the log-density has fallen by so much, or for so many steps."""
_LONGEST_STEP, _BEND = 0.6, 1.5
"""A step has up to so many sds. It is sized to leave the crest by so much of the log-density."""


class Value(NamedTuple):
    log_prior: float
    log_likelihood: float
    terms: np.ndarray | None = None
    """Those of the log-likelihood."""
    extra: Any = None
    """What else the caller wants of a draw."""
    rough: bool = False
    """Whether it only stands in for the target's value."""

    @property
    def log_density(self) -> float:
        return self.log_prior + self.log_likelihood


Target = Callable[[np.ndarray], Value]


class Shape(NamedTuple):
    """The posterior around a point, by its curvature there."""

    point: np.ndarray
    factor: np.ndarray
    """The Cholesky factor of a rough covariance."""
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density + np.log(np.diag(self.factor)).sum()

    def sds_to(self, other: "Shape") -> float:
        return float(np.linalg.norm(np.linalg.solve(self.factor, other.point - self.point)))


def spread_starts(points: np.ndarray, log_densities: np.ndarray) -> np.ndarray:
    """Return good points from all sides of these."""
    count, chosen = int(_OUTER * len(points)), set()
    for order in np.argsort(points, axis=0).T:
        chosen |= {own[log_densities[own].argmax()] for own in (order[:count], order[-count:])}
    return points[[k for k in sorted(chosen) if log_densities[k] > -np.inf]]


def _triangular(root: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of root root', without squaring the condition number."""
    factor = np.linalg.qr(root.T, mode="r").T
    return factor * np.sign(np.diag(factor))


def _slope_and_shape(
    target: Target, scales: np.ndarray, point: np.ndarray, value: Value
) -> tuple[np.ndarray, Shape] | None:
    beside = [target(point + step) for step in np.diag(_DIFFERENCE * scales)]
    if not all(np.isfinite(own.log_density) for own in (value, *beside)):
        return None
    rises = np.array([own.log_density - value.log_density for own in beside]) / _DIFFERENCE
    scores = (np.array([own.terms for own in beside]) - value.terms) / _DIFFERENCE
    scores -= scores.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(scores @ scores.T)
    root = scales[:, None] * axes / np.sqrt(np.maximum(sizes, 0) + 1)
    return rises / scales, Shape(point, _triangular(root), value.log_density)


def shape_at(target: Target, scales: np.ndarray, point: np.ndarray) -> Shape | None:
    """`scales` are the prior's. There is no shape where the target has no slope."""
    measured = _slope_and_shape(target, scales, point, target(point))
    return measured[1] if measured else None


def climb(target: Target, scales: np.ndarray, point: np.ndarray) -> Shape | None:
    """Return `shape_at` the mode above a point."""
    value, found, reach, slow = target(point), None, 1.0, 0
    for _ in range(_ITERATIONS):
        if not (measured := _slope_and_shape(target, scales, point, value)):
            break
        gradient, found = measured
        step, before = found.factor @ (found.factor.T @ gradient), value
        for _ in range(6):
            step_size = min(reach, 1 / max(np.abs(step / scales).max(), 1e-300))
            if (other := target(point + step_size * step)).log_density > value.log_density:
                point, value, reach = point + step_size * step, other, 2 * step_size
                break
            reach = step_size / 3
        slow = slow + 1 if value.log_density - before.log_density < _LEAST_GAIN else 0
        if slow == 2 or value is before:
            break
    return found


def follow_ridge(
    target: Target, scales: np.ndarray, mode: Shape, axis: int, side: int
) -> list[Shape]:
    """Return pieces of the profile along an `axis`, from a mode to one `side`: -1 or 1.

    Each step goes straight on, and then back up to the crest at that value of the axis. A piece is
    as long as its step, so that it lies on a ridge that bends.
    """
    here, length, pieces = mode, _LONGEST_STEP / 2, []
    for _ in range(_MOST_STEPS):
        point = here.point + side * length * here.factor @ _unit(here.factor[axis])
        if not (measured := _slope_and_shape(target, scales, point, target(point))):
            break
        gradient, beside = measured
        along = _unit(beside.factor[axis])
        across = np.eye(len(point)) - np.outer(along, along)
        point = point + beside.factor @ across @ beside.factor.T @ gradient
        height = target(point).log_density
        here = Shape(point, beside.factor, height) if height > beside.log_density else beside
        if here.log_density < mode.log_density - _DEPTH:
            break
        root = here.factor @ (across + length * np.outer(along, along))
        pieces.append(here._replace(factor=_triangular(root)))
        # The gap grows with the square of the length, and the log-density with that of the gap.
        growth = (_BEND / max(here.log_density - beside.log_density, 1e-9)) ** 0.25
        length = min(length * np.clip(growth, 0.5, 1.5), _LONGEST_STEP)
    return pieces


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
