"""The margins that ``bc.fit`` knows by name, with priors that follow the data's scale."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescop.distributions.univariate import (
    GEV,
    GeneralizedPareto,
    GeneralizedPoisson,
    Lomax,
    SkewT,
)
from bayescop.numerics.boxes.intervals import OPEN, log_mass
from bayescop.numerics.special.logs import Tensor, as_float, logit
from bayescop.numerics.special.student import score, score_logit
from bayescop.numerics.univariate.composite import Mixed, Point
from bayescop.numerics.univariate.from_pymc import read_margin
from bayescop.numerics.univariate.laws import BINARY
from bayescop.numerics.univariate.margin import Bound, Law


class Link(NamedTuple):
    """`value` maps the line to a parameter's `domain`, and `inverse` maps back."""

    text: str
    value: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    domain: tuple[float | None, float | None]


IDENTITY = Link("{}", as_float, as_float, (None, None))
LOG = Link("log {}", pt.exp, pt.log, (0.0, None))
LOGIT = Link("logit {}", pt.sigmoid, logit, (0.0, 1.0))
_PROBIT = Link("probit {}", lambda x: pt.sigmoid(score_logit(x)), lambda p: score(logit(p)), (0, 1))
_ABOVE_2 = Link("log({} - 2)", lambda x: 2 + pt.exp(x), lambda nu: pt.log(nu - 2), (2.0, None))
_TANH = Link("atanh {}", pt.tanh, pt.arctanh, (-1.0, 1.0))


class Parameter(NamedTuple):
    """`prior` maps the outcome's values to the mean and the sd of a normal on the link's scale."""

    name: str
    link: Link
    prior: Callable[[np.ndarray], tuple[Any, Any]]


class Support(NamedTuple):
    text: str
    holds: Callable[[np.ndarray], Any]
    whole: bool = False


class MarginFamily(NamedTuple):
    """The first parameter follows the covariates, and `make` gets it on its link's scale.

    An ordinal family has no `parameters`; `make` gets its levels, and their cuts less the shift.
    """

    support: Support
    parameters: tuple[Parameter, ...]
    make: Callable[..., Any]
    bounded: bool = False
    """Whether an end of the support moves with the parameters."""


_REAL = Support("any number", np.isfinite)
_POSITIVE = Support("values above 0", lambda y: y > 0)
_NOT_NEGATIVE = Support("values of 0 or more", lambda y: y >= 0)
_UNIT = Support("values strictly between 0 and 1", lambda y: (y > 0) & (y < 1))
_BINARY = Support("0 or 1", lambda y: (y == 0) | (y == 1), True)
_WHOLE = Support("whole numbers", lambda y: y % 1 == 0, True)
COUNTS = Support("whole numbers, 0 or more", lambda y: (y >= 0) & (y % 1 == 0), True)


def _logs(y: np.ndarray) -> tuple[float, float]:
    logs = np.log(y[y > 0])
    return logs.mean(), logs.std() or 1.0


def _fixed(name: str, link: Link, mean: float, sd: float) -> Parameter:
    return Parameter(name, link, lambda y: (mean, sd))


def _size(name: str) -> Parameter:
    return Parameter(name, LOG, lambda y: (_logs(y)[0], 2.5 * max(_logs(y)[1], 1)))


_MU = Parameter("mu", IDENTITY, lambda y: (np.median(y), 2.5 * y.std()))
_SIGMA = Parameter("sigma", LOG, lambda y: (np.log(y.std()), 2))
_XI = _fixed("xi", IDENTITY, 0, 0.3)
_COUNT = Parameter("mu", LOG, lambda y: (np.log(y.mean()), 2.5))
_DISPERSION, _PSI = _fixed("alpha", LOG, 1, 2), _fixed("psi", LOGIT, 0, 1.5)


def _mixed_with_zero(family: MarginFamily) -> MarginFamily:
    """Its last parameter is the weight of `family`."""
    counts = family.support is COUNTS

    def make(*params: Tensor) -> Bound:
        (margin, own), psi = read_margin(family.make(*params[:-1]), "margins"), params[-1]
        return Bound(Mixed((Point(counts), margin)), [1 - psi, as_float(0.0), psi, *own])

    return MarginFamily(COUNTS if counts else _NOT_NEGATIVE, (*family.parameters, _PSI), make)


