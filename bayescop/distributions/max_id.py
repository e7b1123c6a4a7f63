"""Mixtures of max-infinitely divisible pair copulas over an Archimedean frailty.

With s_j = psi^-1(u_j) / (v_j + d - 1), the cdf is psi(g), where g sums v_j s_j and every pair's
stable tail dependence function. Only pairs interact in g, so a derivative of the cdf is a sum of
positive terms over the *matchings* of the variables in which it is taken.
"""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.util import check_dist_not_registered

from bayescop.compat import draw
from bayescop.distributions.base import ComposedCopula, CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.functions import as_pair
from bayescop.distributions.hac import theta_from_tau
from bayescop.distributions.pair import draw_pair
from bayescop.numerics.archimedean import frailties
from bayescop.numerics.archimedean.levy import LevyCopula
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, log_sum
from bayescop.numerics.archimedean.tree import ROOT
from bayescop.numerics.boxes.corners import by_corners
from bayescop.numerics.families import registry
from bayescop.numerics.families.base import Family
from bayescop.numerics.families.extreme_value import ExtremeValue
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.special.logs import TINY, Tensor, as_float, log_add, log_neglog

_LARGEST_D = 8


@cache
def _matchings(d: int) -> list[np.ndarray]:
    """Return, by their number of pairs, a row per matching with a 1 for each of its pairs."""
    pairs = list(combinations(range(d), 2))
    return [
        np.array(
            [
                [pair in chosen for pair in pairs]
                for chosen in combinations(pairs, size)
                if len({v for pair in chosen for v in pair}) == 2 * size
            ],
            dtype=float,
        )
        for size in range(d // 2 + 1)
    ]


def _by_variable(x: Tensor, d: int) -> Tensor:
    """Rearrange entries by pair and side into d - 1 for each variable."""
    cells = np.argsort(np.transpose(np.triu_indices(d, 1)).ravel()).reshape(d, d - 1)
    return x[..., cells // 2, cells % 2]


class _MaxIdRV(CopulaRV):
    """Its parameters are theta, v, and along an axis of pairs their direction and parameters."""

    name = "max_id_mixture"
    domain = "theta in its family's domain, v >= 0, and valid pairs with positive dependence"
    _print_name = ("MaxIdMixture", "\\operatorname{MaxIdMixture}")
    most_intervals = 6
    generator: Generator
    family: Family

    @classmethod
    def dimension(cls, theta: Tensor, v: Tensor, *pairs: Tensor) -> int:
        return v.type.shape[-1]

    @classmethod
    def valid(cls, theta: Tensor, v: Tensor, upright: Tensor, *pairs: Tensor) -> Tensor:
        each = pt.all(cls.family.valid(*pairs) & (upright > 0), axis=-1)
        return cls.generator.valid(theta) & pt.all(v >= 0, axis=-1) & each

    @classmethod
    def log_partial(
        cls, x: Tensor, marks: Tensor, theta: Tensor, v: Tensor, *rest: Tensor
    ) -> Tensor:
        d, family, pairs = v.type.shape[-1], cls.family, rest[1:]
        if not isinstance(family, ExtremeValue):
            family, pairs = registry.BY_NAME["tawn"], (*pairs, as_float(1.0), as_float(1.0))
        assert isinstance(family, ExtremeValue)
        (first, second), log_share = np.triu_indices(d, 1), -pt.log(v + d - 1)
        log_s = cls.generator.log_inverse(x, theta[..., None]) + log_share
        z, ends = log_s[..., first] - log_s[..., second], np.eye(d)[[first, second]]
        partials = family.partial(z, *pairs), family.partial(-z, *family.transposed(*pairs))
        each = -pt.softplus(-_by_variable(pt.stack(partials, axis=-1), d))
        log_v = pt.switch(v > 0, pt.log(v + TINY), LOG_ZERO)
        log_slopes = log_add(log_v, log_sum(each))
        log_mixed = family.log_slope(z, *pairs) - log_s[..., second]

        by_size = []
        for matchings in _matchings(d):
            matched = matchings @ ends.sum(axis=0)
            terms = log_mixed @ matchings.T + (marks * log_slopes) @ (1 - matched.T)
            by_size.append(log_sum(pt.switch(matched @ (1 - marks) > 0, LOG_ZERO, terms)))
        sizes = marks.sum() - np.arange(d + 1)
        powers = pt.stack(by_size, axis=-1)[..., pt.clip(sizes, 0, d // 2)]
        polynomial = pt.switch((sizes < 0) | (sizes > d // 2), LOG_ZERO, powers)
        root = LevyCopula(cls.generator, theta, as_float(0.0), 1, [])
        slopes = marks * (cls.generator.log_slope(x, theta[..., None]) + log_share)
        return slopes.sum(axis=-1) + root.log_mean(polynomial, d, log_sum(log_s + log_slopes))

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.log_partial(x, pt.ones(cls.dimension(*params), dtype="int64"), *params)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return pt.exp(cls.log_partial(x, pt.zeros(cls.dimension(*params), dtype="int64"), *params))

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        return by_corners(cls.log_partial, lower, upper, params, cls.ndims_params)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, theta: Tensor, v: Tensor, *rest: Tensor) -> tuple:
        d, generator = v.type.shape[-1], cls.generator
        own = pt.stack(pt.broadcast_arrays(as_float(generator.independent), theta), axis=-1)
        fixed = np.array([ROOT]), np.array([generator.frailty])
        rng, frailty = draw(
            frailties.FrailtiesRV(), *fixed, own[..., None, :], np.zeros(1), size=size, rng=rng
        )
        count = d * (d - 1) // 2
        rng, x = draw_pair(Pair(cls.family, rest[1:], (1.0, 1.0)), rng, (*size, count))
        rng, shocks = draw(pt.random.exponential, size=(*size, d), rng=rng)
        # Each variable is the largest of its pairs' draws and of an independent one.
        log_s = log_neglog(_by_variable(x, d).max(axis=-1))
        log_s = pt.minimum(log_s, pt.log(shocks) - pt.log(v + TINY))
        return rng, generator.psi(log_s + pt.log(v + d - 1) - frailty, theta[..., None])


class MaxIdMixture(Copula):
    r"""An Archimedean copula with extra dependence for each pair, in up to 8 variables.

    .. math::

        C(u) = \psi\left(\sum_j v_j s_j - \sum_{j < k} \log C_{jk}(e^{-s_j}, e^{-s_k})\right),
        \qquad s_j = \frac{\psi^{-1}(u_j)}{v_j + d - 1}

    The parameters do not constrain each other, so each can follow covariates.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
        That of :math:`\psi`, which gives every pair its least dependence.
    pairs : an extreme-value pair copula's ``.dist()``
        `Gumbel`, `Galambos`, `HuslerReiss`, `Tawn` or `TEV`. The last axis of its parameters runs
        over the pairs (0, 1), (0, 2), ..., (1, 2), ...
    theta, tau : tensor_like of float
        One of the two, for :math:`\psi`.
    v : tensor_like of float, shape (..., d)
        0 or more.
    d : int, optional
        By default it comes from the data or the shape, or else from `pairs`.

    Examples
    --------
    .. code-block:: python

        bc.MaxIdMixture.dist("frank", bc.Gumbel.dist([1.2, 2.0, 1.5]), tau=0.2)

    References
    ----------
    Joe and Hu (1996), *Multivariate distributions from mixtures of max-infinitely divisible
    distributions*.
    """

    @classmethod
    def dist(
        cls,
        family: str,
        pairs: Tensor,
        theta: Tensor = None,
        *,
        tau: Tensor = None,
        v: Tensor = 0.0,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        code, pair = registry.encode_generator(family), as_pair(pairs, "pairs")
        check_dist_not_registered(pairs)
        if code % 4 or not (isinstance(pair.family, ExtremeValue) or pair.family.name == "gumbel"):
            raise ValueError(
                "MaxIdMixture takes an unrotated family and extreme-value pairs, not "
                f"{family} and {pair.family.name}"
            )
        if (theta is None) == (tau is None):
            raise ValueError("MaxIdMixture needs exactly one of theta and tau")
        count = (pairs.type.shape[-2] if pairs.ndim > 1 else 1) or 1
        d = resolve_dimension(d, kwargs.get("shape")) or round((1 + np.sqrt(1 + 8 * count)) / 2)
        if d > _LARGEST_D:
            raise ValueError(f"MaxIdMixture takes up to {_LARGEST_D} variables, not {d}")
        generator = registry.GENERATORS[code // 4]
        own = [
            along_last_axis("pairs", as_float(x), d * (d - 1) // 2, "there are {} pairs")
            for x in (pt.minimum(*pair.signs), *pair.params)
        ]
        params = [
            as_float(theta) if tau is None else theta_from_tau(generator, as_float(tau)),
            along_last_axis("v", as_float(v), d, "the copula has {} variables"),
        ]
        attributes = {
            "generator": generator,
            "family": pair.family,
            "extended_signature": f"[rng],[size],(),(d){',(e)' * len(own)}->[rng],(d)",
        }
        variable = type("MaxIdMixtureRV", (_MaxIdRV,), attributes)
        return ComposedCopula.dist([*params, *own], variable=variable, **kwargs)
