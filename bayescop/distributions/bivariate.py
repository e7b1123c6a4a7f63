"""The pair copulas as PyMC distributions."""

from typing import Any

from bayescop.distributions.pair import PairCopula, pair_rv
from bayescop.special.logs import Tensor

GaussianRV, StudentTRV = pair_rv("Gaussian"), pair_rv("StudentT")
ClaytonRV, GumbelRV = pair_rv("Clayton"), pair_rv("Gumbel")
FrankRV, JoeRV = pair_rv("Frank"), pair_rv("Joe")


class Gaussian(PairCopula):
    r"""The Gaussian copula: symmetric, with no tail dependence.

    .. math:: C(u, v) = \Phi_\rho(\Phi^{-1}(u), \Phi^{-1}(v)), \qquad 0 < u, v < 1

    Parameters
    ----------
    rho : tensor_like of float, optional
        The correlation, between -1 and 1.
    tau : tensor_like of float, optional
        Kendall's tau, :math:`2 \arcsin(\rho) / \pi`, in place of `rho`.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.Gaussian("u", rho=pm.Uniform("rho", -1, 1), observed=u)
    """

    rv_type, rv_op = GaussianRV, GaussianRV.rv_op

    @classmethod
    def dist(
        cls, rho: Tensor = None, *, tau: Tensor = None, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        return cls._dist(rho, tau, d=d, **kwargs)


class StudentT(PairCopula):
    r"""The Student t copula: symmetric, with dependence in all four corners.

    .. math:: C(u, v) = T_{\rho, \nu}(T_\nu^{-1}(u), T_\nu^{-1}(v)), \qquad 0 < u, v < 1

    Parameters
    ----------
    rho : tensor_like of float, optional
        The correlation, between -1 and 1.
    nu : tensor_like of float
        The degrees of freedom, above 0. The density has a gradient in `nu`.
    tau : tensor_like of float, optional
        Kendall's tau, :math:`2 \arcsin(\rho) / \pi`, in place of `rho`.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau, nu = pm.Uniform("tau", -1, 1), pm.Gamma("nu", 2, 0.1)
            bc.StudentT("u", tau=tau, nu=nu, observed=u)
    """

    rv_type, rv_op = StudentTRV, StudentTRV.rv_op

    @classmethod
    def dist(
        cls,
        rho: Tensor = None,
        nu: Tensor = None,
        *,
        tau: Tensor = None,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        if nu is None:
            raise ValueError("StudentT needs nu, the degrees of freedom")
        return cls._dist(rho, tau, nu, d=d, **kwargs)


class _Archimedean(PairCopula):
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = f"""{cls.__doc__}
    Parameters
    ----------
    theta : tensor_like of float, optional
        The dependence parameter: {cls.rv_type.family.domain}.
    tau : tensor_like of float, optional
        Kendall's tau, between -1 and 1, in place of `theta`. A negative tau flips the first
        argument. Under a rotation of 90 or 270 degrees only its size counts.
    rotation : {{0, 90, 180, 270}}
        As in vinecopulib: 90 has the density c(v, 1 - u).

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.{cls.__name__}("u", tau=pm.Uniform("tau", -1, 1), observed=u)

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, chapter 2.
    """

    @classmethod
    def dist(
        cls,
        theta: Tensor = None,
        *,
        tau: Tensor = None,
        d: int | None = None,
        rotation: int = 0,
        **kwargs: Any,
    ) -> Tensor:
        return cls._dist(theta, tau, rotation=rotation, d=d, **kwargs)


class Clayton(_Archimedean):
    r"""The Clayton copula, with dependence in the lower tail.

    .. math:: C(u, v) = (u^{-\theta} + v^{-\theta} - 1)^{-1 / \theta}, \qquad 0 < u, v < 1
    """

    rv_type, rv_op = ClaytonRV, ClaytonRV.rv_op


class Gumbel(_Archimedean):
    r"""The Gumbel copula, an extreme-value copula with dependence in the upper tail.

    .. math::

        C(u, v) = \exp(-((-\log u)^\theta + (-\log v)^\theta)^{1 / \theta}), \qquad 0 < u, v < 1
    """

    rv_type, rv_op = GumbelRV, GumbelRV.rv_op


class Frank(_Archimedean):
    r"""The Frank copula: symmetric, with no tail dependence, and negative for a negative theta.

    .. math::

        C(u, v) = -\frac{1}{\theta} \log\left(1 + \frac{(e^{-\theta u} - 1)(e^{-\theta v} - 1)}
        {e^{-\theta} - 1}\right), \qquad 0 < u, v < 1
    """

    rv_type, rv_op = FrankRV, FrankRV.rv_op


class Joe(_Archimedean):
    r"""The Joe copula, with stronger dependence in the upper tail than Gumbel at the same tau.

    .. math::

        C(u, v) = 1 - (1 - (1 - (1 - u)^\theta)(1 - (1 - v)^\theta))^{1 / \theta},
        \qquad 0 < u, v < 1
    """

    rv_type, rv_op = JoeRV, JoeRV.rv_op
