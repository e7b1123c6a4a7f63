"""A prior on the taus of a tree's nodes under which every draw is a valid nesting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

from bayescop.compat import draw
from bayescop.distributions.base import DATA, begin_draw
from bayescop.distributions.printing import AsGiven
from bayescop.numerics.archimedean.heights import Heights, Lineage, of_parents
from bayescop.numerics.archimedean.tree import UNUSED, Tree, to_parents
from bayescop.numerics.special.logs import Tensor, as_float, as_sampled


class NestedTauRV(SymbolicRandomVariable):
    """Its parameters are the nodes' parents, the two shapes and the upper bound."""

    name = "nested_tau"
    extended_signature = "[rng],[size],(m),(),(),()->[rng],(m)"
    _print_name = ("NestedTau", "\\operatorname{NestedTau}")

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, params, size, rng)
        rng, _, above, *rest = inputs
        # The least of h exponentials, for a subtree of h nodes, and the others start anew from it.
        rng, steps = draw(pt.random.exponential, size=(*batch, above.type.shape[0]), rng=rng)
        return cls(inputs=inputs, outputs=[rng, _from_steps(steps, above, *rest)])(*inputs)


def _from_steps(steps: Tensor, above: Tensor, alpha: Tensor, beta: Tensor, upper: Tensor) -> Tensor:
    lineage = Lineage()(above)
    heights = pt.sum(lineage * (steps / lineage.sum(axis=0))[..., None, :], axis=-1)
    shares = -pt.expm1(-heights)
    if not all(getattr(shape, "data", None) == 1 for shape in (alpha, beta)):
        shares = pt.betaincinv(alpha[..., None], beta[..., None], shares)
    return as_sampled(upper[..., None] * shares)


@_support_point.register(NestedTauRV)
def _nested_support_point(op: NestedTauRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    (above, _, _, upper), one = inputs[2:], as_float(1.0)
    return _from_steps(pt.full(rv.shape, np.float64(0.5)), above, one, one, upper)


@_logprob.register(NestedTauRV)
def _nested_logp(op: NestedTauRV, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    above, alpha, beta, upper = inputs[2:]
    shares = values[0] / upper[..., None]
    each = (
        pm.logp(pm.Beta.dist(alpha[..., None], beta[..., None]), shares) - pt.log(upper)[..., None]
    )
    # Independent draws are nested with probability 1 / (the product of the subtrees' sizes).
    logp = pt.sum(each + pt.log(Lineage()(above).sum(axis=0)), axis=-1)
    nested = pt.all(shares >= of_parents(shares, above, 0.0), axis=-1)
    logp = pt.switch(nested, logp, -np.inf)
    return check_parameters(logp, upper > 0, upper <= 1, msg="0 < upper <= 1")


def _node_softness(above: Tensor, softness: Tensor) -> Tensor:
    return pt.switch(pt.eq(above, UNUSED), 1.0, softness)


class NestedHeights(Transform):
    """Map the line to tau = upper (1 - exp(-height)), through `archimedean.heights`."""

    name = "nested"
    ndim_supp = 1

    def __init__(self, softness: float = 1.0) -> None:
        self.softness = softness
        self._softness = pt.constant(np.float64(softness), name=DATA)

    def heights(self, value: Tensor, above: Tensor) -> Tensor:
        value = pt.as_tensor_variable(value)
        rows = value[None] if value.ndim == 1 else value.reshape((-1, value.shape[-1]))
        heights = Heights()(rows, above, _node_softness(above, self._softness))
        heights = heights[0] if value.ndim == 1 else heights.reshape(value.shape)
        return pt.specify_shape(heights, value.type.shape)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return as_sampled(-inputs[-1][..., None] * pt.expm1(-self.heights(value, inputs[2])))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        heights, softness = (
            -pt.log1p(-value / inputs[-1][..., None]),
            _node_softness(inputs[2], self._softness),
        )
        rise = (heights - of_parents(heights, inputs[2], 0.0)) / softness
        return as_sampled(heights + softness * pt.log1mexp(-rise))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        above, heights = inputs[2], self.heights(value, inputs[2])
        gap = (value - of_parents(heights, above, 0.0)) / _node_softness(above, self._softness)
        return pt.sum(pt.log(inputs[-1])[..., None] - heights - pt.softplus(-gap), axis=-1)


@_default_transform.register(NestedTauRV)
def _nested_transform(op: NestedTauRV, rv: Tensor) -> Transform:
    return NestedHeights()


class FreeNestedTau(AsGiven):
    """A `NestedTau` on the nodes' parents, so that the tree can be sampled."""

    public = False
    rv_type, rv_op = NestedTauRV, NestedTauRV.rv_op

    @classmethod
    def dist(cls, above: Tensor, *numbers: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([above, *map(as_float, numbers)], **kwargs)


class NestedTau(AsGiven):
    """A prior for the `tau` of a `HAC`: independent draws, given that none is below its parent's.

    By default it is uniform on all valid nestings.

    Parameters
    ----------
    tree : nested tuples
        As for `HAC`. The value has an entry per node: root first, depth first.
    alpha, beta : tensor_like of float
        Before the condition, each tau / upper is Beta(alpha, beta).
    upper : tensor_like of float
        The bound of tau. The AMH family needs 1/3.

    Examples
    --------
    >>> pm.draw(bc.NestedTau.dist(((0, 1), (2, 3)), size=500))
    """

    rv_type, rv_op = NestedTauRV, NestedTauRV.rv_op

    @classmethod
    def dist(
        cls, tree: Tree, alpha: Tensor = 1, beta: Tensor = 1, upper: Tensor = 1, **kwargs: Any
    ) -> Tensor:
        parents, d = to_parents(tree)
        return FreeNestedTau.dist(parents[d:], alpha, beta, upper, **kwargs)
