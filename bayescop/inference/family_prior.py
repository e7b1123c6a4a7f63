"""The candidate families of a vine's edges, and their prior probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.errors import InputError
from bayescop.families import registry

DEFAULT_FAMILIES = (
    "independence",
    "gaussian",
    "studentt",
    "clayton",
    "clayton180",
    "gumbel",
    "gumbel180",
    "frank",
    "joe",
    "joe180",
)
"""With tau's sign, these cover all four rotations."""

_DEPENDENCE_DECAY = 0.9
"""An edge in tree t is dependent with probability 0.9^t (Nagler, Bumann and Czado 2019)."""


def candidate_names(families: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return the canonical names of the `families` option."""
    listed = (
        DEFAULT_FAMILIES
        if families is None
        else [families]
        if isinstance(families, str)
        else families
    )
    names = tuple(registry.label(registry.encode(name)) for name in listed)
    if not names:
        raise InputError("families must name at least one family")
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"families lists {name!r} twice; it takes candidates, not one name per edge"
            )
    return names


def family_probabilities(names: Sequence[str], trees: int, priors: Mapping[str, Any]) -> np.ndarray:
    """Return prior probabilities by tree and candidate."""
    weights = np.array([float(name != "independence") for name in names])
    given = priors.get("families", {})
    if not isinstance(given, Mapping):
        raise InputError('priors["families"] must be a dict of weights, such as {"studentt": 3}')
    for family, weight in given.items():
        name = registry.label(registry.encode(family))
        if name not in names or name == "independence":
            raise InputError(
                f'priors["families"] has {family!r}, which is not a dependent candidate'
            )
        if not (isinstance(weight, int | float | np.number) and 0 < weight < np.inf):
            raise InputError(f'priors["families"][{family!r}] must be above 0, not {weight!r}')
        weights[names.index(name)] = weight

    sparsity = np.zeros(trees)
    if "independence" in names:
        sparsity = _sparsity(priors.get("independence"), trees)
    table = np.outer(1 - sparsity, weights / weights.sum())
    return np.where(np.array(names) == "independence", sparsity[:, None], table)


def _sparsity(given: Any, trees: int) -> np.ndarray:
    if given is None:
        return 1 - _DEPENDENCE_DECAY ** np.arange(1, trees + 1)
    try:
        sparsity = np.broadcast_to(np.asarray(given, dtype=float), trees)
    except (TypeError, ValueError):
        sparsity = np.array([np.nan])
    if not np.all((sparsity >= 0) & (sparsity <= 1)):
        raise InputError(
            f'priors["independence"] must be a probability, or one for each of the {trees} trees, '
            f"not {given!r}"
        )
    return sparsity
