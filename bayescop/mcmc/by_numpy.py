"""Run a graph on NumPy's functions, without compiling it.

Where one compiled Op takes most of a graph's time, that is nearly as fast, and starts at once.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from threading import RLock
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.tensor.elemwise import Elemwise
from scipy.special import expit

from bayescop.numerics.special.logs import Tensor

BUILDING = RLock()
"""PyTensor changes its global settings while it builds a function, so threads take turns."""


def _second(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.full(np.broadcast(first, second).shape, second)


def _folded(ufunc: np.ufunc, *terms: np.ndarray) -> np.ndarray:
    return reduce(ufunc, terms)


_FUNCTIONS: dict[type, Callable] = {
    ps.Add: partial(_folded, np.add),
    ps.Mul: partial(_folded, np.multiply),
    ps.Cast: np.asarray,
    ps.Clip: np.clip,
    ps.Second: _second,
    ps.Sigmoid: expit,
    ps.Softplus: partial(np.logaddexp, 0.0),
    ps.Switch: np.where,
}


class _Direct(Op):
    """An elementwise Op without PyTensor's checks, and without its Python loop over entries."""

    def __init__(self, function: Callable, computes_in: str | None, dtype: str) -> None:
        self.function, self.computes_in, self.dtype = function, computes_in, dtype

    def make_node(self, *inputs: Tensor) -> Apply:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        if self.computes_in:
            inputs = [np.asarray(x, self.computes_in) for x in inputs]
        outputs[0][0] = np.asarray(self.function(*inputs), self.dtype)


class _InTurn(Op):
    """An Op with a graph inside, such as a logsumexp or a scan, which one thread runs at a time.

    It builds one function on first use, whose storage all its callers share.
    """

    def __init__(self, original: Apply) -> None:
        self.original = original

    def make_node(self, *inputs: Tensor) -> Apply:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        with BUILDING:
            self.original.op.perform(self.original, inputs, outputs)


def _replacement(node: Apply) -> Op | None:
    if isinstance(getattr(node.op, "core_op", node.op), HasInnerGraph):
        return _InTurn(node)
    if type(node.op) is not Elemwise or len(node.outputs) > 1:
        return None
    function, dtype = _FUNCTIONS.get(type(node.op.scalar_op)), node.outputs[0].dtype
    name, count, _ = getattr(node.op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
    if function is None and count == len(node.inputs):
        function = getattr(np, name, None)
    # NumPy would compute with a narrow argument in a narrow type.
    mixed = dtype.startswith("float") and any(x.dtype != dtype for x in node.inputs)
    return function and _Direct(function, dtype if mixed else None, dtype)


class NumpyFunction:
    """A function of arrays of its inputs' types, which threads may call at once."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        graph = compile_graph(list(inputs), list(outputs), **options).maker.fgraph
        new: dict[Any, Any] = {}
        for node in graph.toposort():
            given, results = [new.get(x, x) for x in node.inputs], [x.type() for x in node.outputs]
            Apply(_replacement(node) or node.op, given, results)
            new.update(zip(node.outputs, results, strict=True))
        self._graph = graph.inputs[: len(inputs)], [new.get(x, x) for x in graph.outputs]
        self._idle = [self._linked()]

    def _linked(self) -> Any:
        with BUILDING:
            function = pytensor.function(*self._graph, Mode("py", None), on_unused_input="ignore")
        function.trust_input = True
        return function

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        try:
            function = self._idle.pop()
        except IndexError:
            function = self._linked()
        try:
            with np.errstate(all="ignore"):
                return function(*map(np.asarray, arguments))
        finally:
            self._idle.append(function)
