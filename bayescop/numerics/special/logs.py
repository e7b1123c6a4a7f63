"""Logarithms and exponentials without cancellation, overflow or NaN gradients.

A probability travels as its logit, which resolves both tails. Where an exponent would leave the
range of a double, it is split by `saturate`: the formula runs on the bounded part, and the excess
is added back in log space, where the formula has become linear in it.

Both branches of a ``switch`` are differentiated, so each gets an argument that is safe for it.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import config

Tensor = Any
"""A PyTensor variable, or a value that converts to one."""

SATURATION = np.float64(100.0)
TINY = np.float64(1e-300)
CERTAIN = np.float64(745.0)
"""Stands for the logit of 1: it is beyond that of every other double."""
_SERIES_BELOW = 1e-3


def as_float(x: Tensor) -> Tensor:
    """Convert to a float64 tensor; PyTensor would store a Python ``0.5`` as float32."""
    return pt.as_tensor_variable(x).astype("float64")


def as_sampled(x: Tensor) -> Tensor:
    """Convert a prior's values to ``floatX``, on which PyMC's samplers insist."""
    return x.astype(config.floatX)


def logit(u: Tensor) -> Tensor:
    """Return log(u / (1 - u))."""
    return pt.log(u) - pt.log1p(-u)


def sign(x: Tensor) -> Tensor:
    """Return -1 or 1, so that ``sign(x) * x`` keeps its right derivative at zero."""
    return pt.switch(x < 0, np.float64(-1), np.float64(1))


def at_least(x: Tensor, bound: Tensor) -> Tensor:
    """Return the maximum, with the whole gradient going to `x` at a tie."""
    return pt.switch(x < bound, bound, x)


def at_most(x: Tensor, bound: Tensor) -> Tensor:
    """Return the minimum, with the whole gradient going to `x` at a tie."""
    return pt.switch(x > bound, bound, x)


def excess_below(x: Tensor) -> Tensor:
    """Return how far `x` is below -SATURATION, as a number that is not positive."""
    return pt.switch(x < -SATURATION, x + SATURATION, 0.0)


def excess_above(x: Tensor) -> Tensor:
    return pt.switch(x > SATURATION, x - SATURATION, 0.0)


def saturate(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Split `x` into a bounded part, the excess below it (<= 0) and the excess above it (>= 0)."""
    bounded = at_least(at_most(x, SATURATION), -SATURATION)
    return bounded, excess_below(x), excess_above(x)


def expm1_ratio(z: Tensor) -> Tensor:
    """Return (1 - exp(-z)) / z for z >= 0."""
    small = z < _SERIES_BELOW
    near, far = pt.switch(small, z, 0.0), pt.switch(small, 1.0, z)
    series = 1 + near * (-1 / 2 + near * (1 / 6 + near * (-1 / 24 + near * (1 / 120))))
    return pt.switch(small, series, -pt.expm1(-far) / far)


def log1p_ratio(z: Tensor) -> Tensor:
    """Return log(1 + z) / z for z >= 0."""
    small = z < _SERIES_BELOW
    near, far = pt.switch(small, z, 0.0), pt.switch(small, 1.0, z)
    series = 1 + near * (-1 / 2 + near * (1 / 3 + near * (-1 / 4 + near * (1 / 5))))
    return pt.switch(small, series, pt.log1p(far) / far)


def scaled_log1p(theta: Tensor, factor: Tensor, exponent: Tensor) -> tuple[Tensor, Tensor]:
    """Return log(1 + theta * factor * exp(exponent)) / theta, smooth down to theta = 0.

    The result is ``value * exp(shift)`` for the returned ``(value, shift)``. The shift is zero
    unless the result is negligible next to 1.
    """
    bounded, below, above = saturate(exponent)
    term = factor * pt.exp(bounded)
    return term * log1p_ratio(theta * term) + above / at_least(theta, np.float64(1e-100)), below


def neglog(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return -log(u) for the logit `x`, as ``(value, shift)`` like `scaled_log1p`."""
    return pt.softplus(-at_most(x, SATURATION)), -excess_above(x)


def logit_from_neglog(value: Tensor, shift: Tensor) -> Tensor:
    """Invert `neglog`: return the logit of exp(-value * exp(shift))."""
    return -value - pt.log(at_least(-pt.expm1(-value), TINY)) - shift


def log_neglog(x: Tensor) -> Tensor:
    """Return log(-log(u)) for the logit `x`, also where -log(u) underflows."""
    far = x > SATURATION
    return pt.switch(far, -x, pt.log(pt.switch(far, 1.0, pt.softplus(-x))))


def logit_from_log_neglog(y: Tensor) -> Tensor:
    """Invert `log_neglog`."""
    bounded = at_least(at_most(y, 6 * SATURATION), -SATURATION)
    return logit_from_neglog(pt.exp(bounded), excess_below(y))


def logit_power(x: Tensor, log_power: Tensor) -> Tensor:
    """Return the logit of u^power for the logit `x`."""
    return logit_from_log_neglog(log_power + log_neglog(x))


def logit_product(x: Tensor, y: Tensor) -> Tensor:
    """Return the logit of u v."""
    return logit_from_log_neglog(log_add(log_neglog(x), log_neglog(y)))


def log_add(a: Tensor, b: Tensor) -> Tensor:
    """Return log(exp(a) + exp(b))."""
    return pt.switch(a > b, a + pt.softplus(b - a), b + pt.softplus(a - b))


def log_excess(x: Tensor) -> Tensor:
    """Return log(x - 1), kept finite at 1 by a term through which the gradient survives."""
    return pt.log(at_least(x - 1, 0.0) + np.float64(1e-200))


def share(part: Tensor, rest: Tensor) -> Tensor:
    """Return part / (part + rest), or a half where both are 0."""
    return (at_least(part, 0.0) + np.float64(1e-100)) / (
        at_least(part + rest, 0.0) + np.float64(2e-100)
    )
