"""ARMA-GARCH and multiplicative error models, for one series or for several under a copula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.util import check_dist_not_registered

from bayescop.distributions.base import along_last_axis, resolve_dimension, unpack_dense
from bayescop.distributions.coupled import OverTime, continuous_margin, signature
from bayescop.distributions.filtered_variable import Filter, FilteredRV
from bayescop.distributions.independence import IndependenceRV
from bayescop.errors import check_count
from bayescop.numerics.recursions.ops import Recursion
from bayescop.numerics.special.logs import Tensor, as_float

_EARLY_STEPS = 50


def early_size(values: np.ndarray, variance: bool) -> np.ndarray:
    """Return the variance or the mean with which a table's columns start."""
    sizes = np.square(values - values.mean(axis=0)) if variance else values
    return np.maximum(sizes[:_EARLY_STEPS].mean(axis=0), 1e-3 * sizes.mean(axis=0))


class _Series:
    """Reads the arguments of one series, or of one for each variable of a copula."""

    def __init__(self, copula: Tensor, shape: Any) -> None:
        self.several = copula is not None
        self.kind, self.params = IndependenceRV, [np.arange(1)]
        self.d = 1
        if self.several:
            op, self.params = unpack_dense(copula)
            check_dist_not_registered(copula)
            self.kind, self.d = type(op), op.dimension(*self.params)
            if self.d > 1:
                resolve_dimension(self.d, shape)

    def each(self, name: str, x: Tensor) -> Tensor:
        if as_float(x).ndim > self.several:
            raise ValueError(
                f"{name} must be a scalar" + (" or have one per series" if self.several else "")
            )
        return along_last_axis(name, as_float(x), self.d, "there are {} series")

    def lags(self, name: str, x: Tensor, matrices: bool = True) -> Tensor:
        """Return coefficients by series, source and lag."""
        if x is None:
            return pt.zeros((self.d, 1, 0))
        x = as_float(x)
        if x.ndim <= self.several:
            return self.each(name, x)[:, None, None]
        x = x if self.several else x[None]
        most = 3 if matrices and self.several else 2
        if x.ndim > most or set(x.type.shape[:-1]) - {None, self.d}:
            shapes = f"({self.d},), ({self.d}, lags)" + (
                f", ({self.d}, {self.d}, lags)" if matrices else ""
            )
            raise ValueError(
                f"{name} must be a scalar or have a shape among "
                f"{shapes if self.several else '(lags,)'}"
            )
        x = pt.specify_shape(x, (*[self.d] * (x.ndim - 1), None))
        return x if x.ndim == 3 else x[:, None]

    def recursion(self, omega: Tensor, a: Tensor, b: Tensor, initial: Tensor) -> Recursion:
        if initial is not None:
            return Recursion(omega, a, b, self.each("initial", initial))
        totals = [x.sum(axis=-1) for x in (a, b)]
        if all(x.type.shape[1] == 1 for x in (a, b)):
            return Recursion(omega, a, b, omega / (1 - pt.add(*totals)[:, 0]))
        full = (x * np.eye(self.d) if x.type.shape[1] == 1 else x for x in totals)
        return Recursion(omega, a, b, pt.linalg.solve(np.eye(self.d) - pt.add(*full), omega))


def _sum_by_lag(first: Tensor, second: Tensor) -> Tensor:
    lags = pt.maximum(first.shape[-1], second.shape[-1])
    total = pt.zeros((first.type.shape[0], 1, lags))[..., : first.shape[-1]].inc(first)
    return total[..., : second.shape[-1]].inc(second)


