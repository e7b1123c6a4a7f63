"""Exchangeable Marshall-Olkin shocks on the clock of an affine intensity."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad, draw, iterate
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.distributions.singular.base import SingularRV, Ties
from bayescop.distributions.singular.marshall_olkin import check_exchangeable
from bayescop.numerics.constructions.base import logit_of_log
from bayescop.numerics.constructions.tables import pick
from bayescop.numerics.shocks import affine
from bayescop.numerics.special.logs import Tensor, at_least, at_most, log_neglog
from bayescop.numerics.special.roots import bisect

_FARTHEST = 36.0


class TripleStochasticRV(SingularRV, CompositeRV):
    domain, leading = f"{affine.DOMAIN}; valid parameters of the shocks", (1,)
    reason = "that of its ties would be an integral over the intensity's whole path"

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return [affine.valid(leading[0])]

    @classmethod
    def times(cls, x: Tensor, *params: Tensor) -> Tensor:
        own, wanted = params[0][..., None, :], log_neglog(at_most(x, _FARTHEST))

        def time(z: Tensor) -> Tensor:
            return pt.exp(at_least(at_most(z, 100.0), -100.0))

        return time(bisect(lambda z: pt.log(affine.hazard(time(z), own)) - wanted, x))

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.cdf_of_times(cls.times(x, *params), *params)

    @classmethod
    def cdf_of_times(cls, times: Tensor, *params: Tensor) -> Tensor:
        own, ((kind, (rates,)),) = params[0], cls.each(params)
        order = pt.argsort(-disconnected_grad(times), axis=-1)
        times = pt.specify_shape(pick(times, order), times.type.shape)
        spans = times - pt.switch(
            np.arange(cls.d) < cls.d - 1, times[..., np.r_[1 : cls.d, 0]], 0.0
        )
        places = pt.constant(np.arange(cls.d))
        hazards = pt.cumsum(kind.weights(Ties(places, places, 1), rates)[0], axis=-1)
        hazards, spans = (pt.moveaxis(z, -1, 0) for z in pt.broadcast_arrays(hazards, spans))

        def earlier(hazard: Tensor, span: Tensor, later: Tensor) -> Tensor:
            """Go back over a span in which the same variables must survive."""
            total, slope = affine.exponents(hazard, later[1], span, own)
            return pt.specify_shape(pt.stack([later[0] + total, slope]), later.type.shape)

        found = iterate(earlier, [hazards, spans], pt.stack([pt.zeros_like(spans[0])] * 2))[-1]
        return pt.exp(-found[0] - found[1] * own[..., 0])

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        own, ((kind, (rates,)),) = params[0], cls.each(params)
        rng, logs = kind.log_times(rng, size, rates)
        rng, times = draw(affine.PassagesRV(), own, pt.exp(logs), size=size, rng=rng)
        return rng, logit_of_log(-affine.hazard(times, own[..., None, :]))


class TripleStochastic(Copula):
    r"""The survival copula of shocks that arrive faster when a random intensity is high.

    .. math:: d\lambda = \kappa (\theta - \lambda) dt + \sigma \sqrt{\lambda} dB + dZ

    Z is a compound Poisson process with exponential jumps. Draws integrate an exact path of the
    intensity by the trapezoid rule. It has no ``logp``; fit binned data.

    Parameters
    ----------
    shocks : a `CuadrasAuge`, `LevyFrailty` or `ExchangeableMarshallOlkin` ``.dist()``
    level, reversion, volatility : tensor_like of float
        Above 0: theta, kappa and sigma.
    jump_rate, jump_size : tensor_like of float
        The rate of the jumps of Z, and their mean.
    start : tensor_like of float, optional
        The first intensity; by default `level`.

    Examples
    --------
    >>> shocks = bc.CuadrasAuge.dist(0.3)
    >>> pm.draw(bc.TripleStochastic.dist(shocks, 1.0, reversion=1.0, volatility=1.5, size=500))

    References
    ----------
    Mai, Scherer and Zagst (2013), *CIID Frailty Models and Implied Copulas*, section 10.4.
    """

    @classmethod
    def dist(
        cls,
        shocks: Tensor,
        level: Tensor,
        reversion: Tensor,
        volatility: Tensor,
        jump_rate: Tensor = 0.0,
        jump_size: Tensor = 0.0,
        *,
        start: Tensor = None,
        **kwargs: Any,
    ) -> Tensor:
        (d,) = check_exchangeable({"shocks": shocks})
        variable, params = TripleStochasticRV.of({"shocks": shocks})
        own = affine.stacked(
            level if start is None else start, level, reversion, volatility, jump_rate, jump_size
        )
        return variable.made([own, *params], d, kwargs)
