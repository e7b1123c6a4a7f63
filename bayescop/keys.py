"""Keys for kept results. Two calls share one only if nothing that they depend on differs."""

import dis
import hashlib
import inspect
import sys
import sysconfig
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import joblib
import pandas as pd
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.type import RandomType

_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parent),
)
"""Code in these folders is known by its name and its package's version."""


def number_of(label: str) -> int:
    """Return a number that seeds this label's own random stream, in every version."""
    return int(hashlib.sha256(hashlib.sha256(repr(label).encode()).digest()).hexdigest()[:32], 16)


def key_of(*parts: Any) -> str:
    """Return a hash that sees the parts' types and order, and the version of the package."""
    described = _Description().of(parts)
    return joblib.hash([metadata.version("bayescop"), _source_digest(), described], "sha1")


@cache
def _source_digest() -> str:
    """A checkout changes without a new version."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _names_read(code: CodeType) -> Iterator[str]:
    """Yield the outer variables that the code reads. A log that it only appends to is none."""
    for step, following in pairwise(dis.get_instructions(code)):
        loads = step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
        if loads and following.argval != "append":
            yield step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_read(inner)


def _version(module: str | None) -> str:
    return str(getattr(sys.modules.get(str(module).partition(".")[0]), "__version__", ""))


def _own_source(module: ModuleType) -> bytes:
    """Return that of a module which is not installed, and so may change at any time."""
    file = getattr(module, "__file__", None) or ""
    return (
        Path(file).read_bytes() if Path(file).is_file() and not file.startswith(_INSTALLED) else b""
    )


def _users_methods(kind: type) -> list[FunctionType] | None:
    """Return the methods of a class that is not installed, and so may change at any time."""
    file = getattr(module := sys.modules.get(kind.__module__), "__file__", None)
    scripted = module is None or kind.__module__ == "__main__"
    if not scripted and (file is None or file.startswith(_INSTALLED)):
        return None
    members = (inspect.getattr_static(kind, name, None) for name in dir(kind))
    return [own for own in members if isinstance(own, FunctionType)]


class _Description:
    """Turn a value into lists and arrays. joblib alone sorts a dict, and names a function."""

    def __init__(self) -> None:
        self._open: list[int] = []

    def of(self, value: Any) -> Any:
        if id(value) in self._open:
            return ["enclosing", self._open.index(id(value))]
        self._open.append(id(value))
        try:
            return [type(value).__name__, self._content(value)]
        finally:
            self._open.pop()

    def _content(self, value: Any) -> Any:
        if value is None or isinstance(value, str | bytes | int | float):
            return value
        if isinstance(value, Mapping):
            return [[self.of(name), self.of(own)] for name, own in value.items()]
        if isinstance(value, list | tuple):
            return list(map(self.of, value))
        if isinstance(value, set | frozenset):
            return sorted(joblib.hash(self.of(own)) for own in value)
        if isinstance(value, pd.DataFrame):
            return self.of([value.index, [own.array for _, own in value.items()], value.columns])
        if isinstance(value, pd.Series):
            return self.of([value.index, value.array, value.name])
        if isinstance(value, pd.Index):
            return self.of([list(value.names), value.to_flat_index().array])
        if isinstance(value, pd.Categorical):
            return self.of([value.categories, value.ordered, value.codes])
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return self.of([str(value.dtype), value.to_numpy()])
        if isinstance(value, Variable):
            return self._graph(value)
        if is_dataclass(value) and not isinstance(value, type):
            values = {own.name: getattr(value, own.name) for own in fields(value)}
            return self.of([values, _users_methods(type(value))])
        if isinstance(value, partial):
            return self.of([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return self.of([value.__func__, value.__self__])
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self.of([value.co_code, value.co_consts, value.co_names, value.co_varnames])
        if isinstance(value, ModuleType):
            return [value.__name__, _version(value.__name__), _own_source(value)]
        return self._object(value)

    def _graph(self, value: Variable) -> Any:
        if isinstance(value.type, RandomType):
            return None
        if value.owner is not None:
            return self.of([str(value.owner.op), value.index, value.owner.inputs])
        if isinstance(value, Constant):
            return self.of(value.data)
        return self.of(value.get_value() if hasattr(value, "get_value") else value.name)

    def _function(self, function: FunctionType) -> Any:
        """A user's function is its code, and all that the code reads from outside."""
        code, scope = function.__code__, function.__globals__
        if code.co_filename.startswith(_INSTALLED) and not function.__closure__:
            return [function.__module__, function.__qualname__, _version(function.__module__)]
        visible = {} if code.co_filename.startswith(_INSTALLED) else dict(scope)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            # A variable that has no value yet has an empty cell.
            with suppress(ValueError):
                visible[name] = cell.cell_contents
        outside = {name: visible[name] for name in _names_read(code) if name in visible}
        return self.of([code, function.__defaults__, function.__kwdefaults__, outside])

    def _object(self, value: Any) -> Any:
        """An object of the user's own class includes its methods."""
        kind = value if isinstance(value, type) else type(value)
        if (methods := _users_methods(kind)) is not None:
            if value is kind:
                return self.of([kind.__qualname__, methods])
            if hasattr(value, "__dict__"):
                return self.of([kind.__qualname__, methods, vars(value)])
        for digest in (joblib.hash, cloudpickle.dumps):
            try:
                return digest(value)
            except Exception:
                continue
        warnings.warn(
            f"The call depends on a {kind.__name__}, which cannot be compared with that of an "
            "earlier call. So the folder's results are not reused.",
            stacklevel=2,
        )
        return uuid.uuid4().hex
