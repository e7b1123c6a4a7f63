"""The scalar graphs behind a family's kernels. Derivatives come from PyTensor's autodiff."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer

from bayescop.compat import disconnected_grad
from bayescop.numerics.families.base import Family
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.families.integrated_tau import IntegratedTau
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import columns
from bayescop.numerics.kernels import layout
from bayescop.numerics.special.logs import as_float, at_least, at_most
from bayescop.numerics.special.student import StudentMap
from bayescop.numerics.special.student_series import LIMIT


@dataclass(frozen=True)
class KernelGraph:
    """Inputs and outputs of one kernel, as `layout` describes them."""

    arguments: list[Variable]
    row: list[Variable]
    groups: list[dict[int, Variable]]
    """For each bit of ``wanted``, the outputs by position."""
    hopeful: bool = False
    """Whether extreme inputs are so rare that the vectorised code should leave out their guards."""


def kernel_graph(family: Family, kind: int) -> KernelGraph | None:
    """Return the graph, or None if the family has no kernel of this kind."""
    x, y, rotation, *row = inputs = [pt.dscalar() for _ in range(2 + layout.ROW)]
    used = columns(family) or [0]
    params, (correction, *slopes) = [row[c] for c in used], row[layout.COLUMNS :]
    if kind == layout.TAU:
        if not isinstance(family, IntegratedTau):
            return None
        own = family.from_row(*params, correction)
        z, weight = family.rule(x, *own)
        term = weight * _within_tables(family.tau_density(z, *own))
        return _with_partials(inputs, [term], [2 + layout.CORRECTION, *(3 + c for c in used)])

    def tangent(*solved: Variable) -> Variable:
        moves = (slopes[c] * (p - disconnected_grad(p)) for c, p in zip(used, solved, strict=True))
        return sum(moves, correction)

    pair = Pair.from_row(family, rotation, *params, correction=tangent)
    if kind != layout.INVERSE:
        values = [pair.reverse_hfunc(x, y), pair.hfunc(x, y), pair.log_density(x, y)]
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
    return KernelGraph(graph.inputs[:2], graph.inputs[2:], groups, hopeful=True)


def generator_graph(generator: Generator, kind: int) -> KernelGraph:
    """Return one of the kernels of an Archimedean generator."""
    x, _, _, parent, theta = inputs = [pt.dscalar() for _ in range(5)]
    if kind == layout.ENTER:
        values = [generator.log_inverse(x, theta), generator.log_slope(x, theta)]
        return _with_partials(inputs, values, [0, 4])
    if kind == layout.LEAVE:
        psi = generator.psi(x, theta)
        values = [psi, generator.log_slope(psi, theta), generator.log_rate(x, parent, theta)]
        return _with_partials(inputs, values, [0, 3, 4])
    if kind == layout.LINK:
        return _with_partials(inputs, list(generator.link(parent, theta)), [3, 4])
    return _with_partials(inputs, [generator.family.from_tau(x)], [0])


def conditional_graph(family: Family, kind: int) -> KernelGraph | None:
    """Return the h-function in the family's own parameters.

    Normal and Student t scores stop at the ends of their tables, at probabilities near 1e-18.
    """
    if kind != layout.VALUE:
        return None
    x, y, rotation, *params = inputs = [pt.dscalar() for _ in range(4 + len(family.extra))]
    pair = Pair.from_parameter(family, rotation, *params)
    return _with_partials(
        inputs, [_within_tables(pair.hfunc(x, y))], [0, 1, *range(3, len(inputs))]
    )


def _within_tables(value: Variable) -> Variable:
    graph = FunctionGraph(outputs=[value], clone=False)
    for node in graph.toposort():
        if isinstance(node.op, StudentMap):
            limit = np.float64(LIMIT[node.op.direction])
            graph.change_node_input(node, 0, at_least(at_most(node.inputs[0], limit), -limit))
    return graph.outputs[0]


def _with_partials(inputs: list[Variable], values: list[Variable], wrt: list[int]) -> KernelGraph:
    """Return two groups: the values, then the partials of each in the inputs numbered `wrt`."""
    graph = _merged(inputs, values)
    inputs, values = graph.inputs, graph.outputs
    partials = [
        partial
        for value in values
        for partial in pt.grad(value, [inputs[k] for k in wrt], disconnected_inputs="ignore")
    ]
    graph = _merged(inputs, values + partials)
    outputs = list(enumerate(graph.outputs))
    groups = [dict(outputs[: len(values)]), dict(outputs[len(values) :])]
    return KernelGraph(graph.inputs[:2], graph.inputs[2:], groups)


def _merged(inputs: list[Variable], outputs: list[Variable]) -> FunctionGraph:
    graph = FunctionGraph(inputs, outputs, clone=True)
    MergeOptimizer().rewrite(graph)
    return graph
