"""A prior over trees: first the number of nodes, then uniform among the trees with that many.

Uniform over all trees would give the flat copula one chance in 10^70 at 46 variables.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete

from bayescop.errors import InputError
from bayescop.numerics.archimedean.counting import draw_tree, log_tree_counts
from bayescop.numerics.archimedean.tree import ROOT, UNUSED
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor


def node_probabilities(d: int, priors: Mapping[str, Any]) -> np.ndarray:
    """Return the prior probabilities of 1 to d - 1 nodes."""
    try:
        weights = np.asarray(priors.get("nodes", np.ones(d - 1)), dtype=float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (d - 1,) or not np.all((weights > 0) & (weights < np.inf)):
        raise InputError(
            f'priors["nodes"] must be {d - 1} weights above 0, for trees of 1 to {d - 1} nodes'
        )
    return weights / weights.sum()


class TreeRV(CompiledRV):
    name, signature, dtype = "tree", "(m)->(k)", "int64"
    _print_name = ("TreePrior", "\\operatorname{TreePrior}")
    function = draw_tree

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        return (2 * (params[0].shape[-1] if param_shapes is None else param_shapes[0][-1]) + 1,)


class TreePrior(Discrete):
    """The value is a vector of parents. It stands for its tree, however the nodes are numbered."""

    rv_op = TreeRV()

    @classmethod
    def dist(cls, probabilities: np.ndarray, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor_variable(probabilities)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, probabilities: Tensor) -> Tensor:
        d = probabilities.type.shape[-1] + 1
        return pt.constant(np.array([0] * d + [ROOT] + [UNUSED] * (d - 2)))

    def logp(value: Tensor, probabilities: Tensor) -> Tensor:
        d = probabilities.type.shape[-1] + 1
        each = pt.log(probabilities) - log_tree_counts(d)[d, 1:]
        return each[pt.sum(pt.neq(value[d:], UNUSED)) - 1]
