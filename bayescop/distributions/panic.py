"""The panic copula: each variable is calm unless its own panic draw falls below a threshold."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.random.op import RNGConsumerOp
from scipy.special import logsumexp

from bayescop.distributions import boxed
from bayescop.distributions.base import ComposedCopula, unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV, Part
from bayescop.distributions.factor import FactorRV
from bayescop.distributions.threshold_step import JUMPS
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, log_add
from bayescop.numerics.special.normal import logits_of_scores
from bayescop.numerics.structured import panic_scale
from bayescop.numerics.structured.ops import TwoFactors
from bayescop.numerics.structured.panic_scale import NEVER, Levels, threshold

MOST_VARIABLES = 10


def log_stay(panic: Bivariate, q: Tensor) -> Tensor:
    """Return the log of the chance that neither variable of a pair panics."""
    return pt.log(at_least(1 - 2 * q + panic.cdf(threshold(q), threshold(q)), TINY))


def pair_log_density(
    calm: Bivariate, panic: Bivariate, q: Tensor, one: Levels, two: Levels
) -> Tensor:
    limit, log_rest = threshold(q), pt.log1p(-q)
    terms = [
        one.log_calm
        + two.log_calm
        + calm.log_density(one.calm, two.calm)
        + (log_stay(panic, q) - 2 * log_rest),
        one.log_panic + two.log_panic + panic.log_density(one.panic, two.panic),
    ]
    for own, other, copula in (one, two, panic), (two, one, panic.transposed()):
        terms.append(
            own.log_panic + other.log_calm - pt.softplus(copula.hfunc(own.panic, limit)) - log_rest
        )
    return reduce(log_add, terms)


def _over_subsets(calm: Part, panic: Part, q: Tensor, at: Levels) -> Tensor:
    """Sum over the sets of variables that may have panicked. Each term is two boxes."""
    d = calm.kind.dimension(*calm.params)
    subsets = (np.arange(2**d)[:, None] >> np.arange(d) & 1).astype(bool)
    rows, columns = pt.eq((~at.below).astype("float64") @ subsets.T.astype(float), 0).nonzero()
    marks, limit = pt.constant(subsets)[columns], threshold(q[rows][:, None] if q.ndim else q)
    total = pt.switch(marks, at.log_panic[rows], at.log_calm[rows]).sum(axis=-1)
    for (kind, params), x, exact, lowest in (
        (calm, at.calm, ~marks, -OPEN),
        (panic, at.panic, marks, limit),
    ):
        own = [p[rows] if p.ndim > n else p for p, n in zip(params, kind.ndims_params, strict=True)]
        ends = (
            pt.specify_shape(pt.switch(exact, x[rows], end), (None, d)) for end in (lowest, OPEN)
        )
        total += kind.log_box(*ends, *own)
    return log_sum(pt.full((at.calm.shape[0], 2**d), NEVER)[rows, columns].set(total))


def factor_terms(calm: Part, panic: Part, q: Tensor, at: Levels, v: Tensor, w: Tensor) -> list:
    """Return the logs of a, s and b, where a cell's density given the factors is a + s b.

    `at` has the variables along its first axis, and the factors' logits `v` and `w` one entry
    there.
    """
    ((links, params),), limit = (
        panic.kind.levels(panic.params),
        pt.atleast_Nd(threshold(q), n=w.ndim),
    )
    (a,) = links.map(lambda pair, x, w: [pair.log_density(x, w)], params, at.panic, w)
    (h,) = links.map(lambda pair, w, x: [pair.transposed().hfunc(w, x)], params, w, limit)
    ((links, params),) = calm.kind.levels(calm.params)
    (b,) = links.map(lambda pair, x, v: [pair.log_density(x, v)], params, at.calm, v)
    return [at.log_panic + a, at.log_calm - pt.softplus(h) - pt.log1p(-q), b]


class PanicRV(CompositeRV):
    """Its parameters are q, the calm copula's, and the panic copula's."""

    name = "panic"
    domain = "0 <= q < 1, and valid parameters in both copulas"
    _print_name = ("Panic", "\\operatorname{Panic}")
    leading = (0,)
    student: bool
    points: int

    @classmethod
    def split(cls, params: Sequence[Tensor]) -> tuple[Tensor, Part, Part, tuple]:
        """Return q, the two copulas, and the degrees of freedom of their scale."""
        calm, panic = cls.each(params)
        return params[0], calm, panic, (calm.params[1], panic.params[1]) if cls.student else ()

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return [leading[0] >= 0, leading[0] < 1]

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        batch, flat = boxed.flattened(cls, x, params)
        (q, calm, panic, nus), d = cls.split(flat), cls.dimension(*params)
        at = panic_scale.levels(boxed.by_row(x, batch, 1).T, q, nus)
        if d == 2 and all(hasattr(kind, "pair") for kind in cls.parts):
            pairs = calm.kind.pair(*calm.params), panic.kind.pair(*panic.params)
            sides = Levels(*(x[0] for x in at)), Levels(*(x[1] for x in at))
            return shaped_like(pair_log_density(*pairs, q, *sides), batch)
        if all(issubclass(kind, FactorRV) and len(kind.factors) == 1 for kind in cls.parts):
            scores = np.linspace(-6.5, 6.5, cls.points)
            nodes, weights = as_float(logits_of_scores(scores)[None, :, None]), -(scores**2) / 2
            terms = factor_terms(calm, panic, q, Levels(*(x[:, None] for x in at)), nodes, nodes)
            tables = (x.transpose(2, 0, 1) for x in pt.broadcast_arrays(*terms))
            return shaped_like(TwoFactors()(*tables, weights - logsumexp(weights))[0], batch)
        if d > MOST_VARIABLES:
            raise NotImplementedError(
                f"a panic copula's density has up to 2^d terms, so d is at most {MOST_VARIABLES}, "
                "unless both copulas have one factor"
            )
        for name, (kind, own) in ("calm", calm), ("panic", panic):
            if not kind.integrable(*own).all():
                raise NotImplementedError(
                    f"a panic copula's density integrates over {name}, which this "
                    f"{kind._print_name[0]} copula cannot do"
                )
        return shaped_like(_over_subsets(calm, panic, q, Levels(*(x.T for x in at))), batch)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        q, calm, panic, nus = cls.split(params)
        rng, y = calm.kind.sample(rng, size, *calm.params)
        rng, z = panic.kind.sample(rng, size, *panic.params)
        return rng, panic_scale.combined(y, z, q[..., None], tuple(nu[..., None] for nu in nus))

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        """By pair (0, 1), (0, 2), ...; for two variables, without that axis."""
        q, *parts, nus = cls.split(params)
        if not all(hasattr(part.kind, "every_pair") for part in parts):
            raise NotImplementedError(
                "tail_dependence needs elliptical, Archimedean or pair copulas"
            )
        calm, panic = (part.kind.every_pair(*part.params) for part in parts)
        q, own, other = q[..., None], calm.tail_dependence(), panic.tail_dependence()[..., 0]
        stay, share = pt.exp(log_stay(panic, q)) / (1 - q), 1 / (2 - q)
        if nus:
            # The heavier margin takes the whole lower tail.
            share = pt.switch(pt.eq(*nus)[..., None], share, (nus[1] < nus[0])[..., None])
        share *= q > 0
        lower = share * other + (1 - share) * stay * own[..., 0]
        found = pt.stack(pt.broadcast_arrays(lower, stay * own[..., 1]), axis=-1)
        return found[..., 0, :] if cls.dimension(*params) == 2 else found


def break_point(copula: Tensor) -> Tensor:
    """Return a `Panic` copula's u*: the quantile below which a value may come from a panic.

    Parameters
    ----------
    copula : a `Panic` ``.dist()``

    Examples
    --------
    >>> calm, panic = bc.Gaussian.dist(tau=0.2), bc.Gaussian.dist(tau=0.8)
    >>> bc.break_point(bc.Panic.dist(calm, panic, 0.15)).eval()
    """
    op, params = unpack(copula)
    if not isinstance(op, PanicRV):
        raise TypeError("copula must be a Panic.dist()")
    q, _, _, nus = op.split(params)
    return op.checked(pt.sigmoid(panic_scale.break_logit(q, nus)), *params)


class Panic(Copula):
    r"""Meucci's panic copula, with Kuenzer's variants.

    Y and Z are independent draws from the calm and the panic copula. Each variable is
    :math:`X_k = Z_k` if that is below its q-quantile, and :math:`Y_k` otherwise. This is the copula
    of X. Its density jumps where a variable passes the `break_point`, so ``pm.sample`` gives the
    parameters that move that point a `ThresholdStep`.

    Parameters
    ----------
    calm, panic : copulas' ``.dist()``
        With up to 10 variables, or any number if both are a `Factor` with one factor.
    q : tensor_like of float
        From 0, which gives the calm copula, to below 1.
    break_point : tensor_like of float, optional
        In place of `q`. On the uniform scale it is q (2 - q).
    scale : {"uniform", "studentt"}
        The margins of Y and Z. "studentt" gives two t copulas t margins with their own degrees of
        freedom, as Kuenzer does. If those are equal, the scales agree.
    points : int
        The nodes for each factor, evenly spaced in normal scores from -6.5 to 6.5.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            calm = bc.Gaussian.dist(rho=pm.Uniform("calm", -1, 1))
            panic = bc.Gaussian.dist(rho=pm.Uniform("panic", 0, 1))
            bc.Panic("u", calm, panic, q=pm.Beta("q", 2, 8), observed=u)

    References
    ----------
    Kuenzer, *Construction of New Multidimensional Copulas using the CM-Algorithm*, chapter 5.
    """

    @classmethod
    def dist(
        cls,
        calm: Tensor,
        panic: Tensor,
        q: Tensor = None,
        *,
        break_point: Tensor = None,
        scale: str = "uniform",
        points: int = 96,
        **kwargs: Any,
    ) -> Tensor:
        variable, params = PanicRV.alike({"calm": calm, "panic": panic}, kwargs.get("shape"))
        each = variable.each([q, *params])
        if (q is None) == (break_point is None):
            raise ValueError("Panic needs exactly one of q and break_point")
        student = scale == "studentt" and all(op._print_name[0] == "StudentT" for op, _ in each)
        if scale != "uniform" and not student:
            raise ValueError(f'scale must be "uniform", or "studentt" for two t copulas: {scale!r}')
        if not isinstance(points, int | np.integer) or points < 8:
            raise ValueError(f"points must be a whole number, 8 or more, not {points!r}")
        nus = tuple(own[1] for _, own in each) if student else ()
        moving = [as_float(break_point)] if q is None else [as_float(q), *nus]
        q = panic_scale.q_at(moving[0], nus) if q is None else moving[0]
        while moving:
            node = (x := moving.pop()).owner
            if node and isinstance(node.op, RNGConsumerOp):
                setattr(x.tag, JUMPS, True)
            elif node:
                moving += node.inputs
        variable.student, variable.points = student, int(points)
        return ComposedCopula.dist([q, *params], variable=variable, **kwargs)
