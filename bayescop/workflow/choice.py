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
from bayescop.inference.vine_model import VineModel

SERIES = "convolution_ar"
_OPTIONS = {
    "vine": ("families", "structure"),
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


def specify(
    copula: str, names: list[str], margins: Margins, rng: np.random.Generator, **options: Any
) -> Specification:
    nested = HACModel if margins.groups is None else PooledModel
    if copula == "vine":
        return VineModel.choose(names, margins, **options)
    if copula == "hac":
        return nested.choose(names, margins, rng, **options)
    if copula == SERIES:
        return SeriesModel.choose(**options)
    try:
        family, _ = registry.decode(code := registry.encode(copula, registry.PAIR_FAMILIES))
    except InputError as error:
        raise InputError(f"copula must be {', '.join(_OPTIONS)} or a family; {error}") from None
    if len(names) == 2 and family in registry.FAMILIES and margins.groups is None:
        return VineModel.choose(names, margins, registry.label(code), **options)
    if family.parameter == "rho" and code % 4 == 0 and margins.groups is None:
        return EllipticalModel.choose(names, bool(family.extra), **options)
    return nested.choose(names, margins, rng, copula, tuple(range(len(names))), **options)
