"""Pair copulas made from other pair copulas."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import ComposedCopula, along_last_axis, resolve_dimension, unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.distributions.independence import Independence
from bayescop.distributions.links import is_scalar, scalar_parts
from bayescop.distributions.pair import PairRV, draw_pair
from bayescop.distributions.singular.base import SingularRV
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.boxes.intervals import log_mass
from bayescop.numerics.constructions.base import Construction
from bayescop.numerics.families import khoudraji, mixture
from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, logit_power

_WEIGHTS = "weights that are not negative and sum to 1"


class _ComposedRV(PairRV):
    blueprint: Blueprint

    @classmethod
    def pair(cls, *params: Tensor) -> Bivariate:
        return cls.blueprint(params)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return draw_bivariate(cls.pair(*params), rng, size)


def draw_bivariate(copula: Bivariate, rng: Any, size: Tensor) -> tuple[Any, Tensor]:
    if isinstance(copula, Construction):
        return copula.draw(rng, size, draw_bivariate)
    if isinstance(copula, khoudraji.Khoudraji):
        powers, candidates = pt.stack(pt.broadcast_arrays(copula.a, copula.b), axis=-1), []
        for part, power in (copula.first, powers), (copula.second, 1 - powers):
            rng, x = draw_bivariate(part, rng, size)
            candidates.append(logit_power(x, -pt.log(at_least(power, 1e-30))))
        return rng, pt.maximum(*candidates)
    if isinstance(copula, mixture.Mixture):
        (rng, left), result = draw(pt.random.uniform, size=size, rng=rng), as_float(0.0)
        for part, weight in zip(copula.components, copula.weights, strict=True):
            rng, x = draw_bivariate(part, rng, size)
            result, left = pt.switch((left >= 0)[..., None], x, result), left - weight
        return rng, result
    return draw_pair(copula, rng, size)


@cache
def _variable(blueprint: Blueprint, count: int, domain: str) -> type[_ComposedRV]:
    title = blueprint.kind.__name__
    attributes = {
        "blueprint": blueprint,
        "name": title.lower(),
        "domain": f"{domain}, and valid parameters in each copula",
        "extended_signature": f"[rng],[size]{',()' * count}->[rng],(2)",
        "_print_name": (title, f"\\operatorname{{{title}}}"),
    }
    return type(f"{title}RV", (_ComposedRV,), attributes)


def pair_dist(copula: Bivariate, domain: str, **kwargs: Any) -> Tensor:
    resolve_dimension(2, kwargs.get("shape"))
    blueprint, scalars = copula.take_apart()
    variable = _variable(blueprint, len(scalars), domain)
    return ComposedCopula.dist([as_float(x) for x in scalars], variable=variable, **kwargs)


def pair_part(copula: Tensor, argument: str) -> Bivariate:
    blueprint, scalars = scalar_parts(copula, argument)
    return blueprint(scalars)


class Khoudraji(Copula):
    r"""Khoudraji's device, which makes any pair copula asymmetric.

    .. math:: C(u, v) = C_1(u^a, v^b) \, C_2(u^{1 - a}, v^{1 - b}), \qquad 0 < u, v < 1

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
        :math:`C_1`.
    a, b : tensor_like of float
        From 0 to 1. The copula is asymmetric where they differ.
    other : a pair copula's ``.dist()``, optional
        :math:`C_2`; by default independence.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            base = bc.Clayton.dist(tau=pm.Uniform("tau", 0, 1))
            bc.Khoudraji("u", base, a=pm.Uniform("a", 0, 1), b=1, observed=u)

    References
    ----------
    Khoudraji (1995), *Contributions à l'étude des copules et à la modélisation de valeurs
    extrêmes bivariées*.
    """

    @classmethod
    def dist(
        cls, copula: Tensor, a: Tensor, b: Tensor, other: Tensor = None, **kwargs: Any
    ) -> Tensor:
        second = pair_part(Independence.dist() if other is None else other, "other")
        device = khoudraji.Khoudraji(pair_part(copula, "copula"), second, a, b)
        return pair_dist(device, "0 <= a <= 1, 0 <= b <= 1", **kwargs)


class _MixtureRV(CompositeRV):
    name, leading = "mixture", (1,)
    domain = f"{_WEIGHTS}, and valid parameters in each copula"
    _print_name = ("Mixture", "\\operatorname{Mixture}")

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return [leading[0] >= 0, pt.abs(leading[0].sum(axis=-1) - 1) < 1e-6]

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        each = pt.broadcast_arrays(*(kind.log_density(x, *own) for kind, own in cls.each(params)))
        return log_sum(pt.stack(each, axis=-1) + pt.log(params[0] + TINY))

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        each = enumerate(cls.each(params))
        return sum(params[0][..., k] * part.cdf(x) for k, part in each)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, choices = draw(pt.random.categorical, params[0], size=size, rng=rng)
        return cls.draw_from(choices, rng, size, params)


class _SingularPartsRV(SingularRV, _MixtureRV):
    reason = "one of its components has a singular part"

    @classmethod
    def box_mass(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        total = 0.0
        for k, (kind, own) in enumerate(cls.each(params)):
            if kind.singular:
                total += params[0][..., k] * kind.box_mass(lower, upper, *own)
            else:
                logs = kind.log_box(lower, upper, *own) + log_mass(lower, upper).sum(axis=-1)
                total += params[0][..., k] * pt.exp(logs)
        return total


class Mixture(Copula):
    r"""A finite mixture of copulas.

    .. math:: C(u, v) = \sum_k w_k C_k(u, v), \qquad 0 < u, v < 1

    Unlike ``pm.Mixture``, it is a copula to this package. A mixture of pair copulas has a cdf and
    h-functions, and can be a vine's edge.

    Parameters
    ----------
    w : tensor_like of float, shape (..., components)
        Weights that sum to 1.
    copulas : sequence of copulas' ``.dist()``
        With the same number of variables.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau = pm.Uniform("tau", 0, 1, shape=2)
            parts = [bc.Clayton.dist(tau=tau[0]), bc.Gumbel.dist(tau=tau[1])]
            bc.Mixture("u", pm.Dirichlet("w", [1, 1]), parts, observed=u)
    """

    @classmethod
    def dist(cls, w: Tensor, copulas: Sequence[Tensor], **kwargs: Any) -> Tensor:
        if not isinstance(copulas, list | tuple) or not copulas:
            raise ValueError("copulas must be a list of copulas")
        named = {f"copulas[{k}]": copula for k, copula in enumerate(copulas)}
        w = along_last_axis("w", as_float(w), len(named), "there are {} copulas")
        each = [unpack(copula, argument) for argument, copula in named.items()]
        if not all(
            hasattr(op, "pair") and op.dimension(*own) == 2 and is_scalar(op.pair(*own))
            for op, own in each
        ):
            if any(op.singular for op, _ in each):
                kind, params = _SingularPartsRV.alike(named, kwargs.get("shape"))
                return kind.made(
                    [w, *params], each[0][0].dimension(*each[0][1]), kwargs, title="Mixture"
                )
            variable, params = _MixtureRV.alike(named, kwargs.get("shape"))
            return ComposedCopula.dist([w, *params], variable=variable, **kwargs)
        parts = tuple(pair_part(copula, argument) for argument, copula in named.items())
        mixed = mixture.Mixture(parts, tuple(w[..., k] for k in range(len(parts))))
        return pair_dist(mixed, _WEIGHTS, **kwargs)
