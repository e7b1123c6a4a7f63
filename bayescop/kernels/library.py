"""Compile each family's kernels for this processor, keep them on disk, and load them."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
import pytensor
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from bayescop.atomic import replacing
from bayescop.families.registry import FAMILIES, GENERATORS, PAIR_FAMILIES, columns
from bayescop.jit import fingerprint
from bayescop.kernels import layout, student
from bayescop.kernels.calls import DIRECTORY
from bayescop.kernels.codegen import KernelWriter
from bayescop.kernels.graphs import KernelGraph, conditional_graph, generator_graph, kernel_graph

_log = logging.getLogger("bayescop")
_DIGEST_SIZE = hashlib.sha256().digest_size


class Unit(NamedTuple):
    """Kernels that are compiled together: a graph, or None, for each kind."""

    name: str
    graph: Callable[[int], KernelGraph | None]


UNITS = (
    *(Unit(f.name, partial(kernel_graph, f)) for f in FAMILIES),
    *(Unit(f"{g.family.name}_generator", partial(generator_graph, g)) for g in GENERATORS),
    *(Unit(f"{f.name}_conditional", partial(conditional_graph, f)) for f in PAIR_FAMILIES),
)
"""In the order of their codes in `layout`."""


def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def _target_machine() -> llvm.TargetMachine:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=cpu, features=features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _symbol(unit: Unit, kind: int) -> str:
    return f"bayescop_{unit.name}_{kind}"


def _compile(unit: Unit) -> bytes:
    _log.info("Compiling the %s kernels, once for this machine", unit.name)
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
    return machine.emit_object(parsed)


def object_code(unit: Unit, folder: Path) -> bytes:
    """Return the unit's machine code from `folder`, compiling it if it is absent or damaged."""
    key = fingerprint(__name__, llvmlite.__version__, llvm.get_process_triple(), *_processor())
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


@cache
def _load(index: int) -> llvm.ExecutionEngine:
    """Fill one entry of the directory through which Numba code calls. The cache keeps it alive."""
    unit = UNITS[index]
    with global_compiler_lock:
        student.link()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        code = object_code(unit, Path(pytensor.config.base_compiledir) / "bayescop")
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        for kind in range(layout.KINDS):
            for k, part in enumerate(("prepare", "run")):
                symbol = f"{_symbol(unit, kind)}_{part}"
                DIRECTORY[index, 2 * kind + k] = engine.get_function_address(symbol)
    return engine


@cache
def load_kernels() -> None:
    """Load the kernels of a vine's edges."""
    for index, family in enumerate(FAMILIES):
        _load(index)
        DIRECTORY[index, -1] = sum(1 << column for column in columns(family))


@cache
def load_generators() -> None:
    """Load the kernels of the Archimedean generators."""
    for index in range(layout.GENERATOR_CODES // 4, layout.CONDITIONAL_CODES // 4):
        _load(index)


@cache
def load_conditionals() -> None:
    """Load every pair family's h-function in its own parameters."""
    for index in range(layout.CONDITIONAL_CODES // 4, len(UNITS)):
        _load(index)
