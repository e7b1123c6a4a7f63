"""The scalar graphs behind a family's kernels. Derivatives come from PyTensor's autodiff."""

from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer

from bayescop.families.base import Family
from bayescop.families.pair import Pair
from bayescop.families.registry import PARAMETERS, columns
from bayescop.kernels import layout
from bayescop.special.logs import as_float


@dataclass(frozen=True)
class KernelGraph:
    """Inputs and outputs of one kernel, as `layout` describes them."""

    arguments: list[Variable]
    row: list[Variable]
    groups: list[dict[int, Variable]]
    """For each bit of ``wanted``, the outputs by position."""


def kernel_graph(family: Family, kind: int) -> KernelGraph | None:
    """Return the graph, or None for the inverse of a family that has no closed form."""
    x, y, rotation, *params = inputs = [pt.dscalar() for _ in range(3 + len(PARAMETERS))]
    extra = [params[PARAMETERS.index(name)] for name in family.extra]
    pair = Pair.from_tau(family, rotation, params[0], *extra)

    if kind != layout.INVERSE:
        values = [pair.transposed().hfunc(y, x), pair.hfunc(x, y), pair.log_density(x, y)]
    elif family.hinv is not None:
        values = [pair.transposed().hinv(y, x), pair.hinv(x, y)]
    else:
        return None

    outputs = {(k, k): as_float(value) for k, value in enumerate(values)}
    graph = _merged(inputs, list(outputs.values()))
    if kind == layout.JACOBIAN:
        # Differentiating the merged graph passes through each shared subexpression only once.
        outputs = dict(zip(outputs, graph.outputs, strict=True))
        inputs = graph.inputs
        wrt = {0: inputs[0], 1: inputs[1]} | {2 + c: inputs[3 + c] for c in columns(family)}
        for (k, _), value in list(outputs.items()):
            partials = pt.grad(value, list(wrt.values()), disconnected_inputs="ignore")
            for j, partial in zip(wrt, partials, strict=True):
                outputs[k, layout.OUTPUTS + k * layout.PARTIALS + j] = partial
        graph = _merged(inputs, list(outputs.values()))

    groups: list[dict[int, Variable]] = [{} for _ in values]
    for (k, position), output in zip(outputs, graph.outputs, strict=True):
        groups[k][position] = output
    return KernelGraph(graph.inputs[:2], graph.inputs[2:], groups)


def _merged(inputs: list[Variable], outputs: list[Variable]) -> FunctionGraph:
    graph = FunctionGraph(inputs, outputs, clone=True)
    MergeOptimizer().rewrite(graph)
    return graph
