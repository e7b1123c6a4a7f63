"""From ``bc.fit``'s `copula` and its options to a model."""

from typing import Any

import numpy as np

from bayescop.errors import InputError
from bayescop.families import registry
from bayescop.inference.elliptical_model import EllipticalModel
from bayescop.inference.hac_model import HACModel
from bayescop.inference.margins import Margins
from bayescop.inference.pooled_model import PooledModel
from bayescop.inference.series_model import SeriesModel
from bayescop.inference.specification import Specification
from bayescop.inference.structure_model import StructureModel
from bayescop.inference.structure_options import SAMPLED
from bayescop.inference.vine_model import VineModel

SERIES = "convolution_ar"
_OPTIONS = {
    "vine": ("families", "structure", "start", "method"),
    "hac": ("families", "tree", "groups"),
    SERIES: ("families", "phi", "innovation", "martingale", "y0", "resolution"),
}


def check_options(copula: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given, all of which must belong to this kind of model."""
    if not isinstance(copula, str):
        raise InputError(f"copula must be a name, not {copula!r}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in _OPTIONS.get(copula, ("groups",)):
            owners = " and ".join(f'"{kind}"' for kind, names in _OPTIONS.items() if name in names)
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
            return StructureModel.choose(names, margins, structure=named, start=start, **options)
        structure = "top_down"
    laplace = method == "laplace"
    return VineModel.choose(names, margins, structure=structure, laplace=laplace, **options)


def family_code(copula: str) -> int:
    try:
        return registry.encode(copula)
    except InputError as error:
        raise InputError(f"copula must be {', '.join(_OPTIONS)} or a family; {error}") from None


def specify(
    copula: str, names: list[str], margins: Margins, rng: np.random.Generator, **options: Any
) -> Specification:
    nested = HACModel if margins.groups is None else PooledModel
    if copula == "vine":
        return _vine(names, margins, **options)
    if copula == "hac":
        return nested.choose(names, margins, rng, **options)
    if copula == SERIES:
        return SeriesModel.choose(**options)
    family, _ = registry.decode(code := family_code(copula))
    if len(names) == 2 and margins.groups is None:
        return VineModel.choose(names, margins, registry.label(code), **options)
    if family.name in ("gaussian", "studentt") and code % 4 == 0 and margins.groups is None:
        return EllipticalModel.choose(names, bool(family.extra), **options)
    return nested.choose(names, margins, rng, copula, tuple(range(len(names))), **options)
