"""Normal and Student t quantiles and cdfs on graphs, with gradients in the degrees of freedom.

Probabilities are logits and variates are scores; `student_integral` defines the score.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescop.compat import PortableOp
from bayescop.jit import compiled, compiled_sums, fingerprint
from bayescop.numerics.special import student_series as series
from bayescop.numerics.special.chebyshev import ChebyshevSeries
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.special.student_integral import logit_of_score, score_of_logit

_BLOCK = 128


def _tables() -> np.ndarray:
    return np.stack([series.table(series.TO_SCORE), series.table(series.TO_LOGIT)])


@overload(_tables)
def _embed_tables():  # type: ignore[no-untyped-def]
    """Build the tables when Numba compiles, so that an import with a warm cache does not."""
    tables = _tables()
    return lambda: tables


@compiled_sums
def _by_table(
    direction: int, polynomials: np.ndarray, inverse: float, arguments: np.ndarray, out: np.ndarray
) -> None:
    """Fill the first three rows of `out`; the other two are work space. Every loop vectorises."""
    position, count = out[3], arguments.size
    offset, centre = series.OFFSET[direction], series.CENTRE[direction]
    for i in range(count):
        position[i] = 1 / np.sqrt(arguments[i] * arguments[i] + offset)
    for i in range(count if direction == series.TO_SCORE else 0):
        position[i] = np.sqrt(position[i])
    growth, scale = out[4], 1 / series.RADIUS[direction]
    for i in range(count):
        growth[i] = position[i] if direction == series.TO_SCORE else 1 / position[i]
        position[i] = (position[i] - centre) * scale
    for part in range(3):
        row, factor = out[part], inverse * inverse if part == 2 else 1.0
        row[:count] = 0.0
        for k in range(series.TERMS - 1, -1, -4):
            a, b = polynomials[part, k], polynomials[part, k - 1]
            c, d = polynomials[part, k - 2], polynomials[part, k - 3]
            for i in range(count):
                x = position[i]
                row[i] = (((row[i] * x + a) * x + b) * x + c) * x + d
        for i in range(count):
            row[i] *= growth[i] * (1.0 if part == 1 else factor * arguments[i])


@compiled
def convert(direction: int, arguments: np.ndarray, nus: np.ndarray) -> np.ndarray:
    """Return the value and its two derivatives, by table where there is one."""
    out, work = np.empty((3, arguments.size)), np.empty((5, _BLOCK))
    table = _tables()[direction]
    polynomials = np.zeros((3, series.TERMS))
    prepared, start = np.nan, 0
    while start < arguments.size:
        nu, end = nus[start], start + 1
        while end < min(start + _BLOCK, arguments.size) and nus[end] == nu:
            end += 1
        inverse = 1 / (nu + series.NU_OFFSET)
        if nu != prepared and nu >= series.MIN_NU:
            prepared, shape = nu, series.SHAPE_SCALE * inverse - 1
            polynomials[:] = 0.0
            current, previous = 1.0, shape
            for order in range(series.SHAPE_TERMS):
                for part in range(3):
                    for k in range(series.TERMS):
                        polynomials[part, k] += current * table[order, part, k]
                current, previous = 2 * shape * current - previous, current
        _by_table(direction, polynomials, inverse, arguments[start:end], work)
        for i in range(start, end):
            a, found = arguments[i], (work[0, i - start], work[1, i - start], work[2, i - start])
            if not (abs(a) <= series.LIMIT[direction] and nu >= series.MIN_NU):
                to_score = direction == series.TO_SCORE
                found = score_of_logit(a, nu) if to_score else logit_of_score(a, nu)
            out[0, i], out[1, i], out[2, i] = found
        start = end
    return out


class StudentMap(PortableOp):
    """Map logits to scores or back. The outputs are the value and its two partial derivatives."""

    __props__ = ("direction",)

    def __init__(self, direction: int) -> None:
        self.direction = direction

    def make_node(self, argument: Tensor, nu: Tensor) -> Apply:
        argument, nu = as_float(argument), as_float(nu)
        if argument.ndim or nu.ndim:
            argument, nu = pt.broadcast_arrays(argument, nu)
        outputs = [pt.tensor(dtype="float64", shape=argument.type.shape) for _ in range(3)]
        return Apply(self, [argument, nu], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        parts = convert(self.direction, inputs[0].flatten(), inputs[1].flatten())
        for output, part in zip(outputs, parts, strict=True):
            output[0] = part.reshape(inputs[0].shape)

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        if not all(isinstance(seed.type, DisconnectedType) for seed in seeds[1:]):
            reason = "Normal and Student t scores have first derivatives only."
            return [grad_not_implemented(self, i, x, reason) for i, x in enumerate(inputs)]
        return [seeds[0] * outputs[1], seeds[0] * outputs[2]]


@register_funcify_and_cache_key(StudentMap)
def _funcify(op: StudentMap, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    direction = op.direction

    @numba.njit
    def student_map(argument: np.ndarray, nu: np.ndarray) -> tuple:
        parts = convert(np.int64(direction), argument.copy().ravel(), nu.copy().ravel())
        shape = argument.shape
        return parts[0].reshape(shape), parts[1].reshape(shape), parts[2].reshape(shape)

    return student_map, fingerprint(__name__, str(op))


def score(x: Tensor, nu: Tensor = np.inf) -> Tensor:
    """Return the score at the logit `x`; by default the normal score."""
    return StudentMap(series.TO_SCORE).make_node(x, nu).outputs[0]


def score_logit(r: Tensor, nu: Tensor = np.inf) -> Tensor:
    """Return the logit of the cdf at the score `r`; by default of the normal cdf."""
    return StudentMap(series.TO_LOGIT).make_node(r, nu).outputs[0]


def log_gamma_curvature(nu: Tensor) -> Tensor:
    """Return log(Gamma(nu/2 + 1) Gamma(nu/2) / Gamma(nu/2 + 1/2)^2), precise for any large nu."""
    return pt.log1p(1 / (nu * (nu + 2))) + _curvature_series()(2 / (nu + 2)) / (nu + 2)


@cache
def _curvature_series() -> ChebyshevSeries:
    def scaled(v: float) -> float:
        # Step nu up by 2 until Stirling's series is exact.
        nus = 2 / v + 2 * np.arange(101)
        top = nus[-1]
        stirling = 1 / (2 * top) - 1 / (12 * top**3) + 1 / (10 * top**5)
        return float(nus[0] * (np.log1p(1 / (nus * (nus + 2)))[:-1].sum() + stirling))

    return ChebyshevSeries.interpolate(scaled, 26)
