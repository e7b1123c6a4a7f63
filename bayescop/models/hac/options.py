"""Check the options of ``bc.fit`` for a nested Archimedean copula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayescop.errors import InputError, warn
from bayescop.models.edges import family_prior
from bayescop.numerics.families import registry
from bayescop.priors import Prior

DEFAULT_FAMILIES = tuple(
    generator.family.name + rotation
    for generator in registry.GENERATORS
    for rotation in ("", "180")
    if generator.nests
)


def _canonical(name: str) -> str:
    return registry.generator_label(registry.encode_generator(name))


def candidate_names(families: str | Sequence[str] | None, nested: bool) -> tuple[str, ...]:
    names = family_prior.candidate_names(families, DEFAULT_FAMILIES, _canonical)
    for name in names:
        if nested and name not in DEFAULT_FAMILIES:
            raise InputError(f"{name} does not nest in itself, so it takes a tree of one node only")
    return names


def family_probabilities(names: Sequence[str], priors: Mapping[str, Any]) -> np.ndarray:
    return family_prior.family_weights(names, priors, _canonical)


def tau_shapes(priors: Mapping[str, Any]) -> tuple[float, float]:
    """Return the shapes of the beta prior on each node's tau."""
    prior = Prior.from_dist("tau", priors["tau"], (None, None)) if "tau" in priors else None
    if prior in (None, Prior("Uniform", (0.0, 1.0))):
        return 1.0, 1.0
    if prior is None or prior.distribution != "Beta":
        raise InputError(
            'priors["tau"] must be a pm.Beta.dist() for this model; it is the prior of tau over '
            "the largest that the family reaches"
        )
    return prior.parameters[0], prior.parameters[1]


def warn_of_negative_dependence(taus: np.ndarray, rows: int, names: Sequence[str]) -> None:
    """Warn if a sample tau is below what independence gives in one table of a thousand."""
    i, j = divmod(int(taus.argmin()), len(taus))
    error = np.sqrt(2 * (2 * rows + 5) / (9 * rows * (rows - 1)))
    if taus[i, j] < error * ndtri(0.002 / (len(taus) * (len(taus) - 1))):
        warn(
            f"Columns {names[i]!r} and {names[j]!r} have a tau of {taus[i, j]:.2f}, but this model "
            "has no negative dependence. Change the sign of one, or fit a vine.",
        )
