"""Compile each family's kernels for this processor, keep them on disk, and load them."""

import contextlib
import ctypes
import hashlib
import logging
import threading
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import pytensor
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from bayescop import progress
from bayescop.atomic import replacing
from bayescop.jit import fingerprint, processor
from bayescop.numerics.families.registry import FAMILIES, FLEXIBLE, GENERATORS, columns
from bayescop.numerics.kernels import flexible, layout, student
from bayescop.numerics.kernels.codegen import KernelWriter
from bayescop.numerics.kernels.graphs import (
    KernelGraph,
    conditional_graph,
    generator_graph,
    kernel_graph,
)

_log = logging.getLogger("bayescop")
_DIGEST_SIZE = hashlib.sha256().digest_size

LOADER, COLUMNS, WIDTH = range(2 * layout.KINDS, 2 * layout.KINDS + 3)
DIRECTORY = np.zeros((layout.CODES // 4, WIDTH), dtype=np.int64)
"""Per family: the addresses of `prepare` and `run` for each kind, that of a function that loads
them or 0 once it has, and the family's columns as bits."""
SYMBOL = "bayescop_kernel_directory"
llvm.add_symbol(SYMBOL, DIRECTORY.ctypes.data)


class Unit(NamedTuple):
    """Kernels that are compiled together: a graph, or None, for each kind."""

    name: str
    graph: Callable[[int], KernelGraph | None]


UNITS = (
    *(Unit(f.name, partial(kernel_graph, f)) for f in FAMILIES),
    Unit("flexible", lambda kind: None),
    *(Unit(f"{g.family.name}_generator", partial(generator_graph, g)) for g in GENERATORS),
    *(Unit(f"{f.name}_conditional", partial(conditional_graph, f)) for f in FAMILIES),
)
"""In the order of their codes in `layout`. The flexible copula has no graphs, but Numba's code."""


def _target_machine() -> llvm.TargetMachine:
    cpu, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=cpu, features=features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _symbol(unit: Unit, kind: int) -> str:
    return f"bayescop_{unit.name}_{kind}"


def _compile(unit: Unit) -> bytes:
    _log.info("Compiling the %s kernels, once for this machine", unit.name)
    progress.compiling()
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    for kind in range(layout.KINDS):
        if graph := unit.graph(kind):
            KernelWriter(graph).write(module, _symbol(unit, kind))
    machine = _target_machine()
    parsed = llvm.parse_assembly(str(module))
    parsed.data_layout = str(machine.target_data)
    parsed.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    # The scheduler would untangle the interleaved registers of `layout.LANES`, and stall on them.
    with global_compiler_lock:
        llvm.set_option("bayescop", "-enable-misched=false")
        try:
            return machine.emit_object(parsed)
        finally:
            llvm.set_option("bayescop", "-enable-misched=true")


def object_code(unit: Unit, folder: Path) -> bytes:
    """Return the unit's machine code from `folder`, compiling it if it is absent or damaged."""
    key = fingerprint(__name__, llvmlite.__version__, llvm.get_process_triple())
    path = folder / f"{unit.name}-{key[:24]}.bin"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return stored[_DIGEST_SIZE:]
    code = _compile(unit)
    # A read-only cache costs compile time and nothing else.
    with contextlib.suppress(OSError), replacing(path) as temporary:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
    return code


_engines: list[llvm.ExecutionEngine] = []
"""They own the machine code. Two threads may link one unit, and each may then run its own copy."""


def linked(unit: Unit) -> list[int]:
    """Return by kind the addresses of a unit's `prepare` and `run`, which stay valid."""
    with global_compiler_lock:
        student.link()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        code = object_code(unit, Path(pytensor.config.base_compiledir) / "bayescop")
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        symbols = (
            f"{_symbol(unit, k)}_{x}" for k in range(layout.KINDS) for x in ("prepare", "run")
        )
        return list(map(engine.get_function_address, symbols))


@cache
def _load(index: int) -> None:
    """Fill one entry of the directory through which Numba code calls."""
    with global_compiler_lock:
        if index == FLEXIBLE // 4:
            DIRECTORY[index, :LOADER] = [function.address for function in flexible.functions()]
        else:
            DIRECTORY[index, :LOADER] = linked(UNITS[index])
        DIRECTORY[index, LOADER] = 0


def load(codes: Iterable[int]) -> None:
    """Load these families' kernels now, and not in each process that is forked later."""
    for code in codes:
        _load(int(code) // 4)


_failure = threading.local()


@ctypes.CFUNCTYPE(None, ctypes.c_int64)
def _load_on_demand(index: int) -> None:
    """An exception cannot pass through the calling machine code, so it waits for `NoKernel`."""
    try:
        _load(index)
    except BaseException as error:
        _failure.error = error


class NoKernel(ValueError):
    """Raised by compiled code. If loading had failed, as on Ctrl-C, that is raised in its place."""

    def __init__(self, message: str) -> None:
        if error := vars(_failure).pop("error", None):
            raise error
        super().__init__(message)


DIRECTORY[:, LOADER] = ctypes.cast(_load_on_demand, ctypes.c_void_p).value or 0
DIRECTORY[: len(FAMILIES), COLUMNS] = [sum(1 << c for c in columns(f)) for f in FAMILIES]
