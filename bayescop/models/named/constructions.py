"""Copulas of any number of variables that are built from a frailty, a radius or other copulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pymc as pm

from bayescop.distributions import functions
from bayescop.distributions.constructed import (
    extendible,
    liouville,
    maresias,
    patchwork,
    radial,
)
from bayescop.errors import InputError
from bayescop.models.base import text
from bayescop.models.base.declarations import SHARE, Parameters, between, positive
from bayescop.models.base.declared import Declared
from bayescop.models.base.options import option
from bayescop.models.base.parts import generator, parts
from bayescop.models.base.shared_options import Families, families_option
from bayescop.models.base.supports import JUMPING, Supports
from bayescop.models.named.base import WithBlocks
from bayescop.numerics.special.logs import Tensor

_EXTREME_VALUE = Supports(columns=(2, extendible.MOST_VARIABLES))


@dataclass(frozen=True, kw_only=True)
class Liouville(Declared, name="liouville"):
    r"""The survival copula of gamma variables with whole shapes, all divided by one frailty.

    .. math:: X_j = G_j / V, \qquad G_j \sim \operatorname{Gamma}(\alpha_j, 1)

    Priors: the frailty's ``tau`` is uniform from 0. The shapes alpha are given.

    Examples
    --------
    >>> bc.fit(data, bc.models.Liouville(shapes=[1, 2, 1]))
    """

    families: Families = families_option("clayton", "The Archimedean family of the frailty")
    shapes: Sequence[int] | None = option(
        None, "A whole number for each column, such as 1,3", parse=text.integers
    )

    distribution = liouville.Liouville
    title = "Liouville copula"
    explanation = (
        "tau is that of the frailty's Archimedean copula; the shapes raise the dependence above it."
    )

    def declare(self, new: Parameters) -> Tensor:
        if self.shapes is None or np.shape(self.shapes) != (new.d,):
            raise InputError("this model needs shapes: a whole number for each column")
        family, theta = generator(new, self.families)
        return liouville.Liouville.dist(family, self.shapes, theta)


@dataclass(frozen=True, kw_only=True)
class Radial(Declared, name="radial"):
    r"""The Archimedean copula of a log-normal radius R.

    .. math:: \psi(t) = E \max(1 - t / R, 0)^{d - 1}

    Priors: ``sigma``, the sd of log R, is LogNormal(0, 0.8).

    Examples
    --------
    >>> bc.fit(data, bc.models.Radial())
    """

    distribution = radial.Radial
    explanation = "sigma is the sd of the radius's log. A small one gives negative dependence."

    def declare(self, new: Parameters) -> Tensor:
        return radial.Radial.dist(pm.LogNormal.dist(0, new("sigma", positive(0, 0.8))), d=new.d)


@dataclass(frozen=True, kw_only=True)
class ExtendibleEV(Declared, name="extendible_ev"):
    r"""An extreme-value copula of lifetimes that are independent given a subordinator H.

    .. math:: P(T > t) = E \exp\left(-\sum_j H(t_j)\right)

    Priors: ``theta`` is LogNormal(0, 1.5).

    Examples
    --------
    >>> bc.fit(data, bc.models.ExtendibleEV(kernel="linear"))
    """

    kernel: Literal["log", "linear"] = option("log", "log or linear")

    supports = _EXTREME_VALUE
    distribution = extendible.ExtendibleEV
    title = "extendible extreme-value copula"
    explanation = "A larger theta gives more dependence."

    def declare(self, new: Parameters) -> Tensor:
        copula = extendible.ExtendibleEV.dist(new("theta", positive(0, 1.5)), self.kernel, d=new.d)
        new.show("upper_tail", functions.tail_dependence(copula)[1])
        return copula


@dataclass(frozen=True, kw_only=True)
class HierarchicalEV(WithBlocks, name="hierarchical_ev"):
    r"""An `ExtendibleEV` copula of all variables, times one within each block.

    .. math:: C(u) = C_0(u)^w \prod_j C_j(u_{B_j})^{1 - w}

    Priors: the thetas ``common`` and ``within`` are LogNormal(0, 1.5), and the ``weight`` w is
    uniform.

    Examples
    --------
    >>> bc.fit(data, bc.models.HierarchicalEV(blocks=["x", "x", "y"]))
    """

    kernel: Literal["log", "linear"] = option("log", "log or linear")

    supports = _EXTREME_VALUE
    distribution = extendible.HierarchicalEV
    title = "hierarchical extreme-value copula"
    explanation = (
        "A copula of all variables has the share weight, and each block's own has the rest."
    )

    def declare(self, new: Parameters) -> Tensor:
        common, within = (
            new("common", positive(0, 1.5)),
            new("within", positive(0, 1.5), self.members),
        )
        weight = new("weight", SHARE)
        copula = extendible.HierarchicalEV.dist(self.blocks, common, within, weight, self.kernel)
        new.show("upper_tail", functions.tail_dependence(copula)[:, 1], self.places)
        return copula


@dataclass(frozen=True, kw_only=True)
class Maresias(Declared, name="maresias"):
    r"""Variables that all follow one of two laws, as a coin decides. Tau is at most 2/9.

    .. math:: C(u) = \frac{1}{2} \prod_k u_k^\alpha + \frac{1}{2} \prod_k (2 u_k - u_k^\alpha)

    Priors: ``alpha`` is Uniform(1, 2).

    Examples
    --------
    >>> bc.fit(data, bc.models.Maresias())
    """

    distribution = maresias.Maresias
    title = "Maresias copula"
    explanation = "alpha is 1 at independence, and 2 at the most dependence."

    def declare(self, new: Parameters) -> Tensor:
        return maresias.Maresias.dist(new("alpha", between(1, 2)), d=new.d)


@dataclass(frozen=True, kw_only=True)
class _Patchwork(Declared):
    families: Families = families_option("gaussian", "One family, or one for each part")
    breaks: float | Sequence[float] | None = option(
        None, "Where the parts meet, such as 0.3,0.7", parse=text.numbers
    )

    supports = JUMPING

    def _pieces(self, new: Parameters) -> list[Tensor]:
        if self.breaks is None:
            raise InputError("this model needs breaks: where its parts meet, between 0 and 1")
        count = np.size(self.breaks) + 1
        if np.size(self.families) not in (1, count):
            raise InputError(f"families must name one family, or one for each of the {count} parts")
        return parts(new, np.resize(self.families, count).tolist(), signed=new.d == 2)


@dataclass(frozen=True, kw_only=True)
class OrdinalSum(_Patchwork, name="ordinal_sum"):
    r"""A copula on each of some cubes along the diagonal. No row may lie outside them.

    .. math:: c(u) = \frac{c_k((u - b_{k - 1}) / w_k)}{w_k^{d - 1}}, \qquad w_k = b_k - b_{k - 1}

    Priors: each part's tau is uniform, and may be negative for two columns. The breaks b are given.

    Examples
    --------
    >>> bc.fit(data, bc.models.OrdinalSum(breaks=[0.01]))
    """

    distribution = patchwork.OrdinalSum
    explanation = "Each cube along the diagonal has its own tau, from the lowest on."

    def declare(self, new: Parameters) -> Tensor:
        return patchwork.OrdinalSum.dist(self._pieces(new), self.breaks)


@dataclass(frozen=True, kw_only=True)
class Gluing(_Patchwork, name="gluing"):
    r"""A copula on each slice of the first column's range.

    .. math:: c(u) = c_k\left(\frac{u_1 - b_{k - 1}}{b_k - b_{k - 1}}, u_2, \ldots, u_d\right)

    Priors: each part's tau is uniform, and may be negative for two columns. The breaks b are given.

    Examples
    --------
    >>> bc.fit(data, bc.models.Gluing(breaks=[0.5]))
    """

    distribution = patchwork.Gluing
    explanation = "Each slice of the first column has its own tau, from the lowest on."

    def declare(self, new: Parameters) -> Tensor:
        return patchwork.Gluing.dist(self._pieces(new), self.breaks)
