"""Run this package's compiled Ops under JAX, through callbacks, with their own gradients.

`compat` calls `register` when a graph with such an Op is first rewritten for JAX.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
import pytensor.tensor as pt
from jax.custom_derivatives import SymbolicZero
from pytensor.compile.mode import JAX
from pytensor.gradient import DisconnectedType, NullType
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.link.jax.dispatch import jax_funcify


def _held(op: Op, **kwargs: Any) -> Callable:
    return jax.lax.stop_gradient


def _call_back(op: Any, node: Apply, arrays: Sequence[Any]) -> tuple:
    def perform(*inputs: Any) -> tuple:
        outputs: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, [np.array(x) for x in inputs], outputs)
        return tuple(output[0] for output in outputs)

    kinds = [
        jax.ShapeDtypeStruct(
            [int(pt.as_tensor(size).eval(mode="FAST_COMPILE")) for size in shape], output.dtype
        )
        for shape, output in zip(
            op.output_shapes(node, [np.shape(x) for x in arrays]), node.outputs, strict=True
        )
    ]
    return tuple(jax.pure_callback(perform, kinds, *arrays, vmap_method="sequential"))


def _pull_back(op: Any, node: Apply, saved: Sequence[Any], seeds: Sequence[Any]) -> tuple:
    """Evaluate the graph of the Op's own gradient. `saved` holds its inputs and its outputs."""
    inputs, outputs = ([x.type() for x in group] for group in (node.inputs, node.outputs))
    live = {k: x.type() for k, x in enumerate(outputs) if not isinstance(seeds[k], SymbolicZero)}
    given = [live.get(k, DisconnectedType()()) for k in range(len(outputs))]
    found = {
        k: x
        for k, x in enumerate(op.backward(inputs, outputs, given))
        if not isinstance(x.type, DisconnectedType | NullType)
    }
    if not found:
        raise NotImplementedError(f"{op} has no gradient, which a JAX sampler needs")
    graph = FunctionGraph([*inputs, *outputs, *live.values()], list(found.values()), clone=True)
    JAX.optimizer.rewrite(graph)
    values = jax_funcify(graph)(*saved, *(seeds[k] for k in live))
    return tuple(map(dict(zip(found, values, strict=True)).get, range(len(inputs))))


def _funcify(op: Any, node: Apply, **kwargs: Any) -> Callable:
    call = jax.custom_vjp(lambda *arrays: _call_back(op, node, arrays))

    def forward(*primals: Any) -> tuple:
        arrays = [x.value for x in primals]
        results = _call_back(op, node, arrays)
        return results, (*arrays, *results)

    call.defvjp(forward, lambda *given: _pull_back(op, node, *given), symbolic_zeros=True)

    def apply(*inputs: Any) -> Any:
        results = call(
            *(jax.numpy.asarray(x, v.dtype) for x, v in zip(inputs, node.inputs, strict=True))
        )
        return results if len(results) > 1 else results[0]

    return apply


@cache
def register(held: type[Op], portable: type[Op]) -> None:
    """Teach JAX the Op that stops gradients, and the base class of the compiled ones."""
    jax_funcify.register(held, _held)
    jax_funcify.register(portable, _funcify)
