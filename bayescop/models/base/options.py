"""Options as the fields of a frozen class, and the registry of those classes by name."""

from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from bayescop.errors import InputError
from bayescop.numerics.families import registry

MODELS: dict[str, type["Named"]] = {}
"""Every kind of copula model, of dynamics and of margins, by its name."""

_Kind = TypeVar("_Kind", bound=type)


class Option(NamedTuple):
    """What `option` records beside the default."""

    help: str = ""
    parse: Callable[[str], Any] | None = None
    several: bool = False
    keyword: str | None = None
    elsewhere: str | None = None


def option(
    default: Any,
    help: str,
    *,
    parse: Callable[[str], Any] | None = None,
    several: bool = False,
    keyword: str | None = None,
    elsewhere: str | None = None,
) -> Any:
    """Return the field of a model's option, with its text for the manual and the command line.

    Parameters
    ----------
    default : object
    help : str
        One line about it.
    parse : callable, optional
        Reads it from the text of a flag. Numbers, text and booleans need none.
    several : bool
        Whether its flag takes several words.
    keyword : str, optional
        Its name in ``bc.fit`` and on the command line, if that is not the field's.
    elsewhere : str, optional
        The error for this keyword where no part of the model takes it, with ``{}`` for its name.
    """
    own = Option(help, parse, several, keyword, elsewhere)
    return field(default=default, metadata={"option": own})


def about(own: Field) -> Option:
    return own.metadata.get("option", Option())


def explanation(own: Field) -> str:
    """Return an option's help, with its default if that says anything."""
    if own.default in (None, False, MISSING):
        return about(own).help
    default = ",".join(map(str, own.default)) if isinstance(own.default, tuple) else own.default
    return f"{about(own).help} (default: {default})"


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "bayescop"


def _names_a_family(name: str) -> bool:
    try:
        registry.encode(name)
    except InputError:
        return False
    return True


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, tuple):
        return isinstance(value, tuple) and value == default
    return value is default or (np.isscalar(value) and value == default)


@dataclass(frozen=True, kw_only=True)
class Named:
    """A subclass with ``name=`` enters `MODELS`. A user's class may be defined again."""

    name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is None:
            return
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of {cls.__name__} must be some text, not {name!r}")
        taken = name in MODELS and is_built_in(MODELS[name])
        if not is_built_in(cls) and (taken or _names_a_family(name)):
            raise InputError(f"bayescop has a model named {name!r}; give {cls.__name__} another")
        cls.name, MODELS[name] = name, cls

    @classmethod
    def keywords(cls) -> dict[str, Field]:
        """Return the options by their keywords. A field without a default is none."""
        optional = (own for own in fields(cls) if own.default is not MISSING)
        return {about(own).keyword or own.name: own for own in optional}

    @property
    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults, or have none."""
        defaults = {
            own.name: own.default if own.default_factory is MISSING else own.default_factory()
            for own in fields(self)
        }
        values = {name: getattr(self, name) for name in defaults}
        return {name: x for name, x in values.items() if not _is_default(x, defaults[name])}


def kinds_of(base: _Kind) -> dict[str, _Kind]:
    """Return the entries of `MODELS` that are subclasses of `base`."""
    return {name: kind for name, kind in MODELS.items() if issubclass(kind, base)}  # type: ignore[misc]
