"""How a function that builds a distribution declares its variables on the way."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.by_family import BY_FAMILY
from bayescop.errors import InputError
from bayescop.models.base.columns import one_family
from bayescop.models.base.dist_model import family_dist, family_variables
from bayescop.models.base.parametrised import Values, Variable
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior


def between(lower: float, upper: float) -> Variable:
    ends = float(lower), float(upper)
    return Variable(Prior("Uniform", ends), None, ends)


def beta(a: float, b: float) -> Variable:
    return Variable(Prior("Beta", (float(a), float(b))), None, (0.0, 1.0))


def positive(mu: float, sigma: float) -> Variable:
    return Variable(Prior("LogNormal", (float(mu), float(sigma))), None, (0.0, None))


SHARE = between(0, 1)


class Declarations:
    """It hands out the `values`, or without them placeholders, and records what was asked for."""

    def __init__(self, d: int, values: Values | None = None) -> None:
        self.d, self._values = d, values
        self.variables: dict[str, Variable] = {}
        self.coords: dict[str, Sequence[str]] = {}
        self.derived: dict[str, tuple[str | None, Tensor]] = {}
        self.measured: list[str] | None = None
        """The labels of the copula's measures of dependence, if it has several."""

    def _dim(self, name: str, labels: Iterable | None) -> str | None:
        if labels is None:
            return None
        self.coords[f"{name}_entry"] = list(map(str, labels))
        return f"{name}_entry"

    def __call__(self, name: str, variable: Variable, labels: Sequence | None = None) -> Tensor:
        self.variables[name] = variable._replace(dim=self._dim(name, labels))
        if self._values is None:
            return pt.tensor(dtype="float64", shape=() if labels is None else (len(labels),))
        value = self._values[name]
        return value if labels is None else pt.specify_shape(value, len(labels))

    def show(self, name: str, value: Tensor, labels: Sequence | None = None) -> Tensor:
        """Add a derived quantity to the posterior."""
        self.derived[name] = self._dim(name, labels), value
        return value

    def simplex(self, name: str, labels: Sequence) -> Tensor:
        """Return weights that are uniform on the simplex, by breaking a stick."""
        count = len(labels)
        cuts = self(f"{name}_cut", SHARE._replace(shown=False), labels[:-1])
        kept = pt.log(cuts) / np.arange(count - 1, 0, -1)
        left = pt.exp(pt.concatenate([np.zeros(1), pt.cumsum(kept)]))
        weights = left * pt.concatenate([-pt.expm1(kept), np.ones(1)])
        return self.show(name, pt.specify_shape(weights, count), labels)

    def jumps(self, subordinator: str) -> Tensor:
        """Return a subordinator's theta."""
        return self("theta", SHARE if subordinator == "stable" else positive(1, 2))

    def _family(self, name: str, prefix: str, signed: bool) -> Values:
        own = family_variables(name, None, not signed, prefix)
        return {key: self(key, variable) for key, variable in own.items()}

    def generator(self, families: Any) -> tuple[str, Tensor]:
        """Return an Archimedean family's name, and its theta under a uniform tau."""
        code = registry.encode_generator(name := one_family(families, ""))
        return name, registry.GENERATORS[code // 4].family.from_tau(
            self._family(name, "", False)["tau"]
        )

    def copula(self, families: Any, prefix: str = "", signed: bool = False) -> Tensor:
        values = self._family(name := one_family(families, ""), prefix, signed)
        family, rotation = registry.decode(registry.encode(name))
        if not signed and any(own.family.name == family.name for own in registry.GENERATORS):
            # A theta leaves the rotation fixed, and so the cdf in closed form.
            theta = family.from_tau(values[f"{prefix}tau"])
            return BY_FAMILY[family.name].dist(theta, d=self.d, rotation=rotation)
        return family_dist(name, values, prefix, self.d)

    def copulas(self, families: Any, signed: bool = False) -> list[Tensor]:
        if np.size(families) < 2:
            raise InputError(f"families must name 2 or more families, not {families!r}")
        return [self.copula(name, f"part{k}_", signed) for k, name in enumerate(families, 1)]
