"""The grouped t copula: each group of variables has its own degrees of freedom."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import log_expit, logsumexp

from bayescop.compat import draw
from bayescop.distributions.base import ComposedCopula, CopulaRV, along_last_axis, unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.elliptical import Gaussian, MvGaussianRV
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.structured.ops import solved
from bayescop.numerics.univariate.incomplete import gamma_logit
from bayescop.numerics.univariate.laws import t_logit, t_quantile

_STEPS = np.arange(-3.3, 2.3, 0.0125)
_NODES = 15 * np.sinh(_STEPS)
"""Logits of the mixing variable, 0.19 apart at the centre."""
_WEIGHTS = log_expit(_NODES) + log_expit(-_NODES) + np.log(np.cosh(_STEPS))


def _log_scales(z: Tensor, nu: Tensor) -> Tensor:
    """Return log(sqrt(chi2 / nu)) at the logits `z`. Newton's method descends from a bound."""
    shape, tail = nu / 2, pt.softplus(z)
    start = pt.log(shape + pt.sqrt(2 * shape * tail) + tail)
    root = solved(lambda x, shape, z: gamma_logit(shape, x) - z, start, [shape, z], 14)
    return (root - pt.log(shape)) / 2


class GroupedTRV(CopulaRV):
    """Its parameters are the Cholesky factor, and the degrees of freedom by group."""

    name = "grouped_t"
    domain = f"{MvGaussianRV.domain}; 1 <= nu <= 1000"
    extended_signature = "[rng],[size],(d,d),(g)->[rng],(d)"
    _print_name = ("GroupedT", "\\operatorname{GroupedT}")
    groups: np.ndarray

    @classmethod
    def dimension(cls, chol: Tensor, nu: Tensor) -> int:
        return cls.groups.size

    @classmethod
    def valid(cls, chol: Tensor, nu: Tensor) -> Tensor:
        return MvGaussianRV.valid(chol) & pt.all((nu >= 1) & (nu <= 1000))

    @classmethod
    def log_density(cls, x: Tensor, chol: Tensor, nu: Tensor) -> Tensor:
        own, members = nu[cls.groups, None], 1.0 * (cls.groups == np.unique(cls.groups)[:, None])
        t = t_quantile(x.reshape((-1, cls.groups.size)).T, own)
        peak = pt.gammaln((own + 1) / 2) - pt.gammaln(own / 2) - pt.log(own / 2) / 2
        margins = pt.sum(peak - (own + 1) / 2 * pt.log1p(pt.square(t) / own), axis=0)
        # The quadratic form is one in the groups' scales, with coefficients that no node changes.
        inverse = MvGaussianRV.whiten(chol, as_float(np.eye(cls.groups.size)))
        white = pt.stack([(t.T * row) @ inverse for row in members], axis=1)
        forms = pt.sum(white[:, :, None] * white[:, None], axis=-1).reshape((-1, len(members) ** 2))
        logs = _log_scales(as_float(_NODES), nu[:, None])
        products = pt.exp(logs + logs[:, None]).reshape((-1, _NODES.size))
        terms = _WEIGHTS - logsumexp(_WEIGHTS) + members.sum(axis=1) @ logs - forms @ products / 2
        return shaped_like(log_sum(terms) - margins - pt.log(pt.diagonal(chol)).sum(), x[..., 0])

    @classmethod
    def sample(cls, rng: Any, size: Tensor, chol: Tensor, nu: Tensor) -> tuple[Any, Tensor]:
        rng, z = draw(pt.random.normal, size=(*size, cls.groups.size), rng=rng)
        rng, mixing = draw(pt.random.logistic, size=(1, z[..., 0].size), rng=rng)
        t = chol @ z.reshape((-1, cls.groups.size)).T
        t *= pt.exp(-_log_scales(mixing, nu[:, None]))[cls.groups]
        return rng, shaped_like(t_logit(t, nu[cls.groups, None]).T.ravel(), z)


class GroupedT(Copula):
    r"""The grouped t copula of Daul, De Giorgi, Lindskog and McNeil (2003).

    .. math:: X_j = Z_j \sqrt{\nu_{g(j)} / \chi^{-2}_{\nu_{g(j)}}(V)}

    Z is normal with a correlation matrix, and one uniform V drives every group's chi-squared
    quantile. Each group has a t copula. The density integrates over V at 448 fixed nodes.

    Parameters
    ----------
    groups : sequence
        Each variable's group, by any label.
    nu : tensor_like of float, shape (groups,)
        From 1 to 1,000, in the order of first appearance.
    corr, chol : tensor_like of float, shape (d, d)
        One of the two. No parameter has an axis of rows.

    Examples
    --------
    >>> corr = bc.exchangeable_corr(0.5, 3)
    >>> pm.draw(bc.GroupedT.dist(["a", "b", "b"], nu=[3.0, 10.0], corr=corr, size=500))
    """

    @classmethod
    def dist(
        cls,
        groups: Sequence[Hashable],
        nu: Tensor,
        *,
        corr: Tensor = None,
        chol: Tensor = None,
        **kwargs: Any,
    ) -> Tensor:
        index, labels = pd.factorize(pd.Series(list(groups)), use_na_sentinel=False)
        if (corr is None) == (chol is None):
            raise ValueError("GroupedT needs exactly one of corr and chol")
        (chol,) = unpack(Gaussian.dist(corr=corr, chol=chol, d=index.size))[1]
        nu = along_last_axis("nu", as_float(nu), len(labels), "there are {} groups")
        if nu.ndim > 1 or chol.ndim > 2:
            raise ValueError("the parameters of GroupedT cannot vary by row")
        variable = type("GroupedTRV", (GroupedTRV,), {"groups": index})
        return ComposedCopula.dist([chol, nu], variable=variable, **kwargs)
