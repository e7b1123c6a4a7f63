"""Bernstein copulas: mixtures of products of beta densities on a grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy.special import binom
from scipy.stats import betabinom

from bayescop.compat import draw
from bayescop.distributions import functions
from bayescop.distributions.base import ComposedCopula, CopulaRV, resolve_dimension, unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import signature
from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least
from bayescop.numerics.structured.ops import Balanced

MOST_CELLS, MOST_DEGREE = 100_000, 500


def _array(name: str, values: Tensor) -> Tensor:
    values = as_float(values if isinstance(values, Variable) else np.asarray(values, dtype=float))
    sizes = values.type.shape
    if None in sizes:
        sizes = tuple(int(x.eval(mode="FAST_COMPILE")) for x in values.shape)
    if (
        len(sizes) < 2
        or len(set(sizes)) > 1
        or sizes[0] > MOST_DEGREE
        or np.prod(sizes) > MOST_CELLS
    ):
        raise ValueError(
            f"{name} must have an axis per variable, all of one length up to {MOST_DEGREE}, and at "
            f"most {MOST_CELLS:,} cells; it has the shape {sizes}"
        )
    return pt.specify_shape(values, sizes)


def balanced_weights(logs: Tensor) -> Tensor:
    """Return `Bernstein` weights: exp(logs), scaled along each axis to uniform margins.

    Any prior on the logs is thus a prior on copulas. Zeros give independence.

    Parameters
    ----------
    logs : tensor_like of float, shape (m, ..., m)
        An axis per variable.

    Examples
    --------
    >>> bc.Bernstein.dist(bc.balanced_weights(2 * np.eye(4)))
    """
    logs = _array("logs", logs)
    return shaped_like(
        Balanced()(logs.ravel(), np.indices(logs.type.shape).reshape(logs.ndim, -1)), logs
    )


def bernstein_weights(copula: Tensor, degree: int) -> Tensor:
    """Return the weights of a copula's Bernstein approximation: the probabilities of its cells.

    Parameters
    ----------
    copula : a copula's ``.dist()``
    degree : int
        The number of cells along each axis.

    Examples
    --------
    >>> bc.Bernstein.dist(bc.bernstein_weights(bc.Gumbel.dist(tau=0.5), degree=10))
    """
    op, params = unpack(copula)
    d = op.dimension(*params)
    _array("the grid", np.broadcast_to(0.0, (degree,) * d))
    weights = functions.cdf(copula, np.moveaxis(np.indices((degree + 1,) * d), 0, -1) / degree)
    for axis in range(d):
        weights = pt.diff(weights, axis=axis)
    return balanced_weights(pt.log(at_least(weights, np.float64(1e-100))))


def _binomial(x: Tensor, trials: int) -> Tensor:
    k, x = np.arange(trials + 1.0), x[..., None]
    return pt.exp(np.log(binom(trials, k)) - k * pt.softplus(-x) - (trials - k) * pt.softplus(x))


def _densities(x: Tensor, m: int) -> Tensor:
    return m * _binomial(x, m - 1)


def _cdfs(x: Tensor, m: int, upper: bool = False) -> Tensor:
    """Return each beta's lower or upper tail, which is a sum of binomial masses."""
    below = np.tri(m + 1, m, -1)
    return _binomial(x, m) @ (1 - below if upper else below)


def _log_mixture(weights: Tensor, bases: list[Tensor]) -> Tensor:
    m, (first, *rest) = weights.type.shape[0], pt.broadcast_arrays(*bases)
    total = first.reshape((-1, m)) @ weights.reshape((m, -1))
    for basis in rest:
        total = pt.sum(total.reshape((total.shape[0], m, -1)) * basis.reshape((-1, m, 1)), axis=1)
    return shaped_like(pt.log(total[:, 0] + TINY), first[..., 0])


def _valid(weights: Tensor) -> Tensor:
    axes, m = set(range(weights.ndim)), weights.type.shape[0]
    margins = pt.stack([weights.sum(axis=tuple(axes - {k})) for k in axes])
    return pt.all(weights >= 0) & pt.all(pt.abs(m * margins - 1) < 1e-8)


