"""Chebyshev series as an Op, for smooth functions of a parameter that have no closed form."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayescop.compat import PortableOp
from bayescop.numerics.special.logs import Tensor, as_float


def fourth_root(x: Tensor) -> Tensor:
    """Return an argument in which a series converges fast despite a term x^2 log(x)."""
    return pt.sqrt(pt.sqrt(x))


class ChebyshevSeries(PortableOp):
    """Evaluate a Chebyshev series on [0, 1], elementwise; differentiable to any order."""

    __props__ = ("coefficients",)

    def __init__(self, coefficients: Sequence[float] | np.ndarray) -> None:
        self.coefficients = tuple(float(c) for c in coefficients)

    @classmethod
    def interpolate(cls, function: Callable[[float], float], degree: int) -> "ChebyshevSeries":
        """Return the series that matches `function` at the Chebyshev points inside (0, 1)."""
        return cls(chebyshev.chebinterpolate(np.vectorize(lambda t: function((t + 1) / 2)), degree))

    def __str__(self) -> str:
        return "ChebyshevSeries"

    def make_node(self, x: Tensor) -> Apply:
        x = as_float(x)
        return Apply(self, [x], [pt.tensor(dtype="float64", shape=x.type.shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        outputs[0][0] = np.asarray(chebyshev.chebval(2 * inputs[0] - 1, self.coefficients))

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return [seeds[0] * ChebyshevSeries(2 * chebyshev.chebder(self.coefficients))(inputs[0])]


@register_funcify_default_op_cache_key(ChebyshevSeries)
def _funcify(op: ChebyshevSeries, node: Apply, **kwargs: Any) -> Callable:
    coefficients = np.array(op.coefficients)

    @numba.njit
    def chebyshev_series(x: np.ndarray) -> np.ndarray:
        values = x.copy().ravel()
        for i in range(values.size):
            t = 2 * values[i] - 1
            current = previous = 0.0
            for k in range(coefficients.size - 1, 0, -1):
                current, previous = coefficients[k] + 2 * t * current - previous, current
            values[i] = coefficients[0] + t * current - previous
        return values.reshape(x.shape)

    return chebyshev_series
