"""Pair copulas that are built from a generator, a Pickands function or other pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions import functions
from bayescop.distributions.constructed import (
    pairs,
)
from bayescop.errors import InputError
from bayescop.models.base.declarations import SHARE, Parameters, between, hidden, normal
from bayescop.models.base.declared import Declared
from bayescop.models.base.parts import generator, part, parts
from bayescop.models.base.shared_options import Families, families_option
from bayescop.models.base.supports import JUMPING
from bayescop.models.named.base import PAIR, with_background
from bayescop.numerics.special.logs import Tensor


@dataclass(frozen=True, kw_only=True)
class Liebscher(Declared, name="liebscher"):
    r"""A product of pair copulas, each at its own powers of u and v.

    .. math:: C(u, v) = \prod_j C_j(u^{a_j}, v^{b_j})

    Priors: each factor's tau is uniform from 0, and ``a`` and ``b`` are uniform on their simplex.

    Examples
    --------
    >>> bc.fit(pair, bc.models.Liebscher(families=["clayton", "joe"]))
    """

    families: Families = families_option(("clayton", "gumbel"), "The factors' families")

    supports = PAIR
    distribution = pairs.Liebscher
    title = "Liebscher copula"
    explanation = "Each factor has its own tau, and takes u and v to its powers a and b."

    def declare(self, new: Parameters) -> Tensor:
        factors = parts(new, self.families)
        powers = (new.simplex(name, range(1, len(factors) + 1)) for name in "ab")
        return pairs.Liebscher.dist(factors, *powers)


@dataclass(frozen=True, kw_only=True)
class Archimax(Declared, name="archimax"):
    r"""An extreme-value pair copula under an Archimedean frailty.

    .. math:: C(u, v) = \psi(\ell(\psi^{-1}(u), \psi^{-1}(v)))

    Priors: ``tau`` and ``extreme_tau`` are uniform from 0.

    Examples
    --------
    >>> bc.fit(pair, bc.models.Archimax())
    """

    families: Sequence[str] = families_option(
        ("clayton", "gumbel"), "The generator, and then the extreme-value family"
    )

    supports = PAIR
    distribution = pairs.Archimax
    title = "Archimax copula"
    explanation = "tau is that of the generator, and extreme_tau that of the extreme-value part."

    def declare(self, new: Parameters) -> Tensor:
        if np.size(self.families) != 2:
            raise InputError("families must name the generator, and then the extreme-value family")
        frailty, extreme = np.ravel(self.families).tolist()
        family, theta = generator(new, frailty)
        copula = pairs.Archimax.dist(family, part(new, extreme, "extreme_"), theta)
        new.show("kendall_tau", functions.kendall_tau(copula))
        return copula


@dataclass(frozen=True, kw_only=True)
class DJM(Declared, name="djm"):
    r"""The asymmetric copula of Durante, Jaworski and Mesiar.

    .. math:: C(u, v) = u \, (1 - \psi(\psi^{-1}(1 - v) / u))

    Priors: the generator's ``tau`` is uniform from 0.

    Examples
    --------
    >>> bc.fit(pair, bc.models.DJM())
    """

    families: Families = families_option("gumbel", "The generator's family")

    supports = PAIR
    distribution = pairs.DJM
    title = "DJM copula"
    explanation = "tau is that of the generator's Archimedean copula; this one has more dependence."

    def declare(self, new: Parameters) -> Tensor:
        return pairs.DJM.dist(*generator(new, self.families))


@dataclass(frozen=True, kw_only=True)
class Periodic(Declared, name="periodic"):
    r"""The copula of two angles whose difference has a wrapped Cauchy distribution.

    .. math:: c(u, v) = \frac{1 - r^2}{1 + r^2 - 2 r \cos(2 \pi (v - u - s))}

    Priors: a standard normal ``point`` of the plane makes the shift s and the square of the
    concentration r uniform.

    Examples
    --------
    >>> bc.fit(pair, bc.models.Periodic())
    """

    supports = PAIR
    distribution = pairs.Periodic
    explanation = (
        "v - u, as an angle in turns, gathers around the direction with this cosine and sine."
    )

    def declare(self, new: Parameters) -> Tensor:
        # A point of the plane has no seam where the shift wraps around.
        point = new("point", hidden(normal(1)), ["cosine", "sine"])
        concentration = new.show("concentration", pt.sqrt(-pt.expm1(-pt.sum(point**2) / 2)))
        shift = pt.arctan2(point[1], point[0]) / (2 * np.pi)
        new.show("direction", point / pt.sqrt(pt.sum(point**2)), ["cosine", "sine"])
        return pairs.Periodic.dist(concentration, shift)


@dataclass(frozen=True, kw_only=True)
class Distorted(Declared, name="distorted"):
    r"""A pair copula B under a distortion g that divides the odds by theta.

    .. math:: C(u, v) = g(B(g^{-1}(u), g^{-1}(v)))

    Priors: ``inverse_theta`` and the base copula's ``tau`` are uniform from 0.

    Examples
    --------
    >>> bc.fit(pair, bc.models.Distorted())
    """

    families: Families = families_option("gumbel", "The base copula's family")

    supports = PAIR
    distribution = pairs.Distorted
    explanation = "tau is that of the base copula, whose odds the distortion divides by theta."

    def declare(self, new: Parameters) -> Tensor:
        theta = new.show("theta", 1 / new("inverse_theta", hidden(SHARE)))
        return pairs.Distorted.dist(part(new, self.families), theta)


@dataclass(frozen=True, kw_only=True)
class SingularMixture(Declared, name="singular_mixture"):
    r"""A mixture of copulas on curves, over a random w, and of independence.

    .. math:: u = v - w v (1 - v)

    Priors: ``alpha`` is Uniform(0, 0.5), and the shapes ``p`` and ``q`` of w are Uniform(2, 20). A
    share ``background`` of independent rows is Beta(1, 9).

    Examples
    --------
    >>> bc.fit(pair, bc.models.SingularMixture())
    """

    supports = replace(JUMPING, columns=(2, 2))
    distribution = pairs.SingularMixture
    explanation = (
        "p and q shape the mixture of curves, and the share background of rows is independent."
    )

    def declare(self, new: Parameters) -> Tensor:
        alpha = new("alpha", between(0, 0.5))
        shapes = (new(name, between(2, 20)._replace(domain=(1.0, None))) for name in "pq")
        return with_background(new, pairs.SingularMixture.dist(alpha, *shapes))
