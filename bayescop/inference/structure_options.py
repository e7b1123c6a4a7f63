"""The options of a vine fit that name a structure, or a way to select one."""

from typing import Any

from bayescop.errors import InputError
from bayescop.inference.edge_base import edge_options, make_menu
from bayescop.inference.margins import Margins
from bayescop.structures.selection import METHODS, WEIGHTS, select
from bayescop.vines.structure import VineStructure

SAMPLED = ("joint", "sequential")


def selected(margins: Margins, families: Any, method: Any, weight: Any) -> VineStructure:
    """Select under the default priors."""
    for name, value, allowed in ("method", method, METHODS), ("weight", weight, WEIGHTS):
        if not isinstance(value, str) or value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    if (d := margins.values.shape[1]) == 2:
        return VineStructure.dvine([0, 1])
    menu = make_menu(*edge_options(families, None, d - 1))
    return select(margins.logits, menu, method, weight)


def checked_structure(option: str, value: Any, margins: Margins, families: Any) -> VineStructure:
    """Return the structure that is given, or that a method or a top-down weight selects."""
    if isinstance(value, str):
        if value not in (*METHODS, *WEIGHTS):
            known = ", ".join([*SAMPLED * (option == "structure"), *METHODS, *WEIGHTS])
            raise InputError(f"{option} must be a vine or one of {known}, not {value!r}")
        choice = (value, "tau") if value in METHODS else ("top_down", value)
        return selected(margins, families, *choice)
    if not isinstance(value, VineStructure):
        try:
            value = VineStructure.from_matrix(getattr(value, "matrix", value))
        except ValueError as error:
            raise InputError(
                f"{option} must be a VineStructure or a vine matrix: {error}"
            ) from None
    if value.d != (d := margins.values.shape[1]):
        raise InputError(f"{option} has {value.d} variables, but the data have {d} columns")
    if not value.edges:
        raise InputError(f"{option} is truncated at level 0, which leaves nothing to fit")
    return value
