"""Read a margin and its parameters from a PyMC ``.dist()``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import _BaseMixtureRV
from pymc.logprob.abstract import _logcdf, _logprob
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type_other import NoneConst

from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor, as_float, logit
from bayescop.numerics.univariate.composite import Censored, Mixed, Point, Truncated
from bayescop.numerics.univariate.fallback import from_logcdf
from bayescop.numerics.univariate.laws import BINARY, FINITE, FORMULAS, Formula, between_ends
from bayescop.numerics.univariate.margin import Bound, Law

_LAWS: dict[type, Law] = {}


def read_margin(dist: Any, argument: str) -> Bound:
    """`argument` names the distribution in errors."""
    if isinstance(dist, Bound):
        return dist
    op = getattr(getattr(dist, "owner", None), "op", None)
    if not isinstance(op, RandomVariable | SymbolicRandomVariable):
        raise TypeError(
            f"{argument} must be a distribution, such as pm.Normal.dist(0, 1), not {dist!r}"
        )
    name = op._print_name[0]
    if op.ndim_supp:
        raise ValueError(f"{argument} is {name}, which is not univariate")
    try:
        margin, params = found = _read(dist)
        margin.log_p(pt.dscalar(), params), margin.ends(pt.dscalar(), params)
    except NotImplementedError as error:
        raise NotImplementedError(
            f"{argument} is {name}, but a margin needs a proper density and a cdf; a CustomDist "
            f"gets these from dist=, or from logp= and logcdf= ({error})"
        ) from None
    return found


def _read(dist: Tensor) -> Bound:
    op, inputs = dist.owner.op, dist.owner.inputs
    if isinstance(op, pm.Censored.rv_type):
        return _limited(Censored, _read(inputs[0]), *inputs[1:])
    if isinstance(op, pm.Truncated.rv_type):
        base = op.base_rv_op.make_node(*inputs[:-2]).default_output()
        return _limited(Truncated, _read(base), *inputs[-2:])
    if isinstance(op, _BaseMixtureRV):
        return _mixed(inputs[1], inputs[2:])
    params = list(op.dist_params(dist.owner))
    if isinstance(op, pm.TruncatedNormal.rv_type):
        return _limited(Truncated, _read(pm.Normal.dist(*params[:2])), *params[2:])
    if isinstance(op, pm.DiracDelta.rv_type):
        return Bound(Point(dist.dtype.startswith("int")), [as_float(params[0])])
    if isinstance(op, pm.Flat.rv_type | pm.HalfFlat.rv_type):
        raise NotImplementedError("it is improper")
    if isinstance(op, pm.Bernoulli.rv_type):
        return Bound(BINARY, [_log_odds(params[0])])
    if isinstance(op, pm.Categorical.rv_type):
        return Bound(FINITE, [_log_masses(params[0])])
    if isinstance(op, pm.BetaBinomial.rv_type | pm.HyperGeometric.rv_type):
        return Bound(FINITE, [_tabulated(op, params)])
    if isinstance(op, SymbolicRandomVariable) and op.size_param(dist.owner) is inputs[0]:
        return Bound(_traced(dist, params), params)
    return Bound(
        getattr(op, "law", None) or _dispatched(op, dist.dtype), list(map(as_float, params))
    )


def _limited(kind: Any, base: Bound, lower: Tensor, upper: Tensor) -> Bound:
    return Bound(kind(base.margin), [as_float(lower), as_float(upper), *base.params])


def _mixed(weights: Tensor, components: Sequence[Tensor]) -> Bound:
    parts = [_read(component) for component in components]
    if len(parts) == 1:
        # The components lie along the last batch axis of one distribution.
        (margin, params), count = parts[0], int(weights.shape[-1].eval(mode="FAST_COMPILE"))

        def entry(x: Tensor, core: int, k: int) -> Tensor:
            if x.ndim == core:
                return x
            return x[(..., 0 if x.type.shape[-1 - core] == 1 else k, *[slice(None)] * core)]

        pairs = list(zip(params, margin.cores, strict=True))
        parts = [Bound(margin, [entry(*pair, k) for pair in pairs]) for k in range(count)]
    params = [x for k, part in enumerate(parts) for x in (as_float(weights[..., k]), *part.params)]
    return Bound(Mixed(tuple(part.margin for part in parts)), params)


def _log_odds(p: Tensor) -> Tensor:
    """Take the logit from under a sigmoid, where it has not yet rounded."""
    op = getattr(p.owner, "op", None)
    if isinstance(op, DimShuffle):
        return _log_odds(p.owner.inputs[0]).dimshuffle(op.new_order)
    if op == pt.sigmoid:
        return as_float(p.owner.inputs[0])
    odds = between_ends(p <= 0, p >= 1, as_float(p), 0.5, logit)
    return pt.switch((p < 0) | (p > 1), np.nan, odds)


def _log_masses(p: Tensor) -> Tensor:
    logs = between_ends(p <= 0, np.False_, as_float(p), 1.0, pt.log)
    return pt.switch(p < -1e-12, np.nan, logs)


def _tabulated(op: Any, params: Sequence[Tensor]) -> Tensor:
    """Return the log masses of a count of trials, whose own cdf takes only scalars."""
    params = [as_float(x)[..., None] for x in params]
    trials = params[0 if isinstance(op, pm.BetaBinomial.rv_type) else 2]
    k = pt.arange(trials.max() + 1)
    logs = _logprob(op, (pt.minimum(k, trials),), None, NoneConst, *params)
    return pt.switch((k > trials) | pt.isinf(logs), -OPEN, logs)


def _dispatched(op: Any, dtype: str) -> Law:
    def logp(y: Tensor, *params: Tensor) -> Tensor:
        return _logprob(op, (y,), None, NoneConst, *params)

    def logcdf(y: Tensor, *params: Tensor) -> Tensor:
        return _logcdf(op, y, None, NoneConst, *params)

    cores, discrete, kind = tuple(op.ndims_params), not dtype.startswith("float"), type(op)
    if kind not in FORMULAS:
        return from_logcdf(logp, logcdf, cores, discrete)
    return _LAWS.setdefault(kind, Law(logp, *FORMULAS[kind], cores, discrete))


def _traced(dist: Tensor, params: Sequence[Tensor]) -> Law:
    """Return the law of a `CustomDist` whose density PyMC derives from the graph of its draws."""
    (size, *rest), y = dist.owner.inputs, pt.tensor(dtype="float64", shape=dist.type.shape)
    stand_ins = [x.type() for x in params]
    size = size if isinstance(size, Constant) else pt.specify_shape(y.shape, size.type.shape)
    variable = dist.owner.op.make_node(size, *stand_ins, *rest[len(params) :]).default_output()
    cores = tuple(dist.owner.op.ndims_params)

    def formula(result: Variable) -> Formula:
        def at(value: Tensor, *given: Tensor) -> Tensor:
            value += sum(
                pt.zeros_like(x[(..., *[0] * core)]) for x, core in zip(given, cores, strict=True)
            )
            value = pt.atleast_Nd(value, n=y.ndim)
            if None not in y.type.shape:
                value += np.zeros(y.type.shape)
            return vectorize_graph(result, {y: value} | dict(zip(stand_ins, given, strict=True)))

        return at

    value = y.astype(dist.dtype)
    logp, logcdf = (formula(f(variable, value, warn_rvs=False)) for f in (pm.logp, pm.logcdf))
    return from_logcdf(logp, logcdf, cores, not dist.dtype.startswith("float"))
