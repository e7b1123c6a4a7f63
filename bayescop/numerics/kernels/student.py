"""Student t scores inside a kernel: the tables of `student_series`, or integrals beyond them."""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from bayescop.jit import callable_from_c
from bayescop.numerics.kernels.lanes import DOUBLE, INT32, INT64, Lanes, Value
from bayescop.numerics.special import student_series as series
from bayescop.numerics.special.student_integral import logit_of_score, score_of_logit

_SYMBOL = "bayescop_student_integral"
SLOTS = 3 * series.TERMS + 2
"""The doubles that `prepare` writes: three polynomials, the limit and the nu-derivative's scale."""


def _integral(direction: int, argument: float, nu: float, out: Any) -> None:
    if direction == series.TO_SCORE:
        out[0], out[1], out[2] = score_of_logit(argument, nu)
    else:
        out[0], out[1], out[2] = logit_of_score(argument, nu)


@cache
def link() -> Any:
    """Make the integrals callable from kernels. The cache keeps the compiled function alive."""
    arguments = numba.int64, numba.float64, numba.float64, numba.types.CPointer(numba.float64)
    function = callable_from_c(_integral, arguments)
    llvm.add_symbol(_SYMBOL, function.address)
    return function


def prepare(lanes: Lanes, direction: int, nu: Value, constants: Value, offset: int) -> None:
    """Emit the reduction of a table to polynomials for one nu. `lanes` has a width of one."""
    builder = lanes.builder
    inverse = lanes.div(1.0, lanes.add(nu, series.NU_OFFSET))
    shape = lanes.fma(inverse, series.SHAPE_SCALE, -1.0)
    orders = [lanes.vector(1.0), shape]
    while len(orders) < series.SHAPE_TERMS:
        orders.append(lanes.sub(lanes.mul(lanes.mul(shape, 2.0), orders[-1]), orders[-2]))

    wide = Lanes(builder, 3 * series.TERMS)
    total: Value = 0.0
    for order, row in zip(orders[::-1], series.table(direction)[::-1], strict=True):
        weight = wide.splat(builder.extract_element(order, INT32(0)))
        total = wide.fma(weight, ir.Constant(wide.type, row.ravel().tolist()), total)
    wide.store(total, constants, offset)
    tabulated = lanes.compare(">=", nu, series.MIN_NU)
    lanes.store(
        lanes.select(tabulated, series.LIMIT[direction], -1.0), constants, offset + SLOTS - 2
    )
    lanes.store(lanes.mul(inverse, inverse), constants, offset + SLOTS - 1)


def by_table(
    lanes: Lanes, direction: int, argument: Value, constants: Value, offset: int
) -> tuple[list[Value], Value]:
    """Emit the value and both derivatives, and a mask of the lanes that the table misses."""
    root = lanes.intrinsic("sqrt", lanes.fma(argument, argument, series.OFFSET[direction]))
    if direction == series.TO_SCORE:
        growth = bend = lanes.div(1.0, lanes.intrinsic("sqrt", root))
    else:
        growth, bend = root, lanes.div(1.0, root)
    radius = series.RADIUS[direction]
    position = lanes.fma(bend, 1 / radius, -series.CENTRE[direction] / radius)
    numbers = [lanes.broadcast(constants, offset + k) for k in range(SLOTS)]
    value, slope, nu_slope = (
        lanes.polynomial(position, numbers[part * series.TERMS : (part + 1) * series.TERMS])
        for part in range(3)
    )
    odd = lanes.mul(argument, growth)
    parts = [lanes.mul(odd, value), lanes.mul(growth, slope)]
    parts.append(lanes.mul(lanes.mul(odd, numbers[-1]), nu_slope))
    return parts, lanes.compare(">", lanes.intrinsic("fabs", argument), numbers[-2])


def by_integral(lanes: Lanes, direction: int, argument: Value, nu: Value) -> list[Value]:
    """Emit a call that gives the value and both derivatives anywhere, for a width of one."""
    builder = lanes.builder
    signature = ir.FunctionType(ir.VoidType(), [INT64, DOUBLE, DOUBLE, DOUBLE.as_pointer()])
    function = builder.module.globals.get(_SYMBOL) or ir.Function(
        builder.module, signature, _SYMBOL
    )
    out = builder.alloca(DOUBLE, size=3)
    scalars = [builder.extract_element(lanes.vector(x), INT32(0)) for x in (argument, nu)]
    builder.call(function, [INT64(direction), *scalars, out])
    return [lanes.load(out, part) for part in range(3)]
