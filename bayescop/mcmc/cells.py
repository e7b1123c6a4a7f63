"""The values of a model's copula at a point of the sampler, for the steps that jump."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors

from bayescop.distributions.coupled import CoupledRV
from bayescop.mcmc.reusable import Sizes, reusable
from bayescop.numerics.special.logs import Tensor, as_float, logit

Point = dict[str, np.ndarray]


def copula_of(rv: Tensor) -> tuple[type, list[Tensor]]:
    """Return the class and the parameters of a copula, or of the one that a variable holds."""
    op = rv.owner.op
    params = list(op.dist_params(rv.owner))
    return (op.copula, op.split(params)[0]) if isinstance(op, CoupledRV) else (type(op), params)


def cells_of(model: pm.Model, rv: Tensor) -> list[Tensor]:
    """Return the logits of the cells' lower ends, and of the upper ones if these can differ."""
    value = rv if rv in model.free_RVs else model.rvs_to_values[rv]
    if not isinstance(op := rv.owner.op, CoupledRV):
        return model.replace_rvs_by_values([logit(as_float(value))])
    return model.replace_rvs_by_values(op.cells(value, op.dist_params(rv.owner))[1:])


def at_points(model: pm.Model, outputs: list[Tensor]) -> Callable[[Point], Sequence]:
    """Compile a function of the sampler's point."""
    used = set(ancestors(outputs))
    inputs = [v for v in model.value_vars if v in used]
    if not inputs:
        fixed = compile_graph([], outputs, mode="FAST_COMPILE")()
        return lambda point: fixed
    function, names = reusable(inputs, outputs, Sizes.of(model)), [v.name for v in inputs]
    return lambda point: function(*[point[name] for name in names])
