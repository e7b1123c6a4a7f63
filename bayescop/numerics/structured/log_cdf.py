"""The log of a pair copula's cdf on a block of rows, with its partials.

An unrotated family with a closed form has a kernel, generated from that formula. Any other pair is
integrated row by row. Both write the value, and then the partials in the order of `layout`.
"""

import ctypes
from functools import cache, partial

import llvmlite.binding as llvm
import numpy as np
import pytensor.tensor as pt
from numba import types

from bayescop.compat import disconnected_grad
from bayescop.jit import compiled, fingerprint
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.boxes.recursion import log_box
from bayescop.numerics.families.base import Family
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import FAMILIES, columns
from bayescop.numerics.kernels import layout, library
from bayescop.numerics.kernels.calls import call_at, padded
from bayescop.numerics.kernels.graphs import KernelGraph
from bayescop.numerics.special.logs import TINY, Tensor, at_least
from bayescop.numerics.vines.edges import ONE_EDGE

ROWS = 1 + layout.PARTIALS
_SYMBOL = "bayescop_log_cdf_address"


def _graph(family: Family, kind: int) -> KernelGraph | None:
    """Bit 0 of `wanted` asks for the value, and bit 1 for the partials."""
    if kind != layout.VALUE or family.cdf is None:
        return None
    x, y, rotation, *row = inputs = [pt.dscalar() for _ in range(2 + layout.ROW)]
    used, (correction, *slopes) = columns(family) or [0], row[layout.COLUMNS :]

    def tangent(*solved: Tensor) -> Tensor:
        moves = (slopes[c] * (p - disconnected_grad(p)) for c, p in zip(used, solved, strict=True))
        return sum(moves, correction)

    pair = Pair.from_row(family, rotation, *(row[c] for c in used), correction=tangent)
    value = pt.log(at_least(family.cdf(x, y, *pair.params), TINY))
    wrt = {1: x, 2: y} | {3 + c: row[c] for c in columns(family)}
    partials = pt.grad(value, list(wrt.values()), disconnected_inputs="ignore")
    groups = [{0: value}, dict(zip(wrt, partials, strict=True))]
    return KernelGraph(inputs[:2], inputs[2:], groups, hopeful=True)


@cache
def _load(index: int) -> list[int]:
    """Return the addresses of `prepare` and `run`."""
    family = FAMILIES[index]
    # The library's key for its files does not cover this package's source.
    name = f"{family.name}_cdf_{fingerprint(__name__)[:12]}"
    return library.linked(library.Unit(name, partial(_graph, family)))[2 * layout.VALUE :]


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))
def _write_addresses(index: int, out: ctypes.Array) -> None:
    out[0], out[1] = _load(index)[:2]


llvm.add_symbol(_SYMBOL, ctypes.cast(_write_addresses, ctypes.c_void_p).value)
_look_up = types.ExternalFunction(_SYMBOL, types.void(types.int64, types.int64))
_CLOSED = np.array([family.cdf is not None for family in FAMILIES])


@compiled
def new_directory() -> np.ndarray:
    """Return a table for the addresses of each family's kernel, which `prepare` fills."""
    return np.zeros((_CLOSED.size, 2), dtype=np.int64)


@compiled
def prepare(code: int, prepared: np.ndarray, constants: np.ndarray, directory: np.ndarray) -> None:
    """Fill `constants` for an edge, from those that `calls.prepare` has `prepared` for it."""
    if code % 4 or not _CLOSED[code // 4]:
        return
    addresses = directory[code // 4]
    if not addresses[0]:
        _look_up(code // 4, np.int64(addresses.ctypes.data))
    if not addresses[0]:
        raise RuntimeError("the kernel of a family's cdf could not be loaded")
    row = prepared[layout.CONSTANTS - layout.ROW :]
    call_at(addresses[0], (row.ctypes.data, constants.ctypes.data))


@compiled
def _integrate(
    code: int, params: np.ndarray, x: np.ndarray, y: np.ndarray, out: np.ndarray
) -> None:
    upper, row = np.empty((x.size, 2)), params.copy().reshape(1, 1, params.size)
    for i in range(x.size):
        upper[i, 0], upper[i, 1] = x[i], y[i]
    lower, codes = np.full(upper.shape, -OPEN), np.full((1, 1), code)
    mean, _, by_upper, by_params = log_box(lower, upper, row, ONE_EDGE.copy(), codes)
    out[:] = 0.0
    for i in range(x.size):
        out[0, i] = mean[i]
        for side in range(2):
            log_width = -np.logaddexp(0.0, -upper[i, side])
            out[0, i] += log_width
            out[1 + side, i] = by_upper[i, side] - np.expm1(log_width)
        for column in range(layout.COLUMNS):
            out[3 + column, i] = by_params[i, 0, column]


@compiled
def run(
    code: int,
    params: np.ndarray,
    constants: np.ndarray,
    directory: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
    partials: bool,
) -> None:
    """Write `ROWS` rows of `out`. All three arrays lie in rows of a `padded` width."""
    if code % 4 or not _CLOSED[code // 4]:
        _integrate(code, params, x, y, out)
    else:
        arrays = constants.ctypes.data, x.ctypes.data, y.ctypes.data, out.ctypes.data
        call_at(directory[code // 4, 1], (*arrays, out.shape[1], padded(x.size), 1 + 2 * partials))
