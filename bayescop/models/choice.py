"""From ``bc.fit``'s `copula` and its options to a model."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from bayescop.errors import InputError
from bayescop.margins.empirical import KINDS, Margins
from bayescop.models.base.declared import DeclaredCopula, recipe_options
from bayescop.models.base.specification import Specification
from bayescop.models.factor.additive import AdditiveModel
from bayescop.models.factor.model import FactorModel
from bayescop.models.hac.nested import HACModel
from bayescop.models.hac.pooled import PooledModel
from bayescop.models.named.constructions import BINNED, RECIPES, TIED
from bayescop.models.named.table_inputs import read_defaults, read_lifetimes
from bayescop.models.one_family.elliptical import EllipticalModel
from bayescop.models.series.convolution_ar import SeriesModel
from bayescop.models.series.markov import MarkovModel
from bayescop.models.structured.bernstein import BernsteinModel
from bayescop.models.structured.correlations import (
    GroupedTModel,
    NetworkModel,
    SparseModel,
    SpatialModel,
)
from bayescop.models.structured.panic import PanicModel
from bayescop.models.structured.pbc import PBCModel
from bayescop.models.structured.trees import TreeAverageModel, TreeMixtureModel, one_tree
from bayescop.models.vine.fixed import VineModel
from bayescop.models.vine.sampled import SampledVine
from bayescop.models.vine.selection import BEST, SAMPLED
from bayescop.numerics.families import registry

SERIES, MARKOV = ONE_SERIES = "convolution_ar", "markov"
INDEPENDENCE = "independence"
STRUCTURED: dict[str, Callable[..., Specification]] = {
    "panic": PanicModel.choose,
    "pbc": PBCModel.choose,
    "factor": FactorModel.choose,
    "additive_factor": AdditiveModel.choose,
    "grouped_t": GroupedTModel.choose,
    "bernstein": BernsteinModel.choose,
    "tree": one_tree,
    "tree_average": TreeAverageModel.choose,
    "tree_mixture": TreeMixtureModel.choose,
    "sparse_gaussian": SparseModel.choose,
    "gaussian_process": SpatialModel.choose,
    "network": NetworkModel.choose,
}
"""Each takes the names and the margins, and then its options."""
TABLES: dict[str, Callable] = {"marshall_olkin": read_lifetimes, "defaults": read_defaults}
"""Models of the values themselves, each read from the data, the columns and its options."""
_OPTIONS = {
    "vine": ("families", "structure", "start", "method"),
    "hac": ("families", "tree", "groups"),
    SERIES: ("families", "phi", "innovation", "martingale", "y0", "resolution"),
    MARKOV: ("families",),
} | {name: tuple(signature(choose).parameters)[2:] for name, choose in STRUCTURED.items()}
_OPTIONS |= {name: recipe_options(name) for name in RECIPES}
_OPTIONS |= {name: tuple(signature(read).parameters)[2:] for name, read in TABLES.items()}
STRUCTURED |= {name: partial(DeclaredCopula.choose, name) for name in RECIPES}
JUMPING = ("panic", "ordinal_sum", "gluing", "singular_mixture")
"""Their likelihoods jump or end in u, so latent ranks cannot be sampled."""


def is_family(copula: str) -> bool:
    return copula not in _OPTIONS


def settled_margins(copula: str, margins: Any, options: dict[str, Any]) -> Any:
    """Return the margins that this model is fitted with, or refuse those that would mislead it."""
    named = margins if isinstance(margins, str) else None
    if copula in TABLES and named != "ranks":
        raise InputError(f"{copula!r} has no option margins: they follow from its parameters")
    if copula in BINNED or "bins" in options:
        if named not in KINDS:
            raise InputError(f"a fit to bins takes margins among {', '.join(KINDS)}")
    elif copula in TIED:
        if named not in ("uniform", "shared"):
            raise InputError(
                f"{copula!r} learns from values that are exactly equal within a row, which ranks "
                'or separate margins would destroy. Pass margins="uniform" for known margins, '
                'margins="shared" for one unknown margin of all columns, or bins'
            )
    elif copula not in JUMPING:
        return margins
    return "plugin" if named == "ranks" else margins


def own_priors(priors: Any) -> dict[str, Any]:
    """Return a copy, from which each part of a model takes its own."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must be a dict")
    return dict(priors or {})


