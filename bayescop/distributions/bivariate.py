"""The families that exist for two variables only, as PyMC distributions."""

from typing import Any

import pytensor.tensor as pt

from bayescop.distributions.base import resolve_dimension
from bayescop.distributions.pair import PairCopula, pair_rv
from bayescop.numerics.special.logs import Tensor, as_float

BB1RV, BB6RV, BB7RV, BB8RV = (pair_rv(f"BB{k}", __name__) for k in (1, 6, 7, 8))
TawnRV, GalambosRV = pair_rv("Tawn", __name__), pair_rv("Galambos", __name__)
HuslerReissRV, TEVRV = pair_rv("HuslerReiss", __name__), pair_rv("TEV", __name__)
PlackettRV, FGMRV = pair_rv("Plackett", __name__), pair_rv("FGM", __name__)


class _Bivariate(PairCopula):
    _arguments: str
    _example: str

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.rv_type is not None:
            cls.__doc__ = f"""{cls.__doc__}
    Parameters
    ----------
    {cls._arguments} : tensor_like of float
        In the domain {cls.rv_type.family.domain}.
    rotation : {{0, 90, 180, 270}}
        As in vinecopulib: 90 has the density c(v, 1 - u).

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.{cls.__name__}("u", {cls._example}, observed=u)

    References
    ----------
    Joe (2014), *Dependence Modeling with Copulas*, chapter 4.
    """

    @classmethod
    def _dist(cls, *params: Tensor, rotation: int = 0, **kwargs: Any) -> Tensor:  # type: ignore[override]
        resolve_dimension(2, kwargs.get("shape"))
        return super()._dist(*params, rotation=rotation, **kwargs)


class _OneParameter(_Bivariate):
    _arguments, _example = "theta or tau", 'tau=pm.Uniform("tau", 0, 0.2)'

    @classmethod
    def dist(cls, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any) -> Tensor:
        return cls._dist(theta, tau, **kwargs)


class _TwoParameters(_Bivariate):
    _arguments, _example = "theta, delta", 'theta=1 + pm.Exponential("excess", 1), delta=1'

    @classmethod
    def dist(cls, theta: Tensor, delta: Tensor, **kwargs: Any) -> Tensor:
        return cls._dist(theta, None, delta, **kwargs)


class BB1(_TwoParameters):
    r"""The BB1 copula, with dependence in both tails. It holds Clayton's and Gumbel's.

    .. math::

        C(u, v) = (1 + ((u^{-\theta} - 1)^\delta + (v^{-\theta} - 1)^\delta)^{1 / \delta})
        ^{-1 / \theta}
    """

    rv_type, rv_op = BB1RV, BB1RV.rv_op


class BB6(_TwoParameters):
    r"""The BB6 copula, with dependence in the upper tail. It holds Gumbel's and Joe's.

    .. math:: \psi^{-1}(u) = (-\log(1 - (1 - u)^\theta))^\delta
    """

    rv_type, rv_op = BB6RV, BB6RV.rv_op


class BB7(_TwoParameters):
    r"""The BB7 copula: theta alone sets the upper tail's dependence, and delta the lower's.

    .. math:: \psi^{-1}(u) = (1 - (1 - u)^\theta)^{-\delta} - 1
    """

    rv_type, rv_op = BB7RV, BB7RV.rv_op


class BB8(_TwoParameters):
    r"""The BB8 copula, between Frank's and Joe's. It has tail dependence only at delta = 1.

    .. math:: \psi^{-1}(u) = -\log \frac{1 - (1 - \delta u)^\theta}{1 - (1 - \delta)^\theta}
    """

    rv_type, rv_op = BB8RV, BB8RV.rv_op


class Tawn(_Bivariate):
    r"""Tawn's asymmetric extreme-value copula. With both weights at 1, the default, it is Gumbel's.

    .. math::

        C(u, v) = u^{1 - \psi_1} v^{1 - \psi_2}
        \exp(-((-\psi_1 \log u)^\theta + (-\psi_2 \log v)^\theta)^{1 / \theta})
    """

    rv_type, rv_op = TawnRV, TawnRV.rv_op
    _arguments, _example = "theta, psi1, psi2", 'theta=3, psi1=pm.Uniform("psi1", 0, 1)'

    @classmethod
    def dist(cls, theta: Tensor, psi1: Tensor = 1.0, psi2: Tensor = 1.0, **kwargs: Any) -> Tensor:
        return cls._dist(theta, None, psi1, psi2, **kwargs)


class Galambos(_OneParameter):
    r"""The Galambos extreme-value copula.

    .. math:: C(u, v) = u v \exp(((-\log u)^{-\theta} + (-\log v)^{-\theta})^{-1 / \theta})
    """

    rv_type, rv_op = GalambosRV, GalambosRV.rv_op


class HuslerReiss(_OneParameter):
    r"""The Hüsler-Reiss copula, the extreme-value limit of Gaussian ones.

    .. math::

        C(u, v) = u^{\Phi(1 / \theta + \theta z / 2)} v^{\Phi(1 / \theta - \theta z / 2)},
        \qquad z = \log(\log u / \log v)
    """

    rv_type, rv_op = HuslerReissRV, HuslerReissRV.rv_op


class TEV(_Bivariate):
    r"""The extreme-value limit of the Student t copula. Its dependence is positive for any rho.

    .. math::

        C(u, v) = u^{w(r)} v^{w(1 / r)}, \qquad r = \frac{\log u}{\log v}, \qquad
        w(r) = T_{\nu + 1}\left(\sqrt{\frac{\nu + 1}{1 - \rho^2}} (r^{1 / \nu} - \rho)\right)
    """

    rv_type, rv_op = TEVRV, TEVRV.rv_op
    _arguments, _example = "rho or tau, nu", 'rho=pm.Uniform("rho", -1, 1), nu=4'

    @classmethod
    def dist(
        cls, rho: Tensor = None, nu: Tensor = None, *, tau: Tensor = None, **kwargs: Any
    ) -> Tensor:
        if nu is None:
            raise ValueError("TEV needs nu, the degrees of freedom")
        gap = None if rho is None else -pt.log1p((as_float(rho) - 1) / 2)
        return cls._dist(gap, tau, nu, **kwargs)


class Plackett(_OneParameter):
    r"""The Plackett copula: symmetric, with no tail dependence, and negative for theta below 1.

    .. math:: \theta = \frac{C (1 - u - v + C)}{(u - C)(v - C)}
    """

    rv_type, rv_op = PlackettRV, PlackettRV.rv_op

    @classmethod
    def dist(cls, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any) -> Tensor:
        return cls._dist(None if theta is None else pt.log(as_float(theta)), tau, **kwargs)


class FGM(_OneParameter):
    r"""The Farlie-Gumbel-Morgenstern copula, for weak dependence: tau is 2 theta / 9.

    .. math:: C(u, v) = u v (1 + \theta (1 - u)(1 - v))
    """

    rv_type, rv_op = FGMRV, FGMRV.rv_op