class _Filtered(OverTime):
    _domain: str

    @classmethod
    def _has_columns(cls, options: Mapping[str, Any]) -> bool:
        return options.get("copula") is not None

    @classmethod
    def _given(cls, values: np.ndarray, *args: Any, **kwargs: Any) -> dict[str, Any]:
        if kwargs.get("initial") is not None:
            return kwargs
        several = kwargs.get("copula") is not None and values.ndim > 1
        table = values.reshape(-1, values.shape[-1]) if several else values.ravel()
        return kwargs | {"initial": early_size(table, cls is GARCH)}

    @classmethod
    def _from_filter(
        cls, series: _Series, found: Filter, innovation: Tensor, steps: Any, **kwargs: Any
    ) -> Tensor:
        margin, shapes = continuous_margin(innovation, "innovation")
        if innovation.ndim > series.several or set(innovation.type.shape) - {None, 1, series.d}:
            raise ValueError("innovation must have scalar parameters, or one for each series")
        own = [*shapes, *found.size, *([] if found.mu is None else [found.mu]), *(found.arma or ())]
        cores = [*series.kind.ndims_params, *(x.ndim for x in own)]
        attributes = {
            "copula": series.kind,
            "innovation": margin,
            "domain": f"{cls._domain}; without initial, a stationary process",
            "extended_signature": signature(cores, "d" if series.several else ""),
            "_print_name": (cls.__name__, f"\\operatorname{{{cls.__name__}}}"),
        }
        variable = type(f"{cls.__name__}RV", (FilteredRV,), attributes)
        return cls._dist([*series.params, *own], variable, steps, **kwargs)


_SHARED = """copula : a copula's ``.dist()``, optional
        It joins the innovations of d series, and the value has the shape (steps, d). Its parameters
        may vary by step. The other parameters are then scalars, or have an entry per series.
    steps : int, optional
        By default it comes from the data or the shape."""
_LAGS = """A scalar for one lag, or a vector by lag. Under a copula the shape is (d,), (d, lags), or
        (d, d, lags) for the effects of the other series."""


class GARCH(_Filtered):
    __doc__ = rf"""An ARMA process with GARCH errors, or several whose innovations have a copula.

    .. math::
        y_t - \mu = \sum_k a_k (y_{{t-k}} - \mu) + \sum_k m_k e_{{t-k}} + e_t, \qquad
        e_t = \sqrt{{h_t}} z_t, \qquad
        h_t = \omega + \sum_k \alpha_k e_{{t-k}}^2 + \sum_k \beta_k h_{{t-k}}

    Its logp has an entry per step, given the earlier ones.

    Parameters
    ----------
    omega : tensor_like of float
    alpha, beta : tensor_like of float
        {_LAGS}
    mu : tensor_like of float
    ar, ma : tensor_like of float, optional
        Shaped like `alpha`, without the effects of other series.
    innovation : ``.dist()``, optional
        Of z; by default standard normal. If its variance is 1, as for `SkewT`, h is the variance.
    initial : tensor_like of float, optional
        h and the squared error before the series. By default it is the mean square of the first 50
        observed deviations from the mean, and without data the stationary mean.
    {_SHARED}

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            copula = bc.Gumbel.dist(tau=pm.Uniform("tau", 0, 1), rotation=180)
            omega, w = pm.HalfNormal("omega", shape=2), pm.Dirichlet("w", [1, 8, 1], shape=(2, 3))
            bc.GARCH("y", omega, w[:, 0], w[:, 1], copula=copula, observed=returns)

    References
    ----------
    Bollerslev (1986); Mai and Scherer (2017), *Simulating Copulas*, section 5.5.
    """

    _domain = "omega > 0, alpha >= 0, beta >= 0, initial > 0"

    @classmethod
    def dist(
        cls,
        omega: Tensor,
        alpha: Tensor,
        beta: Tensor = None,
        *,
        mu: Tensor = 0.0,
        ar: Tensor = None,
        ma: Tensor = None,
        innovation: Tensor = None,
        initial: Tensor = None,
        copula: Tensor = None,
        steps: Any = None,
        **kwargs: Any,
    ) -> Tensor:
        series, arma = _Series(copula, kwargs.get("shape")), None
        a, b = series.lags("alpha", alpha), series.lags("beta", beta)
        size = series.recursion(series.each("omega", omega), a, b, initial)
        if ar is not None or ma is not None:
            ar, ma = series.lags("ar", ar, False), series.lags("ma", ma, False)
            arma = Recursion(pt.zeros(series.d), _sum_by_lag(ar, ma), -ma, pt.zeros(series.d))
        innovation = pm.Normal.dist() if innovation is None else innovation
        found = Filter(size, series.each("mu", mu), arma)
        return cls._from_filter(series, found, innovation, steps, **kwargs)