def check_options(copula: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given, all of which must belong to this kind of model."""
    if not isinstance(copula, str):
        raise InputError(f"copula must be a name, not {copula!r}")
    if is_family(copula):
        family_code(copula)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in _OPTIONS.get(copula, ("groups",)):
            owners = " and ".join(f'"{kind}"' for kind, names in _OPTIONS.items() if name in names)
            if not owners:
                raise InputError(f"there is no option {name!r} for a copula")
            raise InputError(f"{name} is one of the options of copula={owners}, not of {copula!r}")
    return {name: value for name, value in given.items() if name != "groups"}


def _vine(
    names: list[str],
    margins: Margins,
    structure: Any = None,
    start: Any = None,
    method: Any = "mcmc",
    **options: Any,
) -> Specification:
    if not isinstance(method, str) or method not in ("mcmc", "laplace"):
        raise InputError(f'method must be "mcmc" or "laplace", not {method!r}')
    named = structure if isinstance(structure, str) and structure in SAMPLED else None
    if start is not None and (method == "laplace" or (structure is not None and named != "joint")):
        raise InputError('start is for the sampler of structure="joint"')
    if named and method == "laplace":
        raise InputError(f'method="laplace" holds one structure fixed, so it cannot be {named!r}')
    if structure is None or named:
        if len(names) > 2 and method == "mcmc":
            return SampledVine.choose(names, margins, structure=named, start=start, **options)
        structure = BEST
    laplace = method == "laplace"
    return VineModel.choose(names, margins, structure=structure, laplace=laplace, **options)


def family_code(copula: str) -> int:
    try:
        return registry.encode(copula)
    except InputError as error:
        names = [*_OPTIONS, *(f"{name}{turn}" for name in registry.BY_NAME for turn in ("", 180))]
        if near := get_close_matches(copula.lower(), names, 2, 0.7):
            raise InputError(
                f"unknown copula {copula!r}. Did you mean {' or '.join(map(repr, near))}?"
            ) from None
        raise InputError(f"copula must be {', '.join(_OPTIONS)} or a family; {error}") from None


def specify(
    copula: str, names: list[str], margins: Margins, rng: np.random.Generator, **options: Any
) -> Specification:
    nested = HACModel if margins.groups is None else PooledModel
    if copula == "vine":
        return _vine(names, margins, **options)
    if copula in STRUCTURED:
        return STRUCTURED[copula](names, margins, **options)
    if copula == "hac":
        return nested.choose(names, margins, rng, **options)
    if copula == SERIES:
        return SeriesModel.choose(**options)
    if copula == MARKOV:
        return MarkovModel.choose(margins, **options)
    family, _ = registry.decode(code := family_code(copula))
    if len(names) == 2 and margins.groups is None:
        return VineModel.choose(names, margins, registry.label(code), **options)
    if family.name in ("gaussian", "studentt") and code % 4 == 0 and margins.groups is None:
        return EllipticalModel.choose(names, bool(family.extra), **options)
    return nested.choose(names, margins, rng, copula, tuple(range(len(names))), **options)


def held(
    copula: str, names: list[str], margins: Margins, rng: np.random.Generator, **options: Any
) -> Any:
    """Return a model with one family, and for a vine one structure, chosen on these data."""
    if copula == "vine":
        families, structure = options.get("families", "studentt"), options.get("structure")
        sampled = isinstance(structure, str) and structure in SAMPLED
        if np.size(families) > 1 or sampled or options.keys() & {"start", "method"}:
            raise InputError("here a vine takes one family and one structure, and no method")
        options |= {
            "families": families,
            "structure": BEST if structure is None else structure,
        }
    model = specify(copula, names, margins, rng, **options)
    if isinstance(model, HACModel) and model.survey and len(model.candidates) > 1:
        best = model.candidates[int(model.survey.scores.argmax())]
        priors = {k: x for k, x in own_priors(options.get("priors")).items() if k != "families"}
        return specify(
            copula, names, margins, rng, **options | {"families": best, "priors": priors}
        )
    return model
