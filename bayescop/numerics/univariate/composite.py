"""Margins that are made from others: censored, truncated and mixed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescop.numerics.boxes.intervals import FARTHEST, OPEN, between, log_mass
from bayescop.numerics.special.logs import Tensor, at_least, log_add
from bayescop.numerics.univariate.margin import Margin, Params


@dataclass(frozen=True)
class _Limited(Margin):
    """Its parameters are the lower and the upper limit, and then those of `base`."""

    base: Margin

    def __post_init__(self) -> None:
        vars(self).update(cores=(0, 0, *self.base.cores), discrete=self.base.discrete)

    def _checked(self, logp: Tensor, y: Tensor, params: Params) -> Tensor:
        logp = pt.switch((y < params[0]) | (y > params[1]), -np.inf, logp)
        return check_parameters(logp, params[0] <= params[1], msg="lower <= upper")


@dataclass(frozen=True)
class Censored(_Limited):
    has_atoms = True

    def log_p(self, y: Tensor, params: Params) -> Tensor:
        lower, upper = self.ends(y, params)
        left, right = pt.eq(y, params[0]), pt.eq(y, params[1])
        mass = -pt.softplus(pt.switch(left, -upper, lower))
        mass = pt.switch(mass < -FARTHEST, -np.inf, mass)
        return self._checked(
            pt.switch(left | right, mass, self.base.log_p(y, params[2:])), y, params
        )

    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        (low, high), (lower, upper) = params[:2], self.base.ends(y, params[2:])
        return (
            pt.switch(y <= low, -OPEN, pt.switch(y > high, OPEN, lower)),
            pt.switch(y >= high, OPEN, pt.switch(y < low, -OPEN, upper)),
        )

    def atom(self, y: Tensor, params: Params) -> Tensor:
        return (y <= params[0]) | (y >= params[1]) | self.base.atom(y, params[2:])

    def quantile(self, x: Tensor, params: Params) -> Tensor:
        return pt.clip(self.base.quantile(x, params[2:]), params[0], params[1])


@dataclass(frozen=True)
class Truncated(_Limited):
    @property
    def has_atoms(self) -> bool:  # type: ignore[override]
        return self.base.has_atoms

    def _window(self, params: Params) -> tuple[Tensor, Tensor]:
        return self.base.ends(params[0], params[2:])[0], self.base.ends(params[1], params[2:])[1]

    def log_p(self, y: Tensor, params: Params) -> Tensor:
        logp = self.base.log_p(y, params[2:]) - log_mass(*self._window(params))
        return self._checked(logp, y, params)

    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        (low, high), (lower, upper) = self._window(params), self.base.ends(y, params[2:])

        def rescaled(x: Tensor, below: Tensor, above: Tensor) -> Tensor:
            below, above = below | (x <= low), above | (x >= high)
            x = pt.switch(below | above, between(low, high, 0.0), x)
            inside = log_mass(low, x) - log_mass(x, high)
            return pt.switch(below, -OPEN, pt.switch(above, OPEN, inside))

        last = rescaled(upper, y < params[0], y >= params[1])
        return rescaled(lower, y <= params[0], y > params[1]) if self.has_atoms else last, last

    def atom(self, y: Tensor, params: Params) -> Tensor:
        return self.base.atom(y, params[2:])

    def quantile(self, x: Tensor, params: Params) -> Tensor:
        y = self.base.quantile(between(*self._window(params), x), params[2:])
        return pt.clip(y, params[0], params[1])


@dataclass(frozen=True)
class Point(Margin):
    """All mass at its one parameter."""

    discrete: bool
    cores, has_atoms = (0,), True

    def log_p(self, y: Tensor, params: Params) -> Tensor:
        return pt.switch(self.atom(y, params), np.float64(0), -np.inf)

    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        return pt.switch(y > params[0], OPEN, -OPEN), pt.switch(y >= params[0], OPEN, -OPEN)

    def atom(self, y: Tensor, params: Params) -> Tensor:
        return pt.eq(y, params[0])


@dataclass(frozen=True)
class Mixed(Margin):
    """Its parameters are, for each component, the weight and then the component's own."""

    components: tuple[Margin, ...]

    def __post_init__(self) -> None:
        vars(self).update(
            cores=tuple(core for part in self.components for core in (0, *part.cores)),
            discrete=all(part.discrete for part in self.components),
            has_atoms=any(part.has_atoms for part in self.components),
        )

    def _parts(self, params: Params) -> Iterator[tuple[Margin, Tensor, list[Tensor]]]:
        remaining = iter(params)
        for part in self.components:
            yield part, next(remaining), list(islice(remaining, len(part.cores)))

    def log_p(self, y: Tensor, params: Params) -> Tensor:
        atom, terms, weights = self.atom(y, params), [], []
        for part, weight, own in self._parts(params):
            # Beside an atom, a density counts for nothing.
            unused = pt.neq(atom, part.atom(y, own)) if self.has_atoms else np.False_
            unused = (unused & np.bool_(not self.discrete)) | pt.isinf(part.log_p(y, own))
            logp = part.log_p(y, part.shielded(unused, own))
            terms.append(_log_weight(weight) + pt.switch(unused, -OPEN, logp))
            weights.append(weight)
        total = reduce(log_add, terms)
        return check_parameters(
            pt.switch(total < -FARTHEST, -np.inf, total),
            pt.abs(sum(weights) - 1) < 1e-6,
            *(weight >= 0 for weight in weights),
            msg="weights that are not negative and sum to 1",
        )

    def ends(self, y: Tensor, params: Params) -> tuple[Tensor, Tensor]:
        each = [(_log_weight(w), part.ends(y, own)) for part, w, own in self._parts(params)]

        def mixed(end: int) -> Tensor:
            below, above = (
                reduce(log_add, (w - pt.softplus(side * ends[end]) for w, ends in each))
                for side in (-1, 1)
            )
            return at_least(below, -OPEN) - at_least(above, -OPEN)

        return mixed(0 if self.has_atoms else 1), mixed(1)

    def atom(self, y: Tensor, params: Params) -> Tensor:
        if self.discrete:
            return pt.constant(True, dtype="bool")
        return reduce(pt.or_, (part.atom(y, own) for part, _, own in self._parts(params)))

    def quantile(self, x: Tensor, params: Params) -> Tensor:
        y = super().quantile(x, params)
        for part, _, own in self._parts(params):
            if isinstance(part, Point):
                y = pt.switch(pt.abs(y - own[0]) <= 1e-11 * pt.abs(y) + 1e-320, own[0], y)
        return y


def _log_weight(weight: Tensor) -> Tensor:
    return pt.switch(weight > 0, pt.log(pt.switch(weight > 0, weight, 1.0)), -OPEN)
