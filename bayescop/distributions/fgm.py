"""The Farlie-Gumbel-Morgenstern copula in any dimension."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.distributions.base import CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least

_LARGEST_D = 12


def _series(signs: Tensor, terms: np.ndarray, theta: Tensor, chosen: Any = True) -> Tensor:
    """Return the sum over the `chosen` terms of theta times the product of their `signs`."""
    total, orders = as_float(0.0), terms.sum(axis=1) * chosen
    for order in np.unique(orders[orders > 0]):
        rows = np.flatnonzero(orders == order)
        members = np.nonzero(terms[rows])[1].reshape(-1, order)
        product = reduce(pt.mul, (signs[..., column] for column in members.T))
        total += pt.sum(theta[..., rows] * product, axis=-1)
    return total


def _known(terms: Tensor) -> np.ndarray:
    return np.asarray(known_value(terms))


class MultivariateFGMRV(CopulaRV):
    """Its parameters are a row of zeros and ones for each term, and the terms' theta."""

    name = "multivariate_fgm"
    domain = "theta with a density that is not negative at any corner of the cube"
    extended_signature = "[rng],[size],(t,d),(t)->[rng],(d)"
    _print_name = ("MultivariateFGM", "\\operatorname{MultivariateFGM}")

    @classmethod
    def dimension(cls, terms: Tensor, theta: Tensor) -> int:
        return terms.type.shape[1]

    @classmethod
    def valid(cls, terms: Tensor, theta: Tensor) -> Tensor:
        d = cls.dimension(terms, theta)
        corners = np.indices((2,) * d).reshape(d, -1)
        return pt.all(theta @ (-1.0) ** (_known(terms) @ corners) >= -1 - 1e-12, axis=-1)

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, terms: Tensor, theta: Tensor) -> Tensor:
        # The density is linear in each variable, so its mean is its value at the centre.
        signs = pt.sigmoid(-lower) - pt.sigmoid(upper)
        return pt.log(at_least(1 + _series(signs, _known(terms), theta), TINY))

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        return cls.log_box(x, x, *params)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return pt.exp(cls.log_box(-OPEN, x, *params) - pt.softplus(-x).sum(axis=-1))

    @classmethod
    def _tilt(cls, x: Tensor, j: int, terms: Tensor, theta: Tensor) -> Tensor:
        """Return a, where variable j has the density 1 + a (1 - 2 u) given the earlier ones."""
        known = _known(terms)
        signs = pt.switch(np.arange(known.shape[1]) == j, 1.0, -pt.tanh(x / 2))
        last = known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
        earlier = at_least(1 + _series(signs, known, theta, last < j), TINY)
        return pt.clip(_series(signs, known, theta, last == j) / earlier, -1.0, 1.0)

    @classmethod
    def rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        tilts = (cls._tilt(x, j, *params) for j in range(cls.dimension(*params)))
        a = pt.stack(pt.broadcast_arrays(*tilts), axis=-1)
        return x + pt.log1p(a * pt.sigmoid(-x)) - pt.log1p(-a * pt.sigmoid(x))

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        x += pt.zeros_like(params[1][..., :1])
        for j in range(1, cls.dimension(*params)):
            a, p = cls._tilt(x, j, *params), x[..., j]
            root = pt.sqrt(pt.square(1 + a) * pt.sigmoid(-p) + pt.square(1 - a) * pt.sigmoid(p))
            x = x[..., j].set(p + pt.log(1 - a + root) - pt.log(1 + a + root))
        return x

    @classmethod
    def _by_pair(cls, factor: float, terms: Tensor, theta: Tensor) -> Tensor:
        known = _known(terms)
        pairs = known[:, :, None] * known[:, None] * (known.sum(axis=1) == 2)[:, None, None]
        matrix = factor * pt.sum(theta[..., None, None] * pairs, axis=-3)
        return pt.switch(np.eye(known.shape[1], dtype=bool), 1.0, matrix)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(2 / 9, *params)

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(1 / 3, *params)


class MultivariateFGM(Copula):
    r"""The Farlie-Gumbel-Morgenstern copula, for weak dependence among up to 12 variables.

    .. math:: c(u) = 1 + \sum_T \theta_T \prod_{j \in T} (1 - 2 u_j), \qquad 0 < u_j < 1

    Parameters
    ----------
    theta : tensor_like of float, shape (..., terms)
        The density must not be negative at any corner. It is enough that the sizes sum to 1 or
        less.
    terms : sequence of tuples of int, optional
        The variables of each term; by default all pairs, (0, 1), (0, 2), ..., (1, 2), ...
    d : int, optional
        By default it comes from the data or the shape, or else from `terms` or `theta`.

    Examples
    --------
    >>> pm.draw(bc.MultivariateFGM.dist(theta=[0.5], terms=[(0, 1)], d=3, size=500))

    References
    ----------
    Nikoloulopoulos (2013), *Copula-Based Models for Multivariate Discrete Response Data*.
    """

    rv_type, rv_op = MultivariateFGMRV, MultivariateFGMRV.rv_op

    @classmethod
    def dist(
        cls,
        theta: Tensor,
        terms: Sequence[Sequence[int]] | None = None,
        *,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        theta, d = as_float(theta), resolve_dimension(d, kwargs.get("shape"))
        if terms is None:
            count = (theta.type.shape[-1] if theta.ndim else 1) or 1
            d = d or round((1 + np.sqrt(1 + 8 * count)) / 2)
            terms = list(combinations(range(d), 2))
        d = d or 1 + max(map(max, terms))
        if d > _LARGEST_D:
            raise ValueError(f"MultivariateFGM takes up to {_LARGEST_D} variables, not {d}")
        marks = np.array([np.isin(range(d), term) for term in terms], dtype=np.int64)
        for term, row in zip(terms, marks, strict=True):
            if not 2 <= row.sum() == len(term):
                raise ValueError(
                    f"a term needs 2 or more of the variables 0 to {d - 1}, not {term}"
                )
        theta = along_last_axis("theta", theta, len(marks), "there are {} terms")
        return super().dist([marks, theta], **kwargs)