@dataclass(frozen=True)
class BernsteinPair(Bivariate):
    weights: Tensor

    cores = (2,)
    """The core axes of what it is taken apart into."""

    @classmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> "BernsteinPair":
        return cls(next(scalars))

    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        return Blueprint(BernsteinPair, ()), [self.weights]

    @property
    def _m(self) -> int:
        return self.weights.type.shape[0]

    def transposed(self) -> "BernsteinPair":
        return BernsteinPair(self.weights.T)

    def valid(self) -> Tensor:
        return _valid(self.weights)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        return _log_mixture(self.weights, [_densities(z, self._m) for z in (x, y)])

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        below, above = (
            _log_mixture(self.weights, [_densities(x, self._m), _cdfs(y, self._m, upper)])
            for upper in (False, True)
        )
        return below - above

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        return pt.exp(_log_mixture(self.weights, [_cdfs(z, self._m) for z in (x, y)]))

    def tau(self) -> Tensor:
        k = np.arange(self._m)
        smaller = betabinom.sf(k, self._m, k[:, None] + 1, self._m - k[:, None])
        return 4 * pt.sum(self.weights * (smaller @ self.weights @ smaller.T)) - 1

    def spearman_rho(self) -> Tensor:
        means = np.arange(1, self._m + 1) / (self._m + 1)
        return 12 * (means @ self.weights @ means) - 3

    def tail_dependence(self) -> Tensor:
        return as_float(np.zeros(2))


class BernsteinRV(CopulaRV):
    name = "bernstein"
    domain, bounded = "weights that are not negative, with the sum 1 / m in every slice", True
    _print_name = ("Bernstein", "\\operatorname{Bernstein}")

    @classmethod
    def dimension(cls, weights: Tensor) -> int:
        return weights.ndim

    @classmethod
    def valid(cls, weights: Tensor) -> Tensor:
        return _valid(weights)

    @classmethod
    def pair(cls, weights: Tensor) -> BernsteinPair:
        return BernsteinPair(weights)

    @classmethod
    def _mixture(cls, basis: Any, x: Tensor, weights: Tensor) -> Tensor:
        each = basis(x, weights.type.shape[0])
        return _log_mixture(weights, [each[..., j, :] for j in range(weights.ndim)])

    @classmethod
    def log_density(cls, x: Tensor, weights: Tensor) -> Tensor:
        return cls._mixture(_densities, x, weights)

    @classmethod
    def cdf(cls, x: Tensor, weights: Tensor) -> Tensor:
        return pt.exp(cls._mixture(_cdfs, x, weights))

    @classmethod
    def sample(cls, rng: Any, size: Tensor, weights: Tensor) -> tuple[Any, Tensor]:
        m, totals = weights.type.shape[0], pt.cumsum(weights.ravel())
        rng, uniforms = draw(pt.random.uniform, size=size, rng=rng)
        cell = shaped_like(pt.searchsorted(totals[:-1], uniforms.ravel() * totals[-1]), uniforms)
        places = cell[..., None] // m ** np.arange(weights.ndim)[::-1] % m
        shapes = pt.stack([places + 1.0, m - places])
        rng, gammas = draw(partial(pt.random.gamma, scale=1.0), shapes, size=None, rng=rng)
        return rng, pt.log(gammas[0] / gammas[1])

    @classmethod
    def _by_pair(cls, measure: Any, weights: Tensor) -> Tensor:
        """By pair (0, 1), (0, 2), ...; for two variables, without that axis."""
        axes = set(range(weights.ndim))
        pairs = np.transpose(np.triu_indices(weights.ndim, 1)).tolist()
        found = [
            measure(BernsteinPair(weights.sum(axis=tuple(axes - set(pair))))) for pair in pairs
        ]
        return pt.stack(found) if found[1:] else found[0]

    @classmethod
    def kendall_tau(cls, weights: Tensor) -> Tensor:
        return cls._by_pair(BernsteinPair.tau, weights)

    @classmethod
    def spearman_rho(cls, weights: Tensor) -> Tensor:
        return cls._by_pair(BernsteinPair.spearman_rho, weights)

    @classmethod
    def tail_dependence(cls, weights: Tensor) -> Tensor:
        return cls._by_pair(BernsteinPair.tail_dependence, weights)


class Bernstein(Copula):
    r"""A Bernstein copula, which can take nearly any shape but has no tail dependence.

    .. math:: c(u) = \sum_{i_1, \ldots, i_d} w_{i_1 \ldots i_d} \prod_j
        \operatorname{Beta}(u_j; i_j + 1, m - i_j)

    With two variables it can be an edge of a `Vine`.

    Parameters
    ----------
    weights : tensor_like of float, shape (m, ..., m)
        An axis per variable, and none for rows. Every slice must have the sum 1 / m; see
        `balanced_weights` and `bernstein_weights`.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            weights = bc.balanced_weights(pm.Normal("logs", shape=(6, 6)))
            bc.Bernstein("u", weights, observed=u)

    References
    ----------
    Sancetta and Satchell (2004); Tavin (2013), *Application of Bernstein Copulas to the Pricing of
    Multi-Asset Derivatives*.
    """

    @classmethod
    def dist(cls, weights: Tensor, **kwargs: Any) -> Tensor:
        weights = _array("weights", weights)
        resolve_dimension(weights.ndim, kwargs.get("shape"))
        variable = type(
            "BernsteinRV", (BernsteinRV,), {"extended_signature": signature([weights.ndim])}
        )
        return ComposedCopula.dist([weights], variable=variable, **kwargs)
