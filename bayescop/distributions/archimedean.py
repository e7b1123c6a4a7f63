"""The Archimedean families as PyMC distributions, in any dimension."""

from typing import Any

from bayescop.distributions.base import resolve_dimension
from bayescop.distributions.hac import Flat, theta_from_tau
from bayescop.distributions.levy import Powered
from bayescop.distributions.pair import PairCopula, pair_rv
from bayescop.numerics.archimedean.tree import check_size, flat_parents
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor, as_float

ClaytonRV, GumbelRV = pair_rv("Clayton", __name__), pair_rv("Gumbel", __name__)
FrankRV, JoeRV = pair_rv("Frank", __name__), pair_rv("Joe", __name__)
AMHRV, InverseGaussianRV = pair_rv("AMH", __name__), pair_rv("InverseGaussian", __name__)


class _Archimedean(PairCopula):
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = f"""{cls.__doc__}
    Parameters
    ----------
    theta : tensor_like of float, optional
        The dependence parameter: {cls.rv_type.family.domain}.
    tau : tensor_like of float, optional
        Kendall's tau, in place of `theta`. Only two variables can have a negative one; if theta
        cannot give it, it flips the first. Under 90 or 270 degrees only its size counts.
    d : int, optional
        The number of variables, up to 150. By default it comes from the data or the shape.
    rotation : {{0, 90, 180, 270}}
        As in vinecopulib: 90 has the density c(v, 1 - u). 180 gives the survival copula, and is
        the only rotation for more than two variables or with a power.
    outer_power : tensor_like of float, optional
        1 or more. It turns the generator psi(t) into psi(t^(1 / outer_power)).
    inner_power : int, optional
        It turns the generator into psi(t)^inner_power.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau = pm.Uniform("tau", 0, {cls.rv_type.family.tau_range[1]:.2g})
            bc.{cls.__name__}("u", tau=tau, observed=u)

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
        outer_power: Tensor = None,
        inner_power: int = 1,
        **kwargs: Any,
    ) -> Tensor:
        d = resolve_dimension(d, kwargs.get("shape")) or 2
        powered = outer_power is not None or not (isinstance(inner_power, int) and inner_power == 1)
        if d == 2 and not powered:
            return cls._dist(theta, tau, rotation=rotation, **kwargs)
        cls._check(theta, tau, rotation)
        check_size(d)
        if rotation % 180:
            raise ValueError(f"rotation must be 0 or 180 with a power or d = {d}, not {rotation}")
        code = registry.encode_generator(cls.rv_type.family.name) + rotation // 90
        if powered:
            if theta is None:
                raise ValueError("a power changes tau, so give theta with it")
            outer = 1.0 if outer_power is None else outer_power
            return Powered.dist(code, d, theta, outer, inner_power, **kwargs)
        if theta is None:
            theta = theta_from_tau(registry.GENERATORS[code // 4], as_float(tau))
        return Flat.dist(code, flat_parents(d), as_float(theta)[..., None], **kwargs)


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


class AMH(_Archimedean):
    r"""The Ali-Mikhail-Haq copula, for weak dependence: tau is between -0.18 and 1/3.

    .. math:: C(u, v) = \frac{u v}{1 - \theta (1 - u)(1 - v)}, \qquad 0 < u, v < 1
    """

    rv_type, rv_op = AMHRV, AMHRV.rv_op


class InverseGaussian(_Archimedean):
    r"""The copula of an inverse Gaussian frailty: no tail dependence, and tau below 1/2.

    .. math:: \psi(t) = \exp((1 - \sqrt{1 + 2 \theta^2 t}) / \theta)
    """

    rv_type, rv_op = InverseGaussianRV, InverseGaussianRV.rv_op
