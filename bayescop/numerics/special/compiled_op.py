"""An Op that runs one Numba function, natively on PyTensor's Numba back end and on the others."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescop.compat import PortableOp
from bayescop.jit import fingerprint
from bayescop.numerics.special.logs import Tensor


class CompiledOp(PortableOp):
    """Call `function` on arrays of the `dtypes`, given as NumPy's one-letter codes.

    The arrays are C-ordered and writable, so every caller shares one compiled function.
    """

    __props__ = ()
    function: Any
    dtypes: str

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """Return a new variable for each output."""
        raise NotImplementedError

    def make_node(self, *values: Tensor) -> Apply:
        pairs = zip(values, self.dtypes, strict=True)
        inputs = [pt.as_tensor_variable(x).astype(np.dtype(code).name) for x, code in pairs]
        return Apply(self, inputs, self.outputs_for(inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[code == "d"] * len(node.outputs) for code in self.dtypes]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        results = type(self).function(*(np.require(x, requirements=["C", "W"]) for x in inputs))
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result


def disconnected() -> Tensor:
    """Return the gradient of an integer input."""
    return DisconnectedType()()


def connected(seeds: Sequence[Tensor], outputs: Sequence[Tensor]) -> list[Tensor]:
    """Return the seeds of a backward pass, with zeros for the outputs that nothing reads."""
    pairs = zip(seeds, outputs, strict=True)
    return [pt.zeros_like(out) if isinstance(s.type, DisconnectedType) else s for s, out in pairs]


def shaped_like(flat: Tensor, x: Tensor) -> Tensor:
    """Undo ``x.ravel()``."""
    if x.ndim <= 1:
        return pt.specify_shape(flat, x.type.shape) if x.ndim else flat[0]
    return pt.specify_shape(flat.reshape(tuple(x.shape)), x.type.shape)


def fuse(value: type[CompiledOp], gradient: type[CompiledOp]) -> None:
    """Skip the `value` Op where `gradient`, whose first output is the same, is computed anyway.

    The gradient takes the value's inputs and then its own.
    """

    @node_rewriter([value])
    def take_value_from_gradient(fgraph: FunctionGraph, node: Apply) -> list[Tensor] | None:
        count = len(node.inputs)
        for client, _ in fgraph.clients[node.inputs[-1]]:
            if (
                isinstance(client.op, gradient)
                and client.inputs[:count] == node.inputs
                and node.outputs[0] not in ancestors(client.inputs[count:])
            ):
                return [client.outputs[0]]
        return None

    # After the merge of equal nodes at position 49, and before operations are made in place.
    name = f"bayescop_fuse_{value.__name__}"
    optdb.register(name, in2out(take_value_from_gradient), "fast_run", position=49.2)


def on_copies(function: Callable, count: int, leading: str = "") -> Callable:
    """Return a function for Numba that passes on the `leading` arguments and `count` copies."""
    # Numba cannot map over a tuple of mixed types, so the call is written out.
    names = [f"x{k}" for k in range(count)]
    copies = ", ".join(f"{name}.copy()" for name in names)
    scope: dict[str, Any] = {"function": function, "__name__": __name__}
    exec(f"def call({leading}{', '.join(names)}): return function({leading}{copies})", scope)
    return scope["call"]


@register_funcify_and_cache_key(CompiledOp)
def _funcify(op: CompiledOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    call = on_copies(type(op).function, len(node.inputs))
    return numba.njit(call), fingerprint(type(op).function.__module__, type(op).__qualname__)
