"""The stationary Markov chain that a pair copula defines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.util import check_dist_not_registered
from pytensor.tensor.basic import infer_static_shape

from bayescop.compat import draw, iterate
from bayescop.distributions import boxed
from bayescop.distributions.base import begin_draw, unpack_dense
from bayescop.distributions.coupled import CoupledRV, OverTime, continuous_margin, signature
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.univariate.columns import Cells, Columns
from bayescop.numerics.univariate.margin import Margin


class MarkovChainRV(CoupledRV):
    """Its parameters are the copula's and the margin's."""

    name = "markov_chain"
    _print_name = ("MarkovChain", "\\operatorname{MarkovChain}")
    margin: Margin
    margin_op: Any

    @classmethod
    def split(cls, params: Sequence[Tensor]) -> tuple[list[Tensor], ...]:
        count = len(cls.copula.ndims_params)
        return list(params[:count]), list(params[count:])

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        def step(noise: Tensor, last: Tensor, *own: Tensor) -> Tensor:
            found = cls.copula.inverse_rosenblatt(pt.stack([last, noise], axis=-1), *own)  # type: ignore[attr-defined]
            return pt.specify_shape(found[..., 1], last.type.shape)

        inputs, batch = begin_draw(cls, params, size, rng)
        own, shapes = cls.split(inputs[2:])
        # One more step than is kept, since a loop needs at least one.
        rng, w = draw(pt.random.logistic, size=(batch[-1] + 1, *batch[:-1]), rng=inputs[0])
        x = pt.moveaxis(iterate(step, [w[1:]], w[0], own), 0, -1)
        y = cls.copula.checked(cls.margin.quantile(x, shapes), *own)
        y = Columns((cls.margin,)).checked(y, shapes, ["margin"])
        y = pt.specify_shape(y, infer_static_shape(batch)[1])
        return cls(inputs=inputs, outputs=[rng, y])(*inputs)

    @classmethod
    def cells(cls, value: Tensor, params: Sequence[Tensor]) -> Cells:
        """`log_p` has an entry per value, and the ends a row per pair of neighbours."""
        shapes = cls.split(params)[1]
        x = cls.margin.ends(value, shapes)[0]
        pairs = pt.stack([x[..., :-1], x[..., 1:]], axis=-1)
        return Cells(cls.margin.log_p(value, shapes), pairs, pairs)


@_logprob.register(MarkovChainRV)
def _chain_logp(op: MarkovChainRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    log_p, lower, upper = op.cells(as_float(values[0]), inputs[2:])
    logp = log_p[..., 1:].inc(boxed.log_copula(op.copula, lower, upper, op.split(inputs[2:])[0]))
    return pt.switch(pt.isnan(logp), -np.inf, logp)


@_support_point.register(MarkovChainRV)
def _chain_support_point(op: MarkovChainRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return op.margin.quantile(pt.zeros(tuple(rv.shape)), op.split(inputs[2:])[1])


@_default_transform.register(MarkovChainRV)
def _chain_transform(op: MarkovChainRV, rv: Tensor) -> Any:
    """An interval's transform reads its bounds from its own variable, so only plain ones fit."""
    if op.margin_op is None:
        return pm.distributions.transforms.logodds
    found = _default_transform(op.margin_op, rv)
    return None if isinstance(found, pm.logprob.transforms.IntervalTransform) else found


class MarkovChain(OverTime):
    r"""A stationary Markov chain in which neighbouring values have a given copula.

    .. math:: p(y_t \mid y_{t-1}) = c(F(y_{t-1}), F(y_t)) f(y_t)

    Its logp has an entry per step, given the one before.

    Parameters
    ----------
    copula : a pair copula's ``.dist()``
        Of the earlier and the later value, in this order.
    margin : ``.dist()``, optional
        Any continuous distribution; by default uniform. Its parameters may vary by step.
    steps : int, optional
        By default it comes from the data or the shape.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            copula = bc.Clayton.dist(tau=pm.Uniform("tau", 0, 1))
            margin = pm.LogNormal.dist(pm.Normal("mu"), pm.HalfNormal("sigma"))
            bc.MarkovChain("flow", copula, margin, observed=flow)

    References
    ----------
    Chen and Fan (2006), *Estimation of copula-based semiparametric time series models*.
    """

    @classmethod
    def dist(
        cls, copula: Tensor, margin: Tensor = None, *, steps: Any = None, **kwargs: Any
    ) -> Tensor:
        op, own = unpack_dense(copula)
        check_dist_not_registered(copula)
        if op.dimension(*own) != 2 or not hasattr(op, "inverse_rosenblatt"):
            raise ValueError("copula must be a pair copula")
        if op.recursive and op.order(*own)[0]:
            raise ValueError("a vine must have the order (0, 1)")
        if [x.ndim for x in own] != list(op.ndims_params):
            raise ValueError("the copula of a stationary chain must have scalar parameters")
        law, shapes = continuous_margin(pm.Uniform.dist() if margin is None else margin, "margin")
        attributes = {
            "copula": type(op),
            "margin": law,
            "margin_op": None if margin is None else margin.owner.op,
            "extended_signature": signature([*op.ndims_params, *law.cores], ""),
        }
        variable = type("MarkovChainRV", (MarkovChainRV,), attributes)
        return cls._dist([*own, *shapes], variable, steps, **kwargs)
