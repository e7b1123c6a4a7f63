"""Timing and a description of the machine, for the benchmarks."""

import os
import platform
import time
from collections.abc import Callable
from importlib import metadata

import llvmlite.binding as llvm


def fastest(*functions: Callable[[], object], seconds: float = 3.0) -> list[float]:
    """Return each function's best time. They take turns, so that noise reaches all alike."""
    best = [float("inf")] * len(functions)
    for function in functions:
        function()
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        for k, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def machine() -> str:
    versions = ", ".join(f"{p} {metadata.version(p)}" for p in ("pymc", "pyvinecopulib"))
    vectors = [
        name for name in ("avx512f", "avx2", "neon") if llvm.get_host_cpu_features().get(name)
    ]
    processor = f"{os.cpu_count()} {platform.machine()} cores ({', '.join(vectors)})"
    return f"{processor}, Python {platform.python_version()}, {versions}"