def _long_memory(a: Tensor, b: Tensor, delta: Tensor, lags: int) -> Tensor:
    """Return the coefficients of 1 - (1 - a(L) - b(L)) (1 - L)^delta / (1 - b(L))."""
    d, later = a.type.shape[0], np.arange(3.0, lags + 2)[:, None]
    decay = pt.exp(pt.cumsum(pt.log1p(-(1 + delta) / later), axis=0))
    first = pt.stack([pt.ones(d), -delta, -delta * (1 - delta) / 2])
    binomial = pt.concatenate([first, first[2] * decay])
    factor = pt.concatenate([pt.ones((d, 1, 1)), -_sum_by_lag(a, b)], axis=-1)
    # The recursion starts at lag 1, so it returns the series one place late.
    return -Recursion(pt.zeros(d), factor, b, pt.zeros(d)).expected(binomial)[2:].T[:, None]


class MEM(_Filtered):
    __doc__ = rf"""A multiplicative error model for a positive series, or a vector of them.

    .. math::
        x_t = \mu_t \varepsilon_t, \qquad
        \mu_t = \omega + \sum_k \alpha_k x_{{t-k}} + \sum_k \beta_k \mu_{{t-k}}

    With `delta` it is fractionally integrated: :math:`\mu_t = \omega / (1 - \beta(1)) +
    \lambda(L) x_t`, where :math:`\lambda(L) = 1 - (1 - \alpha(L) - \beta(L)) (1 - L)^\delta /
    (1 - \beta(L))`. Then alpha may be negative, but no coefficient of lambda may. Its logp has an
    entry per step, given the earlier ones.

    Parameters
    ----------
    omega : tensor_like of float
    alpha, beta : tensor_like of float
        {_LAGS}
    delta : tensor_like of float, optional
        From 0 to 1. It allows no effects of other series.
    lags : int
        The number of coefficients of lambda.
    innovation : ``.dist()``, optional
        Of the positive errors; by default standard exponential. It should have the mean 1.
    initial : tensor_like of float, optional
        x and its mean before the series. By default it is the mean of the first 50 observed values,
        and without data the stationary mean.
    {_SHARED}

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            k, w = pm.LogNormal("k"), pm.Dirichlet("w", [2, 7, 1])
            error = pm.Gamma.dist(k, k)
            bc.MEM("x", pm.HalfNormal("omega"), w[0], w[1], innovation=error, observed=volume)

    References
    ----------
    Hautsch, Okhrin and Ristig (2013), *Modeling Time-Varying Dependencies between Positive-Valued
    High-Frequency Time Series*.
    """

    _domain = "omega > 0, initial > 0, and no negative weight on any lag"

    @classmethod
    def dist(
        cls,
        omega: Tensor,
        alpha: Tensor,
        beta: Tensor = None,
        *,
        delta: Tensor = None,
        lags: int = 400,
        innovation: Tensor = None,
        initial: Tensor = None,
        copula: Tensor = None,
        steps: Any = None,
        **kwargs: Any,
    ) -> Tensor:
        series = _Series(copula, kwargs.get("shape"))
        a, b = (series.lags(*x, delta is None) for x in (("alpha", alpha), ("beta", beta)))
        omega = series.each("omega", omega)
        if delta is not None:
            check_count("lags", lags, 2)
            weights = _long_memory(a, b, series.each("delta", delta), lags)
            omega, a, b = omega / (1 - b.sum(axis=(1, 2))), weights, series.lags("beta", None)
        innovation = pm.Exponential.dist(1.0) if innovation is None else innovation
        found = Filter(series.recursion(omega, a, b, initial))
        return cls._from_filter(series, found, innovation, steps, **kwargs)
