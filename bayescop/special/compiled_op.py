"""An Op that runs one Numba function, natively on PyTensor's Numba back end and on the others."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescop.compat import PortableOp
from bayescop.jit import fingerprint
from bayescop.special.logs import Tensor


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

    def before_first_call(self) -> None:
        """Load whatever the function needs."""

    def make_node(self, *values: Tensor) -> Apply:
        pairs = zip(values, self.dtypes, strict=True)
        inputs = [pt.as_tensor_variable(x).astype(np.dtype(code).name) for x, code in pairs]
        return Apply(self, inputs, self.outputs_for(inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[code == "d"] * len(node.outputs) for code in self.dtypes]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        self.before_first_call()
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


@register_funcify_and_cache_key(CompiledOp)
def _funcify(op: CompiledOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    op.before_first_call()
    # Numba cannot map over a tuple of mixed types, so the call is written out.
    names = [f"x{k}" for k in range(len(node.inputs))]
    copies = ", ".join(f"{name}.copy()" for name in names)
    scope = {"function": type(op).function, "__name__": __name__}
    exec(f"def call({', '.join(names)}): return function({copies})", scope)
    return numba.njit(scope["call"]), fingerprint(type(op).__qualname__)
