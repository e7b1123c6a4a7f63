"""Call kernels from Numba code by family code.

Callers look addresses up in a directory that they reach by its symbol. So they can be cached on
disk, and they do not change with the families. `library` must have loaded the kernels.
"""

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayescop.jit import compiled, compiled_inner
from bayescop.kernels import layout

_WIDTH = 2 * layout.KINDS + 1
_SYMBOL = "bayescop_kernel_directory"

DIRECTORY = np.zeros((layout.CODES // 4, _WIDTH), dtype=np.int64)
"""Per family: the addresses of `prepare` and `run` for each kind, then its columns as bits."""
llvm.add_symbol(_SYMBOL, DIRECTORY.ctypes.data)


@intrinsic
def _look_up(typing_context, index):  # type: ignore[no-untyped-def]
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        module = builder.module
        directory = module.globals.get(_SYMBOL) or ir.GlobalVariable(
            module, ir.IntType(64), _SYMBOL
        )
        return builder.load(builder.gep(directory, arguments))

    return types.int64(types.int64), generate


@intrinsic
def _call(typing_context, address, arguments):  # type: ignore[no-untyped-def]
    """Call a C function that returns nothing, with a tuple of addresses and integers."""

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        unpacked = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


@compiled
def has_kernel(code: int, kind: int) -> bool:
    return _look_up(code // 4 * _WIDTH + 2 * kind) != 0


@compiled
def reads(code: int, column: int) -> bool:
    """Return whether the family reads this column of the parameters."""
    return _look_up(code // 4 * _WIDTH + _WIDTH - 1) >> column & 1 == 1


@compiled
def prepare(code: int, kind: int, params: np.ndarray, constants: np.ndarray) -> None:
    """Fill `constants`, of length `layout.CONSTANTS`, for one edge."""
    if not (0 <= code < layout.CODES and has_kernel(code, kind)):
        raise ValueError("no kernel is loaded for this family code")
    row = constants[layout.CONSTANTS - 1 - params.size :]
    row[0] = 90.0 * (code % 4)
    for column in range(params.size):
        row[1 + column] = params[column]
    _call(_look_up(code // 4 * _WIDTH + 2 * kind), (row.ctypes.data, constants.ctypes.data))


@compiled_inner
def run(
    code: int,
    kind: int,
    constants: np.ndarray,
    rows: np.ndarray,
    x: int,
    y: int,
    out: int,
    count: int,
    wanted: int,
) -> None:
    """Read rows `x` and `y` of the C-ordered matrix `rows`, and write from row `out` on."""
    start, stride = np.int64(rows.ctypes.data), rows.shape[1]
    x, y, out = start + 8 * stride * x, start + 8 * stride * y, start + 8 * stride * out
    arguments = (constants.ctypes.data, x, y, out, stride, count, wanted)
    _call(_look_up(code // 4 * _WIDTH + 2 * kind + 1), arguments)


@compiled
def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // layout.LANES) * layout.LANES


@compiled
def new_rows(rows: int, width: int) -> np.ndarray:
    """Return an uninitialised matrix whose rows, of `padded` width, start on cache lines."""
    memory = np.empty(rows * width + 8)
    skip = -(np.int64(memory.ctypes.data) // 8) % 8
    return memory[skip : skip + rows * width].reshape(rows, width)
