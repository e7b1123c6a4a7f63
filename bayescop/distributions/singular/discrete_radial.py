"""Archimedean copulas of a radius that takes finitely many values."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import along_last_axis
from bayescop.distributions.copula import Copula
from bayescop.distributions.singular.base import SingularRV
from bayescop.numerics.constructions.tables import pick
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, at_most
from bayescop.numerics.special.roots import bisect

_FARTHEST = 36.0


class DiscreteRadialRV(SingularRV):
    domain = "radii above 0, and w not negative with the sum 1"
    reason = "all its mass lies on level sets that move with its parameters"

    @classmethod
    def valid(cls, radii: Tensor, w: Tensor) -> Tensor:
        return (
            (radii > 0)
            & (radii < np.inf)
            & (w >= 0)
            & (pt.abs(w.sum(-1, keepdims=True) - 1) < 1e-6)
        )

    @classmethod
    def _psi(cls, t: Tensor, radii: Tensor, w: Tensor) -> Tensor:
        """Return the generator's logit, for `t` along a last axis."""
        share, w = t[..., None] / radii[..., None, :], w[..., None, :]
        logs = pt.switch(
            share < 1, (cls.d - 1) * pt.log1p(-pt.switch(share < 1, share, 0.0)), -800.0
        )
        return pt.log(pt.sum(w * pt.exp(logs), -1) + TINY) - pt.log(
            TINY - pt.sum(w * pt.expm1(logs), -1)
        )

    @classmethod
    def times(cls, x: Tensor, *params: Tensor) -> Tensor:
        x, largest = at_least(at_most(x, _FARTHEST), -_FARTHEST), params[0].max(-1, keepdims=True)
        return largest * pt.sigmoid(
            bisect(lambda z: x - cls._psi(largest * pt.sigmoid(z), *params), x)
        )

    @classmethod
    def cdf_of_times(cls, times: Tensor, *params: Tensor) -> Tensor:
        return pt.sigmoid(cls._psi(times.sum(axis=-1, keepdims=True), *params))[..., 0]

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.cdf_of_times(cls.times(x, *params), *params)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, radii: Tensor, w: Tensor) -> tuple[Any, Tensor]:
        rng, choice = draw(pt.random.categorical, w, size=size, rng=rng)
        rng, noise = draw(pt.random.exponential, size=(*size, cls.d), rng=rng)
        t = pick(radii, choice[..., None]) * noise / noise.sum(axis=-1, keepdims=True)
        return rng, cls._psi(t, radii, w)


class DiscreteRadial(Copula):
    r"""The Archimedean copula of a radius with finitely many values; see `Radial`.

    .. math:: \psi(t) = \sum_i w_i \max(1 - t / r_i, 0)^{d - 1}

    One radius gives the lower bound of all Archimedean copulas. It has no ``logp``; fit binned
    data.

    Parameters
    ----------
    radii : tensor_like of float, shape (..., values)
    w : tensor_like of float, optional
        Their probabilities; by default equal.
    d : int, optional

    Examples
    --------
    >>> pm.draw(bc.DiscreteRadial.dist(radii=[1.0, 2.0], w=[0.3, 0.7], size=500))

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 2.3.
    """

    @classmethod
    def dist(
        cls, radii: Tensor, w: Tensor = None, *, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        radii = pt.atleast_1d(as_float(radii))
        if (count := radii.type.shape[-1]) is None:
            raise ValueError("radii must have a known number of entries")
        w = np.full(count, 1 / count) if w is None else w
        w = along_last_axis("w", as_float(w), count, "there are {} radii")
        return DiscreteRadialRV.made([radii, w], d, kwargs, cores=[1, 1])
