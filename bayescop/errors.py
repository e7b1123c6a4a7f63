"""The errors and warnings that a program may want to catch."""

import sys
import warnings
from collections.abc import Collection
from numbers import Integral
from types import FrameType
from typing import Any

import numpy as np

_MOST_NAMED = 6
_OURS = ("bayescop", "contextlib")


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the place."""


class NotForThisFit(InputError, AttributeError):
    """A fit of this kind has no such member, so that ``hasattr`` is false for a property."""


class UndefinedModel(InputError):
    """A saved fit needs a user's class, which is absent or is not the one that was fitted."""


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


def check_probability(name: str, value: Any) -> None:
    values = np.asarray(value)
    if values.dtype.kind != "f" or not values.size or not np.all((values > 0) & (values < 1)):
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")


def check_choice(name: str, value: object, allowed: Collection) -> None:
    if not np.isscalar(value) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}, not {value!r}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code, however deep in this package the cause is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
