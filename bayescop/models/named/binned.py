"""Copulas that have no likelihood, and so are fitted to the counts in a grid of cells."""

from dataclasses import dataclass, replace

import numpy as np

from bayescop.distributions.singular import (
    discrete_radial,
    frechet,
    marshall_olkin,
    max_linear,
    triple_stochastic,
)
from bayescop.errors import check_count
from bayescop.models.base.declarations import SHARE, Parameters, beta, hidden, positive
from bayescop.models.base.options import option
from bayescop.models.named.base import BINNED, WithBins, with_background
from bayescop.numerics.special.logs import Tensor


@dataclass(frozen=True, kw_only=True)
class Frechet(WithBins, name="frechet"):
    r"""A mixture of the Fréchet bounds with independence. The lower bound needs two columns.

    .. math:: C(u, v) = w_1 \min(u, v) + w_2 \max(u + v - 1, 0) + w_3 u v

    Priors: ``w`` is uniform on its simplex.

    Examples
    --------
    >>> bc.fit(data, bc.models.Frechet(bins=3))
    """

    distribution = frechet.Frechet
    title = "Fréchet copula"
    explanation = "w has the weights of the Fréchet bounds and of independence."

    def declare(self, new: Parameters) -> Tensor:
        if new.d > 2:
            return frechet.Frechet.dist(new.simplex("w", ["upper", "independence"])[0], d=new.d)
        w = new.simplex("w", ["upper", "lower", "independence"])
        return frechet.Frechet.dist(w[0], w[1])


@dataclass(frozen=True, kw_only=True)
class BC2(WithBins, name="bc2"):
    r"""The building component of extreme-value pair copulas, mixed with independence.

    .. math:: C(u, v) = \min(u^a, v^b) \min(u^{1 - a}, v^{1 - b})

    Priors: ``a`` is Beta(2, 1), and ``b_over_a`` is uniform. A share ``background`` of independent
    rows is Beta(1, 9).

    Examples
    --------
    >>> bc.fit(pair, bc.models.BC2())
    """

    supports = replace(BINNED, columns=(2, 2))
    distribution = max_linear.BC2
    title = "BC2 copula"
    explanation = (
        "a and b are the powers, with a the larger. The share background of rows is independent."
    )

    def declare(self, new: Parameters) -> Tensor:
        a = new("a", beta(2, 1))
        b = new.show("b", a * new("b_over_a", hidden(SHARE)))
        return with_background(new, max_linear.BC2.dist(a, b))


@dataclass(frozen=True, kw_only=True)
class DiscreteRadial(WithBins, name="discrete_radial"):
    r"""The Archimedean copula of a radius with the values 1, 2, ..., mixed with independence.

    .. math:: \psi(t) = \sum_i w_i \max(1 - t / i, 0)^{d - 1}

    Priors: ``w`` is uniform on its simplex. A share ``background`` of independent rows is Beta(1,
    9).

    Examples
    --------
    >>> bc.fit(data, bc.models.DiscreteRadial(components=3))
    """

    components: int = option(6, "The number of radii")

    distribution = discrete_radial.DiscreteRadial
    explanation = (
        "w has the chances of the radii 1, 2, and so on. The share background is independent."
    )

    def declare(self, new: Parameters) -> Tensor:
        check_count("components", self.components, 2)
        radii = range(1, self.components + 1)
        weights = new.simplex("w", radii)
        return with_background(
            new, discrete_radial.DiscreteRadial.dist(np.array(radii), weights, d=new.d)
        )


@dataclass(frozen=True, kw_only=True)
class TripleStochastic(WithBins, name="triple_stochastic"):
    r"""Cuadras-Augé shocks that arrive faster when a random intensity is high.

    .. math:: d\lambda = \kappa (1 - \lambda) dt + \sigma \sqrt{\lambda} \, dB

    Priors: ``alpha`` is uniform. The ``reversion`` kappa and the ``volatility`` sigma are
    LogNormal(0, 1).

    Examples
    --------
    >>> bc.fit(data, bc.models.TripleStochastic())
    """

    distribution = triple_stochastic.TripleStochastic
    explanation = (
        "Shocks take each variable with the chance alpha, at a square-root intensity of level 1."
    )

    def declare(self, new: Parameters) -> Tensor:
        shocks = marshall_olkin.CuadrasAuge.dist(new("alpha", SHARE), new.d)
        intensity = (new(name, positive(0, 1)) for name in ("reversion", "volatility"))
        return triple_stochastic.TripleStochastic.dist(shocks, 1.0, *intensity)
