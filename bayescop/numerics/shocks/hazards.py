"""The laws of a period's common hazard M: their Laplace transforms at complex points, and draws.

Given M, each obligor defaults with the probability 1 - exp(-M). A law has a code and six
parameters:

- A generator's position in the registry. M is its frailty times a scale: the scale and theta.
- `LEVY`: the time, the index and decay of `rates.SUBORDINATORS`, and the drift's share.
- `AFFINE`: those of `affine`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.archimedean.frailties import INDEPENDENT, KINDS
from bayescop.numerics.shocks.affine import advance, riccati
from bayescop.numerics.shocks.complex_logs import expm1, log1p, log1p_over
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.counts import log_poisson
from bayescop.numerics.special.frailty import log_frailty
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.stable import log_gamma, log_stable, log_tilted_stable

_CLAYTON, _GUMBEL, _FRANK, _JOE, _AMH, _INVERSE_GAUSSIAN, LEVY, AFFINE = range(8)
_FARTHEST = 1e7


@compiled
def _jumps(z: complex, index: float, decay: float) -> complex:
    """Return a multiple of the Laplace exponent of the jumps."""
    if decay == 0:
        return np.exp(index * np.log(z))
    growth = log1p(z / decay)
    return expm1(index * growth) / index if index else growth


@compiled
def _unit(index: float, decay: float) -> float:
    """Return `_jumps` at 1."""
    if decay == 0:
        return 1.0
    return np.expm1(index * np.log1p(1 / decay)) / index if index else np.log1p(1 / decay)


@compiled
def _affine(z: complex, p: np.ndarray) -> complex:
    total, slope = riccati(z, 0j, 1.0, p)
    return -total - slope * p[0]


@compiled
def log_transform(z: complex, code: int, p: np.ndarray) -> complex:
    """Return log E exp(-z M), up to a multiple of 2 pi i."""
    if code == AFFINE:
        return _affine(z, p)
    if code == LEVY:
        return -p[0] * (p[3] * z + (1 - p[3]) * _jumps(z, p[1], p[2]) / _unit(p[1], p[2]))
    t, theta = z * p[0], p[1]
    if theta == INDEPENDENT[code]:
        return -t
    if code == _CLAYTON:
        return -t * log1p_over(theta * t)
    if code == _GUMBEL:
        return -np.exp(np.log(t) / theta)
    if code == _INVERSE_GAUSSIAN:
        return -2 * t / (1 + np.sqrt(1 + 2 * theta * t))
    if code == _AMH:
        return np.log1p(-theta) - t - np.log(1 - theta - theta * expm1(-t))
    top = -np.expm1(-theta) if code == _FRANK else 1.0
    if t.real > 40:
        return np.log(top / theta) - t
    if abs(top * np.exp(-t)) < 0.5:
        rest = log1p(-top * np.exp(-t))
    else:
        rest = np.log(-expm1(-t) + (np.exp(-theta - t) if code == _FRANK else 0j))
    return np.log(-rest / theta if code == _FRANK else -expm1(rest / theta))


@compiled
def abscissa(code: int, p: np.ndarray) -> float:
    """Return a point, not above 0, to the right of which the transform is finite."""
    if code == AFFINE:
        inside, outside = 0.0, -min((p[2] ** 2 + 4 * np.pi**2) / (2 * p[3] ** 2), _FARTHEST)
        for _ in range(50):
            middle = (inside + outside) / 2
            # B falls until the diffusion's moment explodes, or a jump's does.
            slope = riccati(middle + 0j, 0j, 1.0, p)[1].real
            finite = slope < 0 and p[5] * slope > -1
            inside, outside = (middle, outside) if finite else (inside, middle)
        return inside
    if code == LEVY:
        return -min(p[2], _FARTHEST)
    theta, edge = p[1], 0.0
    if theta == INDEPENDENT[code]:
        edge = -np.inf
    elif code in (_CLAYTON, _INVERSE_GAUSSIAN):
        edge = -1 / theta if code == _CLAYTON else -0.5 / theta
    elif code in (_FRANK, _AMH):
        edge = np.log(theta) if code == _AMH else np.log1p(-np.exp(-theta))
    return max(edge / p[0], -_FARTHEST)


@compiled
def _draw_jumps(rng: np.random.Generator, time: float, index: float, decay: float) -> float:
    if decay == 0:
        return np.exp(np.log(time) / index + log_stable(rng, index))
    mass = time / _unit(index, decay)
    if index > 0:
        return np.exp(log_tilted_stable(rng, index, np.log(mass))) / decay
    log_shape = log_poisson(rng, np.log(mass)) if index else np.log(mass)
    return np.exp(log_gamma(rng, log_shape)) / decay if log_shape > -np.inf else 0.0


@compiled
def _draw(rng: np.random.Generator, codes: np.ndarray, p: np.ndarray) -> np.ndarray:
    code, total = codes[0], 0.0
    if not np.isfinite(p.sum()):
        total = np.nan
    elif code == AFFINE:
        value, left = p[0], 1.0
        while left > 1e-12:
            step, area, value = advance(rng, value, min(left, 1 / 32), p)
            left, total = left - step, total + area
    elif code == LEVY:
        total = p[0] * p[3] + (_draw_jumps(rng, p[0] * (1 - p[3]), p[1], p[2]) if p[3] < 1 else 0.0)
    else:
        link = np.array([INDEPENDENT[code], p[1]])
        total = np.exp(np.log(p[0]) + log_frailty(rng, KINDS[code], 0.0, link))
    return np.full(1, total)


class HazardRV(CompiledRV):
    name, signature, dtype = "common_hazard", "(k),(p)->(k)", "float64"
    function = _draw

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        return (1,)
