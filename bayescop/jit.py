"""Compilation with Numba, cached on disk under keys that change with the source behind it."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_COMPILED_PACKAGES = ("special", "families", "kernels", "vines")


@cache
def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for package in _COMPILED_PACKAGES:
        for path in sorted((Path(__file__).parent / package).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def fingerprint(*parts: str) -> str:
    """Return a key for `parts` and the current source of every formula and kernel."""
    return hashlib.sha256(_source_digest() + repr(parts).encode()).hexdigest()


def versioned(function: Callable) -> Callable:
    """Put the fingerprint into the name under which Numba caches a function.

    Numba watches only the function's own file. Without this, an upgrade that changed a callee or
    a memory layout elsewhere would load stale machine code.
    """
    function.__qualname__ += f"_{fingerprint()[:12]}"
    return function


def compiled(function: Callable) -> Any:
    """Compile on first use, with IEEE arithmetic and without the GIL."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(versioned(function))


def compiled_inner(function: Callable) -> Any:
    """Compile an inner loop. It cannot allocate, so its array views need no reference counts."""
    return numba.njit(cache=True, error_model="numpy", _nrt=False)(versioned(function))


def compiled_sums(function: Callable) -> Any:
    """Like `compiled_inner`, but free to reorder arithmetic so that sums vectorise."""
    options = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    return numba.njit(cache=True, _nrt=False, **options)(versioned(function))
