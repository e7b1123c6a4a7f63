"""Univariate distributions that risk and hydrology need and PyMC lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value
from pymc.distributions.distribution import (
    Continuous,
    Discrete,
    SymbolicRandomVariable,
    _support_point,
)
from pymc.distributions.transforms import Interval, _default_transform, log
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob

from bayescop.compat import draw
from bayescop.distributions.base import begin_draw
from bayescop.numerics.boxes.intervals import FARTHEST
from bayescop.numerics.special.logs import Tensor, as_float, logit
from bayescop.numerics.univariate import shipped
from bayescop.numerics.univariate.columns import Columns
from bayescop.numerics.univariate.margin import Law


class _LawRV(SymbolicRandomVariable):
    law: Law

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, list(map(as_float, params)), size, rng)
        rng, x = draw(pt.random.logistic, size=batch, rng=inputs[0])
        y = cls.checked(cls.law.quantile(x, inputs[2:]), inputs[2:])
        y = y.astype("int64") if cls.law.discrete else y
        return cls(inputs=inputs, outputs=[rng, y])(*inputs)

    @classmethod
    def checked(cls, result: Tensor, params: Sequence[Tensor]) -> Tensor:
        return Columns((cls.law,)).checked(result, params, [cls._print_name[0]])

    @classmethod
    def log_tail(cls, side: int, y: Tensor, params: Sequence[Tensor]) -> Tensor:
        value = -pt.softplus(side * cls.law.ends(as_float(y), params)[1])
        return cls.checked(pt.switch(value < -FARTHEST, -np.inf, value), params)


@_logprob.register(_LawRV)
def _law_logp(op: _LawRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    return op.law.log_p(as_float(values[0]), inputs[2:])


@_logcdf.register(_LawRV)
def _law_logcdf(op: _LawRV, value: Tensor, *inputs: Tensor, **_: Any) -> Tensor:
    return op.log_tail(-1, value, inputs[2:])


@_logccdf.register(_LawRV)
def _law_logccdf(op: _LawRV, value: Tensor, *inputs: Tensor, **_: Any) -> Tensor:
    return op.log_tail(1, value, inputs[2:])


@_icdf.register(_LawRV)
def _law_icdf(op: _LawRV, value: Tensor, *inputs: Tensor, **_: Any) -> Tensor:
    y = op.law.quantile(logit(as_float(value)), inputs[2:])
    return op.checked(check_icdf_value(y, value), inputs[2:])


@_support_point.register(_LawRV)
def _law_support_point(op: _LawRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return op.law.quantile(pt.zeros(rv.shape), inputs[2:])


def _variable(title: str, law: Law) -> type[_LawRV]:
    attributes = {
        "law": law,
        "name": title.lower(),
        "extended_signature": f"[rng],[size]{',()' * len(law.cores)}->[rng],()",
        "_print_name": (title, f"\\operatorname{{{title}}}"),
        "__module__": __name__,
    }
    return type(f"{title}RV", (_LawRV,), attributes)


LomaxRV, GEVRV = _variable("Lomax", shipped.LOMAX), _variable("GEV", shipped.GEV)
GeneralizedParetoRV = _variable("GeneralizedPareto", shipped.GENERALIZED_PARETO)
SkewTRV = _variable("SkewT", shipped.SKEW_T)
GeneralizedPoissonRV = _variable("GeneralizedPoisson", shipped.GENERALIZED_POISSON)
_default_transform.register(LomaxRV)(lambda op, rv: log)
_default_transform.register(GeneralizedParetoRV)(
    lambda op, rv: Interval(bounds_fn=lambda rng, size, mu, *rest: (mu, None))
)


class Lomax(Continuous):
    r"""The Pareto distribution of the second kind, which starts at 0.

    .. math:: F(y) = 1 - (1 + y / \text{scale})^{-\alpha}, \qquad y \ge 0

    Parameters
    ----------
    alpha, scale : tensor_like of float
        Above 0. Moments exist below the order `alpha`.

    Examples
    --------
    >>> pm.draw(bc.Lomax.dist(alpha=2.5, scale=1000.0, size=500))
    """

    rv_type, rv_op = LomaxRV, LomaxRV.rv_op

    @classmethod
    def dist(cls, alpha: Tensor, scale: Tensor = 1.0, **kwargs: Any) -> Tensor:
        return super().dist([alpha, scale], **kwargs)


class GEV(Continuous):
    r"""The generalised extreme-value distribution, for block maxima.

    .. math:: F(y) = \exp(-(1 + \xi z)^{-1 / \xi}), \qquad z = (y - \mu) / \sigma, \; 1 + \xi z > 0

    Parameters
    ----------
    mu, sigma : tensor_like of float
    xi : tensor_like of float
        Above 0 the upper tail is heavy, and below 0 it ends. SciPy's shape is ``-xi``.

    Examples
    --------
    >>> pm.draw(bc.GEV.dist(mu=400, sigma=80, xi=0.1, size=500))

    References
    ----------
    Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.
    """

    rv_type, rv_op = GEVRV, GEVRV.rv_op

    @classmethod
    def dist(cls, mu: Tensor = 0.0, sigma: Tensor = 1.0, xi: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([mu, sigma, xi], **kwargs)


class GeneralizedPareto(Continuous):
    r"""The generalised Pareto distribution, for values above a threshold.

    .. math:: F(y) = 1 - (1 + \xi z)^{-1 / \xi}, \qquad z = (y - \mu) / \sigma \ge 0

    Parameters
    ----------
    mu, sigma, xi : tensor_like of float
        The threshold, the scale, and the shape as in `GEV`.

    Examples
    --------
    >>> pm.draw(bc.GeneralizedPareto.dist(mu=500, sigma=60, xi=0.1, size=500))
    """

    rv_type, rv_op = GeneralizedParetoRV, GeneralizedParetoRV.rv_op

    @classmethod
    def dist(cls, mu: Tensor = 0.0, sigma: Tensor = 1.0, xi: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([mu, sigma, xi], **kwargs)


class SkewT(Continuous):
    """Hansen's skew t: two halves of a Student t, with scales in the ratio 1 - lam to 1 + lam.

    Parameters
    ----------
    nu : tensor_like of float
        The degrees of freedom, above 2.
    lam : tensor_like of float
        From -1 to 1. Above 0 the upper tail is the longer.
    mu, sigma : tensor_like of float
        The mean and the standard deviation.

    Examples
    --------
    >>> pm.draw(bc.SkewT.dist(nu=5, lam=-0.4, size=500))

    References
    ----------
    Hansen (1994), *Autoregressive conditional density estimation*.
    """

    rv_type, rv_op = SkewTRV, SkewTRV.rv_op

    @classmethod
    def dist(
        cls, nu: Tensor, lam: Tensor, mu: Tensor = 0.0, sigma: Tensor = 1.0, **kwargs: Any
    ) -> Tensor:
        return super().dist([nu, lam, mu, sigma], **kwargs)


class GeneralizedPoisson(Discrete):
    r"""Consul's generalised Poisson distribution, for overdispersed counts.

    .. math::

        P(y) = \theta (\theta + \lambda y)^{y - 1} e^{-\theta - \lambda y} / y!,
        \qquad \theta = \mu (1 - \lambda)

    Parameters
    ----------
    mu : tensor_like of float
        The mean.
    lam : tensor_like of float
        From 0, which gives the Poisson, to below 1. The variance is mu / (1 - lam)^2.

    Examples
    --------
    >>> pm.draw(bc.GeneralizedPoisson.dist(mu=3.0, lam=0.3, size=500))
    """

    rv_type, rv_op = GeneralizedPoissonRV, GeneralizedPoissonRV.rv_op

    @classmethod
    def dist(cls, mu: Tensor, lam: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([mu, lam], **kwargs)
