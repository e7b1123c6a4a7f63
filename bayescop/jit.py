"""Compilation with Numba, cached on disk under keys that change with the source behind it."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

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


@cache
def processor() -> tuple[str, str]:
    """Return its name and its features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def fingerprint(module: str, *parts: str) -> str:
    """Return a key for `parts`, this processor, and the source behind the module's code."""
    own = repr((*parts, *processor())).encode()
    return hashlib.sha256(_source_digest(module.split(".")[1]) + own).hexdigest()


def _versioned(function: Callable) -> Callable:
    """Put the fingerprint into the name under which Numba caches a function.

    Numba watches only the function's own file. Without this, an upgrade that changed a callee or
    a memory layout elsewhere would load stale machine code. And two kinds of processor that share
    a cache would race for one file.
    """
    function.__qualname__ += f"_{fingerprint(function.__module__)[:12]}"
    return function


class _OptionalCache(FunctionCache):
    """A cache that is damaged or full costs compile time and nothing else."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            # Unpickling a damaged file can raise nearly anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def _cached(dispatcher: Any, function: Callable) -> Any:
    """Keep the `function`'s machine code on disk, if Numba finds a folder that it can write to."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def _compiler(function: Callable, **options: Any) -> Any:
    return _cached(numba.njit(**options)(_versioned(function)), function)


def compiled(function: Callable) -> Any:
    """Compile on first use, with IEEE arithmetic and without the GIL."""
    return _compiler(function, nogil=True, _nrt=True, **_IEEE)


def compiled_inner(function: Callable) -> Any:
    """Compile an inner loop. It cannot allocate, so its array views need no reference counts."""
    return _compiler(function, _nrt=False, **_IEEE)


def compiled_sums(function: Callable) -> Any:
    """Like `compiled_inner`, but free to reorder arithmetic so that sums vectorise."""
    fastmath = {"reassoc", "contract", "nsz"}
    return _compiler(function, _nrt=False, error_model="numpy", fastmath=fastmath)


def callable_from_c(function: Callable, arguments: tuple) -> Any:
    """Compile a function that returns nothing, for these Numba types."""
    callback = CFunc(_versioned(function), (arguments, numba.void), {}, {})
    _cached(callback, function).compile()
    return callback
