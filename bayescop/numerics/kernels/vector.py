"""A Numba type for `LANES` doubles in registers, so that code for one row runs on many.

Vectors support ``+ - * /`` with each other and with numbers. `load` and `store` see a C-ordered
array as a sequence of vectors, whatever its shape, and do not check bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bayescop.numerics.kernels.lanes import DOUBLE, INT32, INT64, Lanes, Value
from bayescop.numerics.kernels.layout import LANES

Vector = Any


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("bayescop.Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(DOUBLE, LANES))


def _typed(emit: Callable[..., Value], result: Any, *arguments: Any) -> tuple:
    """Return an intrinsic's signature and code. `emit` gets vectors, and arrays as pointers."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Value:
        lanes = Lanes(builder, LANES)

        def unpack(kind: Any, value: Value) -> Value:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return lanes.splat(value) if kind == types.float64 else value

        emitted = emit(lanes, *map(unpack, signature.args, values))
        return context.get_dummy_value() if result == types.void else emitted

    return result(*arguments), generate


def _operand(kind: Any) -> Any:
    return kind if kind == _VECTOR else types.float64


def _unary(emit: Callable[..., Value], result: Any = _VECTOR) -> Any:
    return intrinsic(lambda context, x: _typed(emit, result, _operand(x)))


def _binary(emit: Callable[..., Value]) -> Any:
    return intrinsic(lambda context, a, b: _typed(emit, _VECTOR, _operand(a), _operand(b)))


def _overload(emit: Callable[..., Value], *operators: Callable) -> None:
    function = _binary(emit)
    for symbol in operators:
        overload(symbol, inline="always")(
            lambda a, b: (lambda a, b: function(a, b)) if _VECTOR in (a, b) else None
        )


_overload(Lanes.add, operator.add, operator.iadd)
_overload(Lanes.sub, operator.sub, operator.isub)
_overload(Lanes.mul, operator.mul, operator.imul)
_overload(Lanes.div, operator.truediv)

splat = _unary(lambda lanes, x: x)
exp, log = _unary(Lanes.exp), _unary(Lanes.log)
softplus, sigmoid = _unary(Lanes.softplus), _unary(Lanes.sigmoid)
sqrt = _unary(lambda lanes, x: lanes.intrinsic("sqrt", x))
floor = _unary(lambda lanes, x: lanes.intrinsic("floor", x))
# Both return their second argument where the first is NaN.
maximum = _binary(lambda lanes, a, b: lanes.select(lanes.compare(">", a, b), a, b))
minimum = _binary(lambda lanes, a, b: lanes.select(lanes.compare("<", a, b), a, b))


def _offset(lanes: Lanes, k: Value) -> Value:
    return lanes.builder.mul(k, INT64(LANES))


@intrinsic
def load(context, array, k):  # type: ignore[no-untyped-def]
    """Return the array's vector number `k`."""
    return _typed(lambda ls, data, k: ls.load(data, _offset(ls, k)), _VECTOR, array, types.int64)


@intrinsic
def store(context, array, k, x):  # type: ignore[no-untyped-def]
    """Set the array's vector number `k` to a vector or a number."""

    def emit(lanes: Lanes, data: Value, k: Value, x: Value) -> None:
        lanes.store(x, data, _offset(lanes, k))

    return _typed(emit, types.void, array, types.int64, _operand(x))


@intrinsic
def gather(context, array, positions, shift):  # type: ignore[no-untyped-def]
    """Return the array's entries at `positions` + `shift`; the positions are whole numbers."""

    def emit(lanes: Lanes, data: Value, positions: Value, shift: Value) -> Value:
        builder, result = lanes.builder, lanes.vector(0.0)
        indices = builder.fptosi(positions, ir.VectorType(INT32, LANES))
        data = builder.gep(data, [shift])
        for lane in map(INT32, range(LANES)):
            entry = builder.load(builder.gep(data, [builder.extract_element(indices, lane)]))
            result = builder.insert_element(result, entry, lane)
        return result

    return _typed(emit, _VECTOR, array, _VECTOR, types.int64)
