"""The constructed pair copulas as PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.base import along_last_axis
from bayescop.distributions.composed import pair_dist, pair_part
from bayescop.distributions.copula import Copula
from bayescop.distributions.generated import DOMAIN, read_frailty
from bayescop.numerics.constructions import (
    archimax,
    conditioned,
    distortion,
    djm,
    periodic,
    singular_mixture,
)
from bayescop.numerics.families import khoudraji
from bayescop.numerics.families.extreme_value import ExtremeValue
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.special.logs import Tensor, as_float, share


class Liebscher(Copula):
    r"""A product of pair copulas, each at its own powers of u and v.

    .. math:: C(u, v) = \prod_j C_j(u^{a_j}, v^{b_j})

    Parameters
    ----------
    copulas : sequence of 2 or more pair copulas' ``.dist()``
    a, b : tensor_like of float, shape (..., copulas)
        Each is not negative and sums to 1.

    Examples
    --------
    >>> parts = [bc.Clayton.dist(tau=0.5), bc.Gumbel.dist(tau=0.5)]
    >>> pm.draw(bc.Liebscher.dist(parts, a=[0.7, 0.3], b=[0.3, 0.7], size=500))

    References
    ----------
    Liebscher (2008), *Construction of asymmetric multivariate copulas*.
    """

    @classmethod
    def dist(cls, copulas: Sequence[Tensor], a: Tensor, b: Tensor, **kwargs: Any) -> Tensor:
        if not isinstance(copulas, list | tuple) or len(copulas) < 2:
            raise ValueError("copulas must be a list of 2 or more pair copulas")
        a, b = (
            along_last_axis(name, as_float(x), len(copulas), "there are {} copulas")
            for name, x in (("a", a), ("b", b))
        )
        *others, product = (pair_part(x, f"copulas[{j}]") for j, x in enumerate(copulas))
        for j, factor in reversed(list(enumerate(others))):
            powers = (
                pt.switch(
                    pt.all(x >= 0, axis=-1) & (pt.abs(x.sum(axis=-1) - 1) < 1e-6),
                    share(x[..., j], x[..., j + 1 :].sum(axis=-1)),
                    np.nan,
                )
                for x in (a, b)
            )
            product = khoudraji.Khoudraji(factor, product, *powers)
        return pair_dist(product, "a and b not negative, each with the sum 1", **kwargs)


class Archimax(Copula):
    r"""An extreme-value pair copula under an Archimedean frailty.

    .. math:: C(u, v) = \psi(\ell(\psi^{-1}(u), \psi^{-1}(v)))

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
        A Gumbel generator is confounded with the extreme-value part.
    extreme : a `Gumbel`, `Tawn`, `Galambos`, `HuslerReiss` or `TEV` ``.dist()``
        Not rotated. It gives the stable tail dependence function.
    theta, tau : tensor_like of float
        One of the two, for the family alone.

    Examples
    --------
    >>> pm.draw(bc.Archimax.dist("clayton", bc.Gumbel.dist(tau=0.5), tau=0.3, size=500))

    References
    ----------
    Capéraà, Fougères and Genest (2000), *Bivariate distributions with given extreme value
    attractor*.
    """

    @classmethod
    def dist(
        cls,
        family: str,
        extreme: Tensor,
        theta: Tensor = None,
        *,
        tau: Tensor = None,
        **kwargs: Any,
    ) -> Tensor:
        pair = pair_part(extreme, "extreme")
        if not isinstance(pair, Pair) or not (
            isinstance(pair.family, ExtremeValue) or pair.family.name == "gumbel"
        ):
            raise ValueError("extreme must be a Gumbel, Tawn, Galambos, HuslerReiss or TEV copula")
        copula = archimax.Archimax(*read_frailty(cls.__name__, family, theta, tau), pair)
        return pair_dist(copula, f"{DOMAIN}, no rotation", **kwargs)


class DJM(Copula):
    r"""The asymmetric copula of Durante, Jaworski and Mesiar, which `Conditioned` leaves as it is.

    .. math:: C(u, v) = u \, (1 - \psi(\psi^{-1}(1 - v) / u))

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
    theta, tau : tensor_like of float
        One of the two, for the family alone. The result has more dependence than that.

    Examples
    --------
    >>> pm.draw(bc.DJM.dist("gumbel", tau=0.3, size=500))

    References
    ----------
    Durante, Jaworski and Mesiar (2011), *Invariant dependence structures and Archimedean copulas*.
    """

    @classmethod
    def dist(
        cls, family: str, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any
    ) -> Tensor:
        return pair_dist(djm.DJM(*read_frailty(cls.__name__, family, theta, tau)), DOMAIN, **kwargs)


class Periodic(Copula):
    r"""The copula of two angles whose difference has a wrapped Cauchy distribution.

    .. math:: c(u, v) = \frac{1 - r^2}{1 + r^2 - 2 r \cos(2 \pi (v - u - s))}

    Parameters
    ----------
    concentration : tensor_like of float
        r, from 0 up to 1.
    shift : tensor_like of float
        s, the likeliest difference, in turns.

    Examples
    --------
    >>> pm.draw(bc.Periodic.dist(concentration=0.7, shift=0.2, size=500))

    References
    ----------
    Alfonsi and Brigo (2005), *New families of copulas based on periodic functions*.
    """

    @classmethod
    def dist(cls, concentration: Tensor, shift: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return pair_dist(
            periodic.Periodic(concentration, shift), "0 <= concentration < 1", **kwargs
        )


class Distorted(Copula):
    r"""A pair copula under a convex distortion g of the unit interval.

    .. math:: C(u, v) = g(B(g^{-1}(u), g^{-1}(v)))

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
    theta : tensor_like of float
        1, for no distortion, or more.
    kind : {"odds", "power"}
        Whether g divides the odds by theta, or raises to the power theta. A power leaves an
        extreme-value copula as it is.

    Examples
    --------
    >>> pm.draw(bc.Distorted.dist(bc.Gumbel.dist(tau=0.5), theta=6.0, size=500))

    References
    ----------
    Kuenzer, *Construction of New Multidimensional Copulas using the CM-Algorithm*, equation 2.24.
    """

    @classmethod
    def dist(cls, copula: Tensor, theta: Tensor, kind: str = "odds", **kwargs: Any) -> Tensor:
        if kind not in distortion.KINDS:
            raise ValueError(f'kind must be "odds" or "power", not {kind!r}')
        result = distortion.Distortion(pair_part(copula, "copula"), theta, kind)
        return pair_dist(result, "1 <= theta < inf", **kwargs)


class Conditioned(Copula):
    r"""The copula of a pair, given that its first variable is at most `level`.

    .. math:: C_{[\alpha]}(u, C(\alpha, v) / \alpha) = C(\alpha u, v) / \alpha

    `Fit.stressed_tau` summarises this for any fit.

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
    level : tensor_like of float
        Between 0 and 1.

    Examples
    --------
    >>> pm.draw(bc.Conditioned.dist(bc.Gumbel.dist(tau=0.5), level=0.1, size=500))

    References
    ----------
    Jaworski (2013), *The Limiting Properties of Copulas Under Univariate Conditioning*.
    """

    @classmethod
    def dist(cls, copula: Tensor, level: Tensor, **kwargs: Any) -> Tensor:
        result = conditioned.Conditioned(pair_part(copula, "copula"), level)
        return pair_dist(result, "0 < level < 1", **kwargs)


class SingularMixture(Copula):
    r"""A mixture of copulas on the curves u = v - w v (1 - v), which has a density.

    With the probability alpha, w is a beta variable W on (-spread, spread). Else it is
    -W alpha / (1 - alpha). A point beyond those curves has the ``logp`` -inf, so for real data mix
    it with another copula.

    Parameters
    ----------
    alpha : tensor_like of float
        Above 0, and at most 1/2.
    p, q : tensor_like of float
        The shapes of W; by default it is uniform. NUTS needs both above 1.
    spread : tensor_like of float
        Above 0, and at most 1.

    Examples
    --------
    >>> pm.draw(bc.SingularMixture.dist(alpha=0.25, p=3.0, q=2.5, size=500))

    References
    ----------
    Lauterbach and Pfeifer (2013), *Singular Mixture Copulas*.
    """

    @classmethod
    def dist(
        cls, alpha: Tensor, p: Tensor = 1.0, q: Tensor = 1.0, spread: Tensor = 1.0, **kwargs: Any
    ) -> Tensor:
        domain = "0 < alpha <= 1/2, p > 0, q > 0, 0 < spread <= 1"
        return pair_dist(singular_mixture.SingularMixture(alpha, p, q, spread), domain, **kwargs)
