"""Compilation with Numba, cached on disk under keys that change with the source behind it."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_FOUNDATIONS = ("special", "families", "kernels")
"""Compiled code calls only into these packages, its own, and those that it `_BUILDS_ON`."""
_BUILDS_ON = {
    "structures": ("vines",),
    "boxes": ("vines",),
    "shocks": ("archimedean",),
    "structured": ("boxes", "structures", "vines"),
}
_IEEE = {"error_model": "numpy", "fastmath": False}


@cache
def _source_digest(package: str) -> bytes:
    digest = hashlib.sha256()
    for folder in sorted({package, *_FOUNDATIONS, *_BUILDS_ON.get(package, ())}):
        for path in sorted((Path(__file__).parent / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def fingerprint(module: str, *parts: str) -> str:
    """Return a key for `parts` and the current source behind this module's compiled code."""
    return hashlib.sha256(_source_digest(module.split(".")[1]) + repr(parts).encode()).hexdigest()


def versioned(function: Callable) -> Callable:
    """Put the fingerprint into the name under which Numba caches a function.

    Numba watches only the function's own file. Without this, an upgrade that changed a callee or
    a memory layout elsewhere would load stale machine code.
    """
    function.__qualname__ += f"_{fingerprint(function.__module__)[:12]}"
    return function


def compiled(function: Callable) -> Any:
    """Compile on first use, with IEEE arithmetic and without the GIL."""
    return numba.njit(cache=True, nogil=True, _nrt=True, **_IEEE)(versioned(function))


def compiled_inner(function: Callable) -> Any:
    """Compile an inner loop. It cannot allocate, so its array views need no reference counts."""
    return numba.njit(cache=True, _nrt=False, **_IEEE)(versioned(function))


def compiled_sums(function: Callable) -> Any:
    """Like `compiled_inner`, but free to reorder arithmetic so that sums vectorise."""
    options = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    return numba.njit(cache=True, _nrt=False, **options)(versioned(function))
