"""Functions of a copula ``.dist()``. Each returns a tensor and broadcasts like ``pm.logp``."""

from typing import Any

import pytensor.tensor as pt

from bayescop.distributions.base import as_points, unpack
from bayescop.distributions.joint_variable import JointRV
from bayescop.distributions.tied_tau import tied_tau
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.special.logs import CERTAIN, TINY, Tensor, logit
from bayescop.numerics.vines import edges


def as_bivariate(copula: Tensor, argument: str = "copula") -> Bivariate:
    """Return a pair copula's formulas."""
    op, params = unpack(copula, argument)
    if not hasattr(op, "pair") or op.dimension(*params) != 2:
        raise ValueError(f"{argument} must be a pair copula: two variables, and no powers")
    return op.pair(*params)


def as_pair(copula: Tensor, argument: str = "copula") -> Pair:
    if not isinstance(pair := as_bivariate(copula, argument), Pair):
        raise ValueError(f"{argument} must be a pair copula of one family, not a composed one")
    return pair


def to_logits(u: Tensor) -> Tensor:
    inside = (u > 0) & (u < 1)
    outside = pt.switch(u <= 0, -CERTAIN, pt.switch(u >= 1, CERTAIN, u))
    return pt.switch(inside, logit(pt.switch(inside, u, 0.5)), outside)


def _evaluate(method: str, copula: Tensor, *points: Tensor) -> Tensor:
    op, params = unpack(copula)
    if not hasattr(op, method):
        raise NotImplementedError(f"{method} has no closed form for this {op.name} copula")
    logits = [to_logits(as_points(u, op.dimension(*params))) for u in points]
    return op.checked(getattr(op, method)(*logits, *params), *params)


def _probability(x: Tensor, u: Tensor) -> Tensor:
    """Return sigmoid(x) for an increasing map of `u` that keeps 0 and 1 in place."""
    return pt.switch(u <= 0, 0.0, pt.switch(u >= 1, 1.0, pt.sigmoid(x)))


def _points(copula: Tensor, u: Tensor) -> Tensor:
    op, params = unpack(copula)
    return as_points(u, op.dimension(*params))


def cdf(copula: Tensor, u: Tensor) -> Tensor:
    """Return P(U <= u) for points `u` of shape (..., d). Values beyond [0, 1] act as 0 or 1.

    Parameters
    ----------
    copula : a copula's ``.dist()``
    u : tensor_like of float, shape (..., d)
        Points on the copula scale.

    Examples
    --------
    >>> bc.cdf(bc.Gumbel.dist(tau=0.5), [0.9, 0.95]).eval()
    """
    u = _points(copula, u)
    value = _evaluate("cdf", copula, pt.switch(u <= 0, TINY, u))
    return pt.switch(pt.any(u <= 0, axis=-1), 0.0, pt.minimum(value, 1.0))


def _conditional(function: Any, copula: Tensor, u: Tensor, given: int) -> Tensor:
    if given not in (0, 1):
        raise ValueError(f"given must be 0 or 1, not {given!r}")
    pair, u = as_bivariate(copula), as_points(u, 2)
    x = to_logits(u)
    result = function(pair.transposed() if given else pair, x[..., given], x[..., 1 - given])
    op, params = unpack(copula)
    return op.checked(_probability(result, u[..., 1 - given]), *params)


def hfunc(copula: Tensor, u: Tensor, given: int = 0) -> Tensor:
    """Return a pair copula's conditional cdf of the other variable, given ``u[..., given]``.

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
    u : tensor_like of float, shape (..., 2)
    given : {0, 1}
        The variable that is known.

    Examples
    --------
    >>> bc.hfunc(bc.Gumbel.dist(tau=0.5), [0.9, 0.5], given=0).eval()  # P(V <= 0.5 | U = 0.9)
    """
    return _conditional(lambda pair, x, y: pair.hfunc(x, y), copula, u, given)


def hinv(copula: Tensor, u: Tensor, given: int = 0) -> Tensor:
    """Invert `hfunc`: ``u[..., given]`` is the known value, the other column the probability.

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
    u : tensor_like of float, shape (..., 2)
    given : {0, 1}
        The variable that is known.

    Examples
    --------
    >>> bc.hinv(bc.Gumbel.dist(tau=0.5), [0.9, 0.5], given=0).eval()  # V's median at U = 0.9
    """
    return _conditional(edges.hinv, copula, u, given)


def rosenblatt(copula: Tensor, u: Tensor) -> Tensor:
    """Return each variable's cdf given the earlier ones: independent uniforms if the copula fits.

    Columns keep their places. A vine conditions in the order of its structure. For a vine, and an
    Archimedean copula of more than two variables, the transform has no gradient.

    Parameters
    ----------
    copula : a copula's ``.dist()``
    u : tensor_like of float, shape (..., d)
        Points on the copula scale.

    Examples
    --------
    >>> bc.rosenblatt(bc.Gumbel.dist(tau=0.5), [0.9, 0.5]).eval()
    """
    return _probability(_evaluate("rosenblatt", copula, u), _points(copula, u))


def inverse_rosenblatt(copula: Tensor, u: Tensor) -> Tensor:
    """Invert `rosenblatt`: turn independent uniforms into draws from the copula.

    Parameters
    ----------
    copula : a copula's ``.dist()``
    u : tensor_like of float, shape (..., d)
        Points on the copula scale.

    Examples
    --------
    >>> bc.inverse_rosenblatt(bc.Gumbel.dist(tau=0.5), [0.9, 0.5]).eval()
    """
    return _probability(_evaluate("inverse_rosenblatt", copula, u), _points(copula, u))


def kendall_tau(copula: Tensor, variant: str = "a") -> Tensor:
    """Return Kendall's tau: per edge of a vine, per node of a tree, or per pair of a matrix.

    A `Joint` with discrete or censored margins has ties. Its tau is P(concordance) less
    P(discordance), by pair; the `variant` "b" rescales that for the ties, as SciPy's does.

    Parameters
    ----------
    copula : a copula's ``.dist()``
    variant : {"a", "b"}

    Examples
    --------
    >>> bc.kendall_tau(bc.Clayton.dist(2.0)).eval()
    array(0.5)
    """
    if variant not in ("a", "b"):
        raise ValueError(f'variant must be "a" or "b", not {variant!r}')
    if isinstance(op := getattr(getattr(copula, "owner", None), "op", None), JointRV):
        params = op.dist_params(copula.owner)
        if op.columns.has_atoms.any():
            return tied_tau(op, params, variant)
        copula = op.copula.rv_op(*op.split(params)[0])
    return _evaluate("kendall_tau", copula)


def spearman_rho(copula: Tensor) -> Tensor:
    """Return Spearman's rho, shaped like `kendall_tau`.

    Parameters
    ----------
    copula : a copula's ``.dist()``

    Examples
    --------
    >>> bc.spearman_rho(bc.Gumbel.dist(tau=0.5)).eval()
    """
    return _evaluate("spearman_rho", copula)


def tail_dependence(copula: Tensor) -> Tensor:
    """Return the lower and upper tail dependence of each `kendall_tau`, along a last axis.

    Parameters
    ----------
    copula : a copula's ``.dist()``

    Examples
    --------
    >>> bc.tail_dependence(bc.Gumbel.dist(tau=0.5)).eval()
    """
    return _evaluate("tail_dependence", copula)