@cache
def _ordinal(levels: tuple[float, ...]) -> Law:
    """Its parameters are the logits of the cdf at all levels but the last."""

    def cdf(k: Tensor, *cuts: Tensor) -> Tensor:
        steps = zip(levels, (*cuts, OPEN), strict=True)
        return reduce(lambda below, step: pt.switch(k >= step[0], step[1], below), steps, -OPEN)

    def density(k: Tensor, *cuts: Tensor) -> Tensor:
        listed = reduce(pt.or_, (pt.eq(k, level) for level in levels))
        return pt.switch(listed, log_mass(cdf(k - 1, *cuts), cdf(k, *cuts)), -np.inf)

    def inverse(x: Tensor, *cuts: Tensor) -> Tensor:
        return levels[0] + sum((x > c) * gap for c, gap in zip(cuts, np.diff(levels), strict=True))

    return Law(density, cdf, inverse, (0,) * (len(levels) - 1), True)


FAMILIES = {
    "normal": MarginFamily(_REAL, (_MU, _SIGMA), pm.Normal.dist),
    "studentt": MarginFamily(
        _REAL,
        (_MU, _SIGMA, _fixed("nu", LOG, 2, 1.2)),
        lambda mu, sigma, nu: pm.StudentT.dist(nu, mu=mu, sigma=sigma),
    ),
    "skewt": MarginFamily(
        _REAL,
        (_MU, _SIGMA, _fixed("nu", _ABOVE_2, 2, 1.2), _fixed("lam", _TANH, 0, 0.7)),
        lambda mu, sigma, nu, lam: SkewT.dist(nu, lam, mu, sigma),
    ),
    "gev": MarginFamily(_REAL, (_MU, _SIGMA, _XI), GEV.dist, bounded=True),
    "gpd": MarginFamily(
        _POSITIVE,
        (_size("sigma"), _XI),
        lambda x, xi: GeneralizedPareto.dist(0.0, pt.exp(x), xi),
        bounded=True,
    ),
    "lognormal": MarginFamily(
        _POSITIVE,
        (
            Parameter("mu", IDENTITY, _size("mu").prior),
            Parameter("sigma", LOG, lambda y: (np.log(_logs(y)[1]), 2)),
        ),
        pm.LogNormal.dist,
    ),
    "exponential": MarginFamily(
        _POSITIVE, (_size("mu"),), lambda x: pm.Exponential.dist(scale=pt.exp(x))
    ),
    "gamma": MarginFamily(
        _POSITIVE,
        (_size("mu"), Parameter("alpha", LOG, lambda y: (-2 * np.log(min(_logs(y)[1], 1)), 2))),
        lambda x, alpha: pm.Gamma.dist(alpha, alpha * pt.exp(-x)),
    ),
    "weibull": MarginFamily(
        _POSITIVE,
        (_size("scale"), Parameter("alpha", LOG, lambda y: (-np.log(_logs(y)[1]), 1.5))),
        lambda x, alpha: pm.Weibull.dist(alpha, pt.exp(x)),
    ),
    "lomax": MarginFamily(
        _POSITIVE,
        (_size("scale"), _fixed("alpha", LOG, 0.5, 1.5)),
        lambda x, alpha: Lomax.dist(alpha, pt.exp(x)),
    ),
    "beta": MarginFamily(
        _UNIT,
        (
            _fixed("mu", LOGIT, 0, 2.5),
            Parameter("kappa", LOG, lambda y: (np.log(y.mean() * (1 - y.mean()) / y.var()), 2)),
        ),
        lambda x, kappa: pm.Beta.dist(kappa * pt.sigmoid(x), kappa * pt.sigmoid(-x)),
    ),
    "bernoulli": MarginFamily(_BINARY, (_fixed("p", LOGIT, 0, 2.5),), lambda x: Bound(BINARY, [x])),
    "probit": MarginFamily(
        _BINARY, (_fixed("p", _PROBIT, 0, 1.5),), lambda x: Bound(BINARY, [score_logit(x)])
    ),
    "ordinal": MarginFamily(_WHOLE, (), lambda levels, cuts: Bound(_ordinal(levels), cuts)),
    "ordinal_probit": MarginFamily(
        _WHOLE, (), lambda levels, cuts: Bound(_ordinal(levels), list(map(score_logit, cuts)))
    ),
    "poisson": MarginFamily(COUNTS, (_COUNT,), lambda x: pm.Poisson.dist(pt.exp(x))),
    "negative_binomial": MarginFamily(
        COUNTS,
        (_COUNT, _DISPERSION),
        lambda x, alpha: pm.NegativeBinomial.dist(mu=pt.exp(x), alpha=alpha),
    ),
    "generalized_poisson": MarginFamily(
        COUNTS,
        (_COUNT, _fixed("lam", LOGIT, -1, 1.2)),
        lambda x, lam: GeneralizedPoisson.dist(pt.exp(x), lam),
    ),
}
FAMILIES |= {
    f"{prefix}_{name}": _mixed_with_zero(FAMILIES[name])
    for prefix, names in (
        ("zero_inflated", ("poisson", "negative_binomial")),
        ("hurdle", ("gamma", "lognormal")),
    )
    for name in names
}
