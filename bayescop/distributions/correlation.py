"""Structured correlation matrices, and a prior for unstructured ones."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.dist_math import betaln, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from bayescop.compat import disconnected_grad, draw
from bayescop.distributions.base import along_last_axis, begin_draw, resolve_dimension
from bayescop.distributions.printing import AsGiven
from bayescop.numerics.special.logs import Tensor, as_float, as_sampled


def exchangeable_corr(rho: Tensor, d: int) -> Tensor:
    """Return the matrix with `rho` off the diagonal. It is valid for -1 / (d - 1) < rho < 1.

    Parameters
    ----------
    rho : tensor_like of float
    d : int
        The number of variables.

    Examples
    --------
    >>> bc.Gaussian.dist(corr=bc.exchangeable_corr(0.4, d=4))
    """
    resolve_dimension(d, None)
    return pt.switch(np.eye(d, dtype=bool), 1.0, as_float(rho)[..., None, None])


def ar1_corr(rho: Tensor, d: int) -> Tensor:
    """Return the matrix with the entries rho^|i - j|. It is valid for -1 < rho < 1.

    Parameters
    ----------
    rho : tensor_like of float
    d : int
        The number of variables.

    Examples
    --------
    >>> bc.Gaussian.dist(corr=bc.ar1_corr(0.6, d=4))
    """
    resolve_dimension(d, None)
    lags = abs(np.arange(d) - np.arange(d)[:, None])
    return pt.switch(lags == 0, 1.0, as_float(rho)[..., None, None] ** np.maximum(lags, 1))


def block_corr(blocks: Sequence[Hashable], within: Tensor, between: Tensor) -> Tensor:
    """Return a two-level correlation matrix. It is valid for 0 <= between <= within < 1.

    Parameters
    ----------
    blocks : sequence
        Each variable's block, by any label.
    within : tensor_like of float
        One correlation for all blocks, or one per block in the order of first appearance.
    between : tensor_like of float
        The correlation of variables in different blocks.

    Examples
    --------
    >>> bc.Gaussian.dist(corr=bc.block_corr(["a", "a", "b", "b"], within=0.7, between=0.2))
    """
    index, labels = pd.factorize(pd.Series(list(blocks)), use_na_sentinel=False)
    own = along_last_axis("within", as_float(within), len(labels), "there are {} blocks")
    together = index == index[:, None]
    apart = pt.switch(together, own[..., None, index], as_float(between)[..., None, None])
    return pt.switch(np.eye(len(index), dtype=bool), 1.0, apart)


def kronecker_corr(outer: Tensor, inner: Tensor) -> Tensor:
    """Return the Kronecker product of two correlation matrices, or of their Cholesky factors.

    With m inner variables, variable ``i * m + j`` is the inner one j of the outer one i.

    Parameters
    ----------
    outer : tensor_like of float, shape (k, k)
    inner : tensor_like of float, shape (m, m)

    Examples
    --------
    >>> bc.kronecker_corr(bc.exchangeable_corr(0.4, d=2), bc.ar1_corr(0.6, d=3)).eval()
    """
    outer, inner = (as_float(x if hasattr(x, "owner") else np.asarray(x)) for x in (outer, inner))
    sizes: Any = [x.type.shape[-1] or resolve_dimension(None, x.shape) for x in (outer, inner)]
    if None in sizes:
        raise ValueError("kronecker_corr needs matrices of known size; use pt.specify_shape")
    i, j = np.indices(sizes).reshape(2, -1)
    return outer[..., i[:, None], i] * inner[..., j[:, None], j]


_KERNELS = {
    "matern32": lambda r: (1 + 3**0.5 * r) * pt.exp(-(3**0.5) * r),
    "exponential": lambda r: pt.exp(-r),
    "squared_exponential": lambda r: pt.exp(-(r**2) / 2),
}
KERNELS = tuple(_KERNELS)


def kernel_corr(
    locations: Any, lengthscale: Tensor, nugget: Tensor = 0.0, kernel: str = KERNELS[0]
) -> Tensor:
    """Return the correlation matrix of a Gaussian process, for a Gaussian copula process.

    Parameters
    ----------
    locations : array, shape (d,) or (d, coordinates)
    lengthscale : tensor_like of float
    nugget : tensor_like of float
        The share of each variable that is independent noise, from 0 to 1.
    kernel : {"matern32", "exponential", "squared_exponential"}

    Examples
    --------
    >>> bc.Gaussian.dist(corr=bc.kernel_corr([0.0, 1.0, 4.0], lengthscale=3.0, nugget=0.1))
    """
    if kernel not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}, not {kernel!r}")
    points = np.asarray(locations, dtype=float).reshape(len(locations), -1)
    ratios = (
        np.linalg.norm(points - points[:, None], axis=-1) / as_float(lengthscale)[..., None, None]
    )
    near = (1 - as_float(nugget)[..., None, None]) * _KERNELS[kernel](ratios)
    return pt.switch(np.eye(len(points), dtype=bool), 1.0, near)


def inverse_of(matrix: Tensor, d: int) -> Tensor:
    """Invert a positive definite matrix. A singular one gives NaN, which a sampler can reject."""
    root = pt.linalg.solve_triangular(pt.linalg.cholesky(matrix), np.eye(d), lower=True)
    return root.T @ root


def _from_precision(precision: Tensor, d: int) -> Tensor:
    covariance = inverse_of(precision, d)
    scales = pt.sqrt(pt.diagonal(covariance))
    return (covariance + covariance.T) / 2 / scales / scales[:, None]


def sparse_corr(entries: Tensor, d: int) -> Tensor:
    """Return a correlation matrix whose partial correlations are in proportion to the `entries`.

    There is one for each pair (0, 1), (0, 2), ..., and any values are valid: if their matrix has
    the largest eigenvalue r, they are scaled by tanh(r) / r. A zero makes its pair independent
    given the rest, so a shrinkage prior on them gives a sparse Gaussian copula.

    Parameters
    ----------
    entries : tensor_like of float, shape (d (d - 1) / 2,)
    d : int
        The number of variables.

    Examples
    --------
    >>> bc.sparse_corr([0.5, 0.0, 0.4], d=3).eval()
    """
    count, index = d * (d - 1) // 2, np.zeros((d, d), dtype=int)
    index[np.triu_indices(d, 1)] = np.arange(count)
    entries = along_last_axis("entries", as_float(entries), count, "there are {} pairs")
    matrix = entries[index + index.T] * (1 - np.eye(d))
    # The eigenvector is held fixed, which gives the eigenvalue its gradient even among equal ones.
    finite = disconnected_grad(pt.switch(pt.abs(matrix) < np.inf, matrix, 0.0))
    vector = disconnected_grad(pt.linalg.eigh(finite)[1][:, -1])
    largest = vector @ matrix @ vector + np.float64(1e-12)
    return _from_precision(np.eye(d) - matrix * pt.tanh(largest) / largest, d)


def network_corr(edges: Any, slopes: Tensor, d: int) -> Tensor:
    """Return the correlation matrix of children that are regressed on their parents, plus noise."""
    matrix = pt.zeros((d, d))[*np.transpose(edges)[::-1]].set(slopes)
    return _from_precision((np.eye(d) - matrix).T @ (np.eye(d) - matrix), d)


def _from_partials(partial: Tensor, log_rest: Tensor, d: int) -> Tensor:
    """Return the Cholesky factor from partial correlations p and log(1 - p^2), as matrices."""
    below = np.tri(d, k=-1, dtype=bool)
    log_rest = pt.switch(below, log_rest, 0.0)
    left = pt.exp((pt.cumsum(log_rest, axis=-1) - log_rest) / 2)
    return pt.switch(below, partial, np.eye(d)) * left


def _shapes(eta: Tensor, d: int) -> Tensor:
    """Return, by column, the shape of the symmetric beta law of the partial correlations."""
    return eta[..., None] + np.maximum(d - 2 - np.arange(d), 0) / 2


class LKJCholeskyRV(SymbolicRandomVariable):
    """Its first parameter lists the variables, so that the dimension is part of its type."""

    name = "lkj_cholesky"
    extended_signature = "[rng],[size],(d),()->[rng],(d,d)"
    _print_name = ("LKJCholesky", "\\operatorname{LKJCholesky}")

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, params, size, rng)
        rng, _, variables, eta = inputs
        d = variables.type.shape[0]
        shapes = _shapes(eta, d)[..., None, :]
        rng, share = draw(pt.random.beta, shapes, shapes, size=(*batch, d, d), rng=rng)
        share = pt.clip(share, 1e-300, np.nextafter(1.0, 0.0))
        factor = _from_partials(2 * share - 1, pt.log(4 * share * (1 - share)), d)
        return cls(inputs=inputs, outputs=[rng, as_sampled(factor)])(*inputs)


@_support_point.register(LKJCholeskyRV)
def _lkj_support_point(op: LKJCholeskyRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.broadcast_to(np.eye(inputs[2].type.shape[0]), rv.shape)


def is_factor(chol: Tensor) -> Tensor:
    """Return whether a matrix is the lower Cholesky factor of a correlation matrix."""
    lower = pt.all(pt.eq(chol, 0) | np.tri(chol.type.shape[-1], dtype=bool), axis=-1)
    unit = pt.abs(pt.sum(pt.square(chol), axis=-1) - 1) < 1e-6
    return pt.all(lower & unit & (pt.diagonal(chol, axis1=-2, axis2=-1) > 0), axis=-1)


@_logprob.register(LKJCholeskyRV)
def _lkj_logp(op: LKJCholeskyRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    d, eta = inputs[2].type.shape[0], inputs[3]
    chol = pt.specify_shape(values[0], (*[None] * (values[0].ndim - 2), d, d))
    shapes, row = _shapes(eta, d), np.arange(d)
    constant = (d - 1 - row) * ((2 * shapes - 1) * np.log(2) + betaln(shapes, shapes))
    powers = (d - 3 - row + 2 * eta[..., None]) * pt.log(pt.diagonal(chol, axis1=-2, axis2=-1))
    logp = pt.switch(is_factor(chol), pt.sum(powers - constant, axis=-1), -np.inf)
    return check_parameters(logp, eta > 0, msg="eta > 0")


class _Partials(Transform):
    """Map the line to partial correlations by tanh, scaled so that a jittered start is tame."""

    name = "partials"
    ndim_supp = 1

    def __init__(self, d: int) -> None:
        self.d, self.cells, self.scale = d, np.tril_indices(d, -1), 1 / np.sqrt(d)

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        index = np.zeros((self.d, self.d), dtype=int)
        index[self.cells] = np.arange(len(self.cells[0]))
        y = self.scale * as_float(value)[..., index]
        return pt.tanh(y), np.log(4) - pt.softplus(2 * y) - pt.softplus(-2 * y)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return as_sampled(_from_partials(*self._parts(value), self.d))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        left = pt.cumsum(pt.square(value)[..., ::-1], axis=-1)[..., ::-1]
        partials = value[..., *self.cells] / pt.sqrt(left[..., *self.cells])
        return as_sampled(pt.arctanh(partials) / self.scale)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rows, columns = self.cells
        log_rest = self._parts(value)[1][..., rows, columns]
        return pt.sum((rows - columns + 1) / 2 * log_rest + np.log(self.scale), axis=-1)


@_default_transform.register(LKJCholeskyRV)
def _lkj_transform(op: LKJCholeskyRV, rv: Tensor) -> Transform:
    return _Partials(rv.owner.inputs[2].type.shape[0])


class LKJCholesky(AsGiven):
    r"""The lower Cholesky factor L of a correlation matrix with the LKJ prior.

    .. math:: p(L L^T) \propto \det(L L^T)^{\eta - 1}

    It is sampled through partial correlations, so every point is positive definite. The density
    is that of the entries below the diagonal.

    Parameters
    ----------
    d : int
    eta : tensor_like of float
        Above 0. At 1 the prior is uniform on correlation matrices; more shrinks them towards 0.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.Gaussian("u", chol=bc.LKJCholesky("chol", d=4, eta=2), observed=u)
    """

    rv_type, rv_op = LKJCholeskyRV, LKJCholeskyRV.rv_op

    @classmethod
    def dist(cls, d: int, eta: Tensor = 1.0, **kwargs: Any) -> Tensor:
        resolve_dimension(d, kwargs.get("shape"))
        return super().dist([np.arange(d), as_float(eta)], **kwargs)
