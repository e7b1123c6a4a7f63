"""The independence copula in any dimension."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.base import CopulaRV, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import BY_NAME
from bayescop.numerics.special.logs import Tensor, as_float


class IndependenceRV(CopulaRV):
    """Its one parameter lists the variables, so that the dimension is part of its type."""

    name = "independence"
    domain, bounded = "d >= 2", True
    extended_signature = "[rng],[size],(d)->[rng],(d)"
    _print_name = ("Independence", "\\operatorname{Independence}")

    @classmethod
    def pair(cls, variables: Tensor) -> Pair:
        return Pair.from_parameter(BY_NAME["independence"], 0, as_float(0.0))

    @classmethod
    def dimension(cls, variables: Tensor) -> int:
        return variables.type.shape[-1]

    @classmethod
    def valid(cls, variables: Tensor) -> Tensor:
        return pt.constant(True)

    @classmethod
    def log_density(cls, x: Tensor, variables: Tensor) -> Tensor:
        return pt.zeros_like(x[..., 0])

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, variables: Tensor) -> Tensor:
        return cls.log_density(lower, variables)

    @classmethod
    def cdf(cls, x: Tensor, variables: Tensor) -> Tensor:
        return pt.exp(-pt.sum(pt.softplus(-x), axis=-1))

    @classmethod
    def rosenblatt(cls, x: Tensor, variables: Tensor) -> Tensor:
        return x

    inverse_rosenblatt = rosenblatt

    @classmethod
    def kendall_tau(cls, variables: Tensor) -> Tensor:
        return as_float(0.0)

    spearman_rho = kendall_tau

    @classmethod
    def tail_dependence(cls, variables: Tensor) -> Tensor:
        return as_float(np.zeros(2))


class Independence(Copula):
    r"""The independence copula.

    .. math:: C(u_1, \ldots, u_d) = u_1 \cdots u_d, \qquad 0 < u_j < 1

    Parameters
    ----------
    d : int, optional
        The number of variables. By default it comes from the data or the shape, or else is 2.

    Examples
    --------
    >>> pm.draw(bc.Independence.dist(d=3, size=500))
    """

    rv_type, rv_op = IndependenceRV, IndependenceRV.rv_op

    @classmethod
    def dist(cls, d: int | None = None, **kwargs: Any) -> Tensor:
        return super().dist([np.arange(resolve_dimension(d, kwargs.get("shape")) or 2)], **kwargs)
