"""The copula of a mixture of two normal vectors with independent entries."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN, log_mass
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.special.student import score_logit
from bayescop.numerics.univariate import normal_mixture


class NormalMixtureRV(CopulaRV):
    name = "normal_mixture"
    domain = "0 < weight < 1, and a finite mu"
    extended_signature = "[rng],[size],(),(d)->[rng],(d)"
    _print_name = ("NormalMixture", "\\operatorname{NormalMixture}")

    @classmethod
    def dimension(cls, weight: Tensor, mu: Tensor) -> int:
        return mu.type.shape[-1]

    @classmethod
    def valid(cls, weight: Tensor, mu: Tensor) -> Tensor:
        return (weight > 0) & (weight < 1) & pt.all(pt.abs(mu) < np.inf, axis=-1)

    @classmethod
    def _ratios(cls, z: Tensor, weight: Tensor, mu: Tensor) -> list[Tensor]:
        """Return the log of each component's density over the mixture's."""
        kernel = normal_mixture.log_kernel(z, weight[..., None], mu)
        return [-pt.square(z - centre) / 2 - kernel for centre in (mu, -mu)]

    @classmethod
    def log_density(cls, x: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
        ratios = cls._ratios(normal_mixture.quantile(x, weight[..., None], mu), weight, mu)
        return normal_mixture.mixed(weight, *(ratio.sum(axis=-1) for ratio in ratios))

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
        exact, ends = pt.eq(lower, upper), pt.stack([lower, upper])
        is_open = pt.abs(ends) > FARTHEST
        z = normal_mixture.quantile(pt.switch(is_open, 0.0, ends), weight[..., None], mu)
        terms, width = [], log_mass(lower, pt.switch(exact, OPEN, upper))
        for centre, ratio in zip((mu, -mu), cls._ratios(z[0], weight, mu), strict=True):
            own = pt.switch(is_open, ends, score_logit(z - centre))
            mass = log_mass(own[0], pt.switch(exact, OPEN, own[1]))
            terms.append(pt.switch(exact, ratio, mass - width).sum(axis=-1))
        return normal_mixture.mixed(weight, *terms)

    @classmethod
    def cdf(cls, x: Tensor, weight: Tensor, mu: Tensor) -> Tensor:
        z = normal_mixture.quantile(x, weight[..., None], mu)
        logs = (-pt.softplus(-score_logit(z - centre)).sum(axis=-1) for centre in (mu, -mu))
        return pt.exp(normal_mixture.mixed(weight, *logs))

    @classmethod
    def sample(cls, rng: Any, size: Tensor, weight: Tensor, mu: Tensor) -> tuple[Any, Tensor]:
        rng, pick = draw(pt.random.uniform, size=size, rng=rng)
        rng, z = draw(pt.random.normal, size=(*size, mu.type.shape[-1]), rng=rng)
        z += pt.switch((pick < weight)[..., None], mu, -mu)
        return rng, normal_mixture.logit(z, weight[..., None], mu)

    @classmethod
    def _by_pair(cls, factor: float, weight: Tensor, mu: Tensor) -> Tensor:
        apart = pt.erf(mu)
        spread = factor * (weight * (1 - weight))[..., None, None]
        matrix = spread * apart[..., None] * apart[..., None, :]
        return pt.switch(np.eye(mu.type.shape[-1], dtype=bool), 1.0, matrix)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(2.0, *params)

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(3.0, *params)


class NormalMixture(Copula):
    r"""The copula of a mixture of N(mu, I) and N(-mu, I), whose probabilities of boxes are closed.

    Two variables are dependent with the sign of the product of their `mu`. Kendall's tau is at most
    1/2 in size.

    Parameters
    ----------
    weight : tensor_like of float
        That of the first component, between 0 and 1.
    mu : tensor_like of float, shape (..., d)
        Negating it and exchanging the weights gives the same copula. Nikoloulopoulos and Karlis
        fix its first entry at 1.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.NormalMixture.dist(weight=0.3, mu=[1.0, 0.5], size=500))

    References
    ----------
    Nikoloulopoulos (2013), *Copula-Based Models for Multivariate Discrete Response Data*.
    """

    rv_type, rv_op = NormalMixtureRV, NormalMixtureRV.rv_op

    @classmethod
    def dist(cls, weight: Tensor, mu: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        mu, d = as_float(mu), resolve_dimension(d, kwargs.get("shape"))
        d = d or (mu.ndim and (mu.type.shape[-1] or resolve_dimension(None, mu.shape))) or 2
        mu = along_last_axis("mu", mu, d, "the copula has {} variables")
        return super().dist([as_float(weight), mu], **kwargs)
