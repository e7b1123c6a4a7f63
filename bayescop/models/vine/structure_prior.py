"""The priors of a sampled structure: uniform over all vines, and weights for its last tree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from pytensor.graph.basic import Apply

from bayescop.errors import InputError
from bayescop.numerics.special.compiled_op import CompiledOp
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vine_search import tree_numbers
from bayescop.numerics.vines.structure import VineStructure


def truncation_probabilities(
    candidates: Sequence[str], family_prior: np.ndarray, priors: Mapping[str, Any]
) -> np.ndarray:
    """Return the prior of the last tree, given that of the `candidates` in each tree."""
    independence = family_prior[:, np.array(candidates) == "independence"].sum(axis=1)
    trees = len(independence)
    possible = np.array([independence[tree_number:].all() for tree_number in range(1, trees + 1)])
    try:
        weights = np.asarray(priors.get("truncation", possible), dtype=float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (trees,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(
            f'priors["truncation"] must be {trees} weights, 0 or more, for 1 to {trees} trees'
        )
    if weights[~possible].any():
        raise InputError('priors["truncation"] drops a tree whose priors["independence"] is 0')
    return weights / weights.sum()


class VinePlan(CompiledOp):
    """From the tree numbers and a zero per variable: the plan, its pairs and its validity."""

    function, dtypes = tree_numbers.checked_plan, "qq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        (d,) = inputs[1].type.shape
        count = d * (d - 1) // 2
        return [pt.tensor(dtype="int64", shape=s) for s in ((count + d, 3), (count,), (1,))]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        return [output.type.shape for output in node.outputs]


class TreeNumbersRV(CompiledRV):
    name, signature, dtype = "vine_structure", "(d)->(e)", "int64"
    _print_name = ("UniformVine", "\\operatorname{UniformVine}")
    function = tree_numbers.random_tree_numbers

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        d = params[0].shape[-1] if param_shapes is None else param_shapes[0][-1]
        return (d * (d - 1) // 2,)


class StructurePrior(Discrete):
    """The value is a vine's tree_numbers."""

    rv_op = TreeNumbersRV()

    @classmethod
    def dist(cls, d: int, **kwargs: Any) -> Tensor:
        return super().dist([pt.constant(np.zeros(d, dtype=np.int64))], **kwargs)

    def support_point(rv: Tensor, size: Tensor, zeros: Tensor) -> Tensor:
        return pt.constant(
            tree_numbers.to_tree_numbers(VineStructure.dvine(range(zeros.type.shape[-1])))
        )

    def logp(value: Tensor, zeros: Tensor) -> Tensor:
        valid = VinePlan()(value, zeros)[2][0]
        return pt.switch(valid, np.float64(-tree_numbers.log_count(zeros.type.shape[-1])), -np.inf)
