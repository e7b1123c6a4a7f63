"""This package's sums as Ops, and the integrals and roots that stay plain graphs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad, iterate
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.boxes.ops import ByRow
from bayescop.numerics.special.compiled_op import CompiledOp, disconnected, fuse
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.roots import newton
from bayescop.numerics.structured import balance, factor, product, random_trees, sums
from bayescop.numerics.vines.ops import VineGradient, VineLogDensity

_PROBES, _ZOOMS = np.linspace(-1, 1, 24), 3


class FactorIntegral(ByRow, CompiledOp):
    function, dtypes, varying = factor.log_probability, "dddqq", 3


class Assignments(ByRow, CompiledOp):
    function, dtypes, varying = sums.assignments, "dq", 1


class ProductDerivative(VineLogDensity):
    function = product.log_derivative

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        _, by_logits, by_params = _ProductGradient()(*inputs, seeds[0])
        return [by_logits, disconnected(), disconnected(), by_params]


class _ProductGradient(VineGradient):
    function = product.log_derivative_and_gradient


fuse(ProductDerivative, _ProductGradient)


class SpanningTrees(ByRow, CompiledOp):
    function, dtypes, varying = sums.spanning_trees, "dq", 1


class TwoFactors(ByRow, CompiledOp):
    function, dtypes, varying = sums.two_factors, "dddd", 3


class Balanced(CompiledOp):
    function, dtypes = balance.balanced, "dq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        return [_BalancedGradient()(outputs[0], seeds[0], inputs[1]), disconnected()]


class _BalancedGradient(CompiledOp):
    function, dtypes = balance.gradient, "ddq"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [inputs[0].type()]


class TreeAverageDraw(CompiledRV):
    name, signature, dtype = "tree_average_draw", "(p),(p,a),(p),(p,b)->(d)", "float64"
    function = random_trees.draw_row

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        count = params[0].shape[-1] if param_shapes is None else param_shapes[0][-1]
        return (pt.round((1 + pt.sqrt(1 + 8 * count)) / 2).astype("int64"),)


def log_integral(
    function: Callable[[Tensor], Tensor], reach: Tensor, points: int, beyond: float
) -> Tensor:
    """Return the log of the integral of exp(function) over the line, for each entry of `reach`.

    The function takes nodes along a new first axis. Three looks, the first from -reach to reach,
    find its mean and sd. The trapezoid rule then has so many `points` after a sinh map, and goes so
    far `beyond`.
    """
    reach, centre = disconnected_grad(reach), pt.zeros_like(reach)
    probes, half = pt.shape_padright(_PROBES, reach.ndim), reach
    for _ in range(_ZOOMS):
        nodes = centre + half * probes
        weights = pt.special.softmax(disconnected_grad(function(nodes)), axis=0)
        centre = pt.sum(weights * nodes, axis=0)
        sd = pt.sqrt(pt.sum(weights * pt.square(nodes - centre), axis=0) + pt.square(half / 30))
        half = 5 * sd
    span = pt.arcsinh((reach + beyond) / sd)
    t = span * pt.shape_padright(np.linspace(-1, 1, points), reach.ndim)
    logs = function(centre + sd * pt.sinh(t)) + pt.log(sd * pt.cosh(t) * span * 2 / (points - 1))
    return log_sum(pt.moveaxis(logs, 0, -1))


def solved(
    error: Callable[..., Tensor], start: Tensor, fixed: Sequence[Tensor], steps: int
) -> Tensor:
    """Return the root of an elementwise ``error(root, *fixed)``, with its implicit gradient.

    Newton's steps are a loop, so that the graph holds two copies of the error, however many they
    are.
    """

    def step(_: Tensor, root: Tensor, *own: Tensor) -> Tensor:
        value = error(root, *own)
        return pt.specify_shape(root - value / pt.grad(value.sum(), root), root.type.shape)

    first, held = disconnected_grad(start), [disconnected_grad(x) for x in fixed]
    root = iterate(step, [pt.constant(np.zeros(steps))], first, held)[-1]
    return newton(lambda x: error(x, *fixed), root, 1)
