"""The options that name columns, and the small choices, of the structured copulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.numerics.families import registry

Edges = tuple[tuple[int, int], ...]


def one_family(families: Any) -> str:
    if np.size(families) != 1:
        raise InputError(f"families must name one family for this model, not {families!r}")
    return registry.label(registry.encode(np.ravel(families)[0]))


def position(argument: str, column: Any, names: Sequence[str]) -> int:
    """Return it from a column's name or position."""
    if str(column) in names:
        return names.index(str(column))
    if isinstance(column, int | np.integer) and 0 <= column < len(names):
        return int(column)
    raise InputError(f"{argument} has {column!r}, which is not a column")


def read_graph(graph: Any, names: Sequence[str]) -> Edges:
    """Return pairs of positions, from pairs of columns."""
    pairs = list(graph) if np.iterable(graph) else []
    if not pairs or any(np.shape(pair) != (2,) for pair in pairs):
        raise InputError('graph must be a list of pairs of columns, such as [("oil", "gas")]')
    edges = tuple((position("graph", a, names), position("graph", b, names)) for a, b in pairs)
    for k, (a, b) in enumerate(edges):
        if a == b or {a, b} in map(set, edges[:k]):
            raise InputError(f"graph joins {names[a]!r} and {names[b]!r} twice, or one to itself")
    return edges


def _by_column(argument: str, value: Any, names: Sequence[str]) -> list:
    """Return an entry per column, from a list in their order or anything keyed by their names."""
    if isinstance(value, pd.DataFrame | pd.Series):
        keyed = not isinstance(value.index, pd.RangeIndex)
        value = dict(zip(value.index, value.to_numpy(), strict=True)) if keyed else value.to_numpy()
    if isinstance(value, Mapping):
        value = {str(key): own for key, own in value.items()}
        if absent := [name for name in names if name not in value]:
            raise InputError(f"{argument} has no entry for the column {absent[0]!r}")
        return [value[name] for name in names]
    if isinstance(value, str) or not np.iterable(value) or len(value := list(value)) != len(names):
        raise InputError(f"{argument} must have an entry for each of the {len(names)} columns")
    return list(value)


def read_blocks(blocks: Any, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(str, _by_column("blocks", blocks, names)))


def read_locations(locations: Any, names: Sequence[str]) -> tuple[tuple[float, ...], ...]:
    rows = _by_column("locations", locations, names)
    try:
        points = np.array(rows, dtype=float).reshape(len(names), -1)
    except (TypeError, ValueError):
        raise InputError("locations must be numbers, as many for each column") from None
    if not (finite := np.isfinite(points).all(axis=1)).all():
        j = int(finite.argmin())
        raise InputError(f"locations has a missing coordinate for the column {names[j]!r}")
    if not np.ptp(points, axis=0).any():
        raise InputError("locations must not all be equal")
    return tuple(map(tuple, points.tolist()))


def column_names(argument: str, value: Any) -> list[str]:
    if value is None:
        return []
    if isinstance(value, Mapping) or np.ndim(value) > 1:
        raise InputError(f"{argument} must be a column's name, or a list of them")
    return [str(name) for name in ([value] if np.ndim(value) == 0 else value)]
