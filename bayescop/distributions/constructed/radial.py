"""Archimedean copulas from the law of a continuous radius."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayescop.compat import draw
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import SizedRV, continuous_margin
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.constructions.williamson import REACH, Williamson, interpolated
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.univariate.margin import Bound, Margin


class RadialRV(SizedRV):
    domain = "valid parameters of the radius, which must take every value above 0 and no other"
    margin: Margin

    @classmethod
    def _table(cls, params: Sequence[Tensor]) -> Williamson:
        return Williamson.of(Bound(cls.margin, list(params)), cls.d)

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        logs = [cls.margin.log_p(pt.constant(np.float64(r)), params) for r in (-1e-9, 1e-20, 1e2)]
        return ~(logs[0] > -np.inf) & (logs[1] > -np.inf) & (logs[2] > -np.inf)

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        table = cls._table(params)
        log_t, slopes = interpolated(table.logits, -x, table.log_x, table.log_slopes)
        margins = slopes - log_t - pt.softplus(x) - pt.softplus(-x)
        log_r = log_sum(log_t)
        joint = cls.margin.log_p(pt.exp(log_r), params) + gammaln(cls.d) - (cls.d - 1) * log_r
        return pt.switch(pt.all(pt.abs(x) <= REACH, axis=-1), joint - margins.sum(axis=-1), -np.inf)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        table = cls._table(params)
        total = log_sum(interpolated(table.logits, -x, table.log_x)[0])[..., None]
        value = pt.sigmoid(-interpolated(table.log_x, total, table.logits)[0][..., 0])
        return pt.switch(total[..., 0] < table.log_x[..., -1], value, 0.0)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, level = draw(pt.random.logistic, size=size, rng=rng)
        rng, noise = draw(pt.random.exponential, size=(*size, cls.d), rng=rng)
        t = (
            cls.margin.quantile(level, params)[..., None]
            * noise
            / noise.sum(axis=-1, keepdims=True)
        )
        table = cls._table(params)
        return rng, -interpolated(table.log_x, pt.log(t), table.logits)[0]


class Radial(Copula):
    r"""The Archimedean copula of a radius R times a uniform point of the simplex.

    .. math:: \psi(t) = E \max(1 - t / R, 0)^{d - 1}

    A radius that varies little gives negative dependence, and its scale does not matter. The
    generator is tabulated for u from 1e-26 on; below that, ``logp`` is -inf.

    Parameters
    ----------
    radius : a univariate ``.dist()``
        With a smooth density on all the numbers above 0, such as a log-normal or a gamma.
    d : int, optional

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.Radial("u", pm.LogNormal.dist(0, pm.LogNormal("sigma")), observed=u)

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 2.3.
    """

    @classmethod
    def dist(cls, radius: Tensor, *, d: int | None = None, **kwargs: Any) -> Tensor:
        margin, params = continuous_margin(radius, "radius")
        return RadialRV.made(params, d, kwargs, cores=margin.cores, margin=margin)
