"""Between a dataclass and the JSON data of a saved fit, by the types of its fields.

The names of saved fields are part of the file format. No class or module name is stored: a field
that may hold any of several classes stores the `kind` of its own.
"""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

UNSAVED = {"saved": "no"}
"""The metadata of a field that is needed only while sampling, or is a cache."""
WITHOUT_KIND = {"saved": "without its kind"}
INLINE = {"saved": "among its owner's fields"}

_KINDS: dict[str, type["Saved"]] = {}


class Saved:
    """A dataclass that a saved fit holds under the name `kind`."""

    kind: str

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls) and _KINDS.setdefault(cls.kind, cls) is not cls:
            raise TypeError(f"the kind {cls.kind!r} of {cls.__name__} is taken")

    @classmethod
    def migrated(cls, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the settings of any format version with the current meaning."""
        return settings


def described(model: Saved) -> dict[str, Any]:
    return {"kind": model.kind, "settings": _settings(model)}


def restored(description: Mapping[str, Any]) -> Any:
    """Invert `described`."""
    kind = _KINDS[description["kind"]]
    return _instance(kind, kind.migrated(description["settings"]))


@cache
def _saved_fields(owner: Any) -> list[tuple[Field, Any]]:
    types = get_type_hints(owner)
    return [(field, types[field.name]) for field in fields(owner) if field.metadata != UNSAVED]


def _settings(owner: Any) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for field, _ in _saved_fields(type(owner)):  # type: ignore[arg-type]
        value = getattr(owner, field.name)
        if field.metadata == INLINE:
            settings |= _settings(value)
        elif field.metadata == WITHOUT_KIND:
            settings[field.name] = _settings(value)
        else:
            settings[field.name] = encoded(value)
    return settings


def _instance(owner: Any, settings: Mapping[str, Any]) -> Any:
    """A field that the settings lack gets its default, and a setting without a field is refused."""
    values, left = {}, dict(settings)
    for field, hint in _saved_fields(owner):
        if field.metadata == INLINE:
            own = {inner.name: left.pop(inner.name) for inner in fields(hint)}
            values[field.name] = _instance(hint, own)
        elif field.name in left:
            decode = _instance if field.metadata == WITHOUT_KIND else _decoded
            values[field.name] = decode(hint, left.pop(field.name))
    if left:
        raise ValueError(f"unknown settings {', '.join(left)}")
    return owner(**values)


def encoded(value: Any) -> Any:
    """Return plain lists, dicts, text and numbers."""
    if isinstance(value, Saved):
        return described(value)
    if is_dataclass(value):
        return _settings(value)
    if isinstance(value, Mapping):
        return {key: encoded(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(own) for own in value]
    if value is None or isinstance(value, str):
        return value
    return np.asarray(value).tolist()


def _decoded(hint: Any, value: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if value is None:
        return None
    if origin is UnionType:
        return _decoded(next(own for own in arguments if own is not NoneType), value)
    if origin is dict:
        inner = arguments[1]
        return {key: own if inner is Any else _decoded(inner, own) for key, own in value.items()}
    if origin is tuple:
        hints = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return tuple(_decoded(*own) for own in zip(hints, value, strict=True))
    if np.ndarray in (hint, origin):
        return np.array(value)
    if issubclass(hint, Saved):
        return restored(value)
    if is_dataclass(hint):
        return _instance(hint, value)
    if issubclass(hint, tuple):
        return hint(*(_decoded(Any, own) for own in value))
    return _decoded(tuple[Any, ...], value) if isinstance(value, list) else value
