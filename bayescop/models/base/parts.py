"""Declaring the parameters of a family, as a part of a larger copula."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayescop.distributions.by_family import BY_FAMILY
from bayescop.errors import InputError
from bayescop.models.base.columns import one_family
from bayescop.models.base.declarations import SHARE, Parameters, Values, Variable, between, positive
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS, DOMAINS


def family_variables(name: str, signed: bool) -> dict[str, Variable]:
    """Return a family's tau, which may be negative if it is `signed`, and then its shapes."""
    family, rotation = registry.decode(registry.encode(name))
    if rotation % 180 or family.name == "independence":
        raise InputError(f"families cannot have {name!r} in this model")
    tau = between(family.tau_range[0] if signed else 0.0, family.tau_range[1])
    return {"tau": tau} | {x: Variable(DEFAULTS[x], DOMAINS[x]) for x in family.shapes}


def family_dist(name: str, values: Values, d: int = 2) -> Tensor:
    family, rotation = registry.decode(registry.encode(name))
    kind, tau = BY_FAMILY[family.name], values["tau"]
    shapes = {x: values[x] for x in family.shapes}
    if d == 2:
        return kind._dist(None, tau, *shapes.values(), rotation=rotation)
    return kind.dist(tau=tau, d=d, **shapes, **({"rotation": rotation} if rotation else {}))


def family_values(
    new: Parameters,
    variables: Mapping[str, Variable],
    prefix: str = "",
    labels: Iterable | None = None,
    dim: str | None = None,
) -> Values:
    """Declare `family_variables`. Tau has the `labels` or the `dim`, and the shapes are shared."""
    return {
        name: new(prefix + name, own, labels, dim=dim) if name == "tau" else new(prefix + name, own)
        for name, own in variables.items()
    }


def jump_theta(new: Parameters, subordinator: str) -> Tensor:
    return new("theta", SHARE if subordinator == "stable" else positive(1, 2))


def generator(new: Parameters, families: Any) -> tuple[str, Tensor]:
    """Return an Archimedean family's name, and its theta under a uniform tau."""
    code = registry.encode_generator(name := one_family(families))
    tau = family_values(new, family_variables(name, signed=False))["tau"]
    return name, registry.GENERATORS[code // 4].family.from_tau(tau)


def part(new: Parameters, families: Any, prefix: str = "", signed: bool = False) -> Tensor:
    """Return a copula of one family."""
    values = family_values(new, family_variables(name := one_family(families), signed), prefix)
    family, rotation = registry.decode(registry.encode(name))
    if not signed and any(own.family.name == family.name for own in registry.GENERATORS):
        # A theta leaves the rotation fixed, and so the cdf in closed form.
        theta = family.from_tau(values["tau"])
        return BY_FAMILY[family.name].dist(theta, d=new.d, rotation=rotation)
    return family_dist(name, values, new.d)


def parts(new: Parameters, families: Any, signed: bool = False) -> list[Tensor]:
    if np.size(families) < 2:
        raise InputError(f"families must name 2 or more families, not {families!r}")
    return [part(new, name, f"part{k}_", signed) for k, name in enumerate(families, 1)]
