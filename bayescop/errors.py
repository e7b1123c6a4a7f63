"""The errors and warnings that a program may want to catch."""

from collections.abc import Collection
from numbers import Integral

_MOST_NAMED = 6


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the place."""


class NotForThisFit(InputError, AttributeError):
    """A fit of this kind has no such member, so that ``hasattr`` is false for a property."""


class ConvergenceWarning(UserWarning):
    """The sampler's diagnostics say that a fit should not be trusted yet."""


class DataWarning(UserWarning):
    """Something was assumed about the data, left out of them, or looks like a mistake."""


class GridWarning(UserWarning):
    """A process's grid is too coarse for its parameters, or a series leaves it."""


def listed(names: Collection) -> str:
    """Return the first few names for a message."""
    shown = ", ".join(repr(str(name)) for name in list(names)[:_MOST_NAMED])
    return shown if len(names) <= _MOST_NAMED else f"{shown} and {len(names) - _MOST_NAMED} more"


def check_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
