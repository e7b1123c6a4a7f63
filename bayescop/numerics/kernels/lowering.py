"""Translate one node of a scalar PyTensor graph into vector instructions."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

from bayescop.compat import Held
from bayescop.numerics.kernels.lanes import Lanes, Value
from bayescop.numerics.special.chebyshev import ChebyshevSeries
from bayescop.numerics.special.logs import SATURATION

_RELATIONS = {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "==", "NEQ": "!="}
_INTRINSICS = {"Sqrt": "sqrt", "Abs": "fabs", "Sin": "sin", "Cos": "cos"}
_RULES: dict[str, Callable[..., Value]] = {
    "Add": lambda lanes, *terms: reduce(lanes.add, terms),
    "Mul": lambda lanes, *factors: reduce(lanes.mul, factors),
    "Sub": Lanes.sub,
    "Neg": Lanes.neg,
    # Gradients divide by the same value many times; a shared reciprocal costs one division.
    "TrueDiv": lambda lanes, a, b: lanes.mul(a, lanes.div(1.0, b)),
    "Reciprocal": lambda lanes, x: lanes.div(1.0, x),
    "Sqr": lambda lanes, x: lanes.mul(x, x),
    "Exp": Lanes.exp,
    "Expm1": Lanes.expm1,
    "Log": Lanes.log,
    "Log1p": Lanes.log1p,
    "Log1mexp": Lanes.log1mexp,
    "Softplus": Lanes.softplus,
    "Sigmoid": Lanes.sigmoid,
    "Switch": Lanes.select,
    "IsInf": lambda lanes, x: lanes.compare("==", lanes.intrinsic("fabs", x), float("inf")),
    "AND": lambda lanes, a, b: lanes.builder.and_(lanes.mask(a), lanes.mask(b)),
    "OR": lambda lanes, a, b: lanes.builder.or_(lanes.mask(a), lanes.mask(b)),
    "Cast": lambda lanes, x: x,
    "Identity": lambda lanes, x: x,
    "Second": lambda lanes, shape, x: x,
}


def lower(lanes: Lanes, node: Apply, inputs: Sequence[Value]) -> Value:
    """Emit the node's single output, or return it as a number if that is known."""
    op = node.op
    if isinstance(op, ChebyshevSeries):
        return _clenshaw(lanes, op.coefficients, inputs[0])
    if isinstance(op, Held | Sum):
        return inputs[0]
    name = type(op.scalar_op).__name__ if isinstance(op, Elemwise) else None
    known = [x if isinstance(x, float) else None for x in inputs]
    if name and None not in known:
        with np.errstate(all="ignore"):
            return float(op.scalar_op.impl(*map(np.float64, known)))
    if name == "Switch" and known[0] is not None:
        return inputs[1 if known[0] else 2]
    if name == "Switch" and known[1] is not None and known[1] == known[2]:
        return known[1]
    if (name == "Mul" and 0 in known) or (name == "TrueDiv" and known[0] == 0):
        return 0.0
    if name in _RELATIONS:
        return lanes.compare(_RELATIONS[name], *inputs)
    if name in _INTRINSICS:
        return lanes.intrinsic(_INTRINSICS[name], *inputs)
    if name in _RULES:
        return _RULES[name](lanes, *inputs)
    raise NotImplementedError(f"a family's formula uses {op}, which has no rule in {__name__}")


def is_guard(node: Apply, inputs: Sequence[Value]) -> bool:
    """Return whether the node compares a value with a bound that only extreme inputs pass."""
    if not isinstance(node.op, Elemwise) or not isinstance(bound := inputs[-1], float):
        return False
    relation = _RELATIONS.get(type(node.op.scalar_op).__name__)
    if relation == "<":
        return bool(bound <= -SATURATION or 0 < bound < np.exp(-SATURATION))
    return relation == ">" and bool(bound >= SATURATION)


def _clenshaw(lanes: Lanes, coefficients: Sequence[float], x: Value) -> Value:
    t = lanes.fma(x, 2.0, -1.0)
    twice = lanes.mul(t, 2.0)
    current = previous = lanes.vector(0.0)
    for coefficient in coefficients[:0:-1]:
        current, previous = lanes.fma(twice, current, lanes.sub(coefficient, previous)), current
    return lanes.fma(t, current, lanes.sub(coefficients[0], previous))
