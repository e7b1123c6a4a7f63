"""A basic affine intensity: a square-root diffusion with exponential jumps.

Its parameters are, in order: the start, the level to which it reverts, the speed of reversion, the
volatility, the rate of jumps and their mean size.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba.extending import overload, register_jitable

from bayescop.jit import compiled
from bayescop.numerics.shocks import complex_logs
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor, as_float, expm1_ratio, log1p_ratio

DOMAIN = "start, level, reversion and volatility above 0, jump_rate and jump_size 0 or more"
_STEP = 0.02
"""The length of a step of a path, times the fastest of its rates."""


def stacked(*params: Tensor) -> Tensor:
    return pt.stack(pt.broadcast_arrays(*map(as_float, params)), axis=-1)


def valid(params: Tensor) -> Tensor:
    return pt.all(pt.switch(np.arange(6) < 4, params > 0, params >= 0) & (params < np.inf), axis=-1)


def _expm1(z: Any) -> Any:
    return z * expm1_ratio(-z)


def _ratio(z: Any) -> Any:
    """Return log(1 + z) / z for z > -1."""
    return log1p_ratio(pt.switch(z < 0, -z / (1 + z), z)) / pt.switch(z < 0, 1 + z, 1.0)


overload(_expm1, strict=False)(lambda z: lambda z: complex_logs.expm1(z))
overload(_ratio, strict=False)(lambda z: lambda z: complex_logs.log1p_over(z))


@register_jitable
def riccati(x: Any, end: Any, time: Any, p: Any) -> tuple:
    """Return A and B in E exp(-x * integral - end * last value) = exp(-A - B * first value).

    It takes tensors, or in compiled code complex numbers.
    """
    level, reversion, variance, rate, size = p[1], p[2], p[3] ** 2, p[4], p[5]
    root = (reversion**2 + 2 * variance * x) ** 0.5
    limit, spent = 2 * x / (root + reversion), -_expm1(-root * time)
    gap, damping = end - limit, 1 + size * limit
    bend, first = gap * variance / (2 * root), damping + size * gap
    diffusion = limit * time + gap * spent / root * _ratio(bend * spent)
    jumps = gap * spent / (root * first) * _ratio((damping * bend - size * gap) * spent / first)
    total = reversion * level * diffusion + rate * size * (limit * time + jumps) / damping
    return total, (end * (1 - spent) + limit * spent * (1 + bend)) / (1 + bend * spent)


def exponents(x: Tensor, end: Tensor, time: Tensor, params: Tensor) -> tuple[Tensor, Tensor]:
    """Return `riccati` as graphs, for parameters along a last axis."""
    own = [params[..., k] for k in range(6)]
    return riccati(x, end, time, own)


def hazard(time: Tensor, params: Tensor) -> Tensor:
    """Return minus the log of the probability to survive so long."""
    total, slope = exponents(as_float(1.0), as_float(0.0), time, params)
    return total + slope * params[..., 0]


@compiled
def advance(rng: np.random.Generator, value: float, most: float, p: np.ndarray) -> tuple:
    """Take an exact step of at most this length. Return that, its trapezoid, and the next value."""
    level, reversion, variance, rate, size = p[1], p[2], p[3] ** 2, p[4], p[5]
    planned = min(most, _STEP / max(reversion, level, value, p[3]))
    step = min(planned, rng.standard_exponential() / rate) if rate else planned
    scale = -variance * np.expm1(-reversion * step) / (2 * reversion)
    count = rng.poisson(min(value * np.exp(-reversion * step) / scale, 1e18))
    after = scale * rng.standard_gamma(2 * reversion * level / variance + count)
    jump = size * rng.standard_exponential() if step < planned else 0.0
    return step, step * (value + after) / 2, after + jump


@compiled
def _passages(rng: np.random.Generator, p: np.ndarray, levels: np.ndarray) -> np.ndarray:
    times = np.full(levels.size, np.nan)
    if not (p[:4].min() > 0 and p.min() >= 0 and np.isfinite(p.sum() + levels.sum())):
        return times
    value, time, total, step, area = p[0], 0.0, 0.0, 0.0, 0.0
    for k in np.argsort(levels):
        while total <= levels[k]:
            step, area, value = advance(rng, value, np.inf, p)
            time, total = time + step, total + area
        times[k] = (time - step) + step * (levels[k] - (total - area)) / area
    return times


class PassagesRV(CompiledRV):
    """The times at which the integral of one path passes each level."""

    name, signature, dtype = "affine_passages", "(p),(d)->(d)", "float64"
    function = _passages

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        return (params[1].shape[-1] if param_shapes is None else param_shapes[1][-1],)
