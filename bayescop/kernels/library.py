"""Compile each family's kernels for this processor, keep them on disk, and load them."""

import contextlib
import hashlib
import logging
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import pytensor
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from bayescop.atomic import replacing
from bayescop.families.base import Family
from bayescop.families.registry import FAMILIES, columns
from bayescop.jit import fingerprint
from bayescop.kernels import layout, student
from bayescop.kernels.calls import DIRECTORY
from bayescop.kernels.codegen import KernelWriter
from bayescop.kernels.graphs import kernel_graph

_log = logging.getLogger("bayescop")
_DIGEST_SIZE = hashlib.sha256().digest_size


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


def _symbol(family: Family, kind: int) -> str:
    return f"bayescop_{family.name}_{kind}"


def _compile(family: Family) -> bytes:
    _log.info("Compiling the %s kernels, once for this machine", family.name)
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    for kind in range(layout.KINDS):
        if graph := kernel_graph(family, kind):
            KernelWriter(graph).write(module, _symbol(family, kind))
    machine = _target_machine()
    parsed = llvm.parse_assembly(str(module))
    parsed.data_layout = str(machine.target_data)
    parsed.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    return machine.emit_object(parsed)


def object_code(family: Family, folder: Path) -> bytes:
    """Return the family's machine code from `folder`, compiling it if it is absent or damaged."""
    key = fingerprint(llvmlite.__version__, llvm.get_process_triple(), *_processor())
    path = folder / f"{family.name}-{key[:24]}.bin"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return stored[_DIGEST_SIZE:]
    code = _compile(family)
    # A read-only cache costs compile time and nothing else.
    with contextlib.suppress(OSError), replacing(path) as temporary:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
    return code


@cache
def load_kernels() -> llvm.ExecutionEngine:
    """Fill the directory through which Numba code calls kernels. The cache keeps them alive."""
    with global_compiler_lock:
        student.link()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        folder = Path(pytensor.config.base_compiledir) / "bayescop"
        for family in FAMILIES:
            engine.add_object_file(llvm.ObjectFileRef.from_data(object_code(family, folder)))
        engine.finalize_object()
        for entry, family in zip(DIRECTORY, FAMILIES, strict=True):
            entry[-1] = sum(1 << column for column in columns(family))
            for kind in range(layout.KINDS):
                for k, part in enumerate(("prepare", "run")):
                    entry[2 * kind + k] = engine.get_function_address(
                        f"{_symbol(family, kind)}_{part}"
                    )
    return engine
