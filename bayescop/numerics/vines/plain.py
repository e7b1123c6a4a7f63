"""A vine as a plain graph, edge by edge, for pair copulas that the kernels do not cover."""

from collections.abc import Callable, Iterator

from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vines.edges import hinv
from bayescop.numerics.vines.structure import VineStructure

Pairs = Callable[[int, list[Tensor]], Bivariate]
"""From an edge's number and the logits of its conditioning variables to its copula."""
_Wire = tuple[int, frozenset[int]]


def _wires(structure: VineStructure, e: int) -> tuple[list[_Wire], list[_Wire]]:
    """Return the edge's two inputs and its two outputs."""
    first, second, given = structure.edges[e]
    inputs = [(v, frozenset(given)) for v in (first, second)]
    return inputs, [
        (v, frozenset((other, *given))) for v, other in ((first, second), (second, first))
    ]


def _column(structure: VineStructure, v: int) -> Iterator[tuple[int, int]]:
    """Yield the edges that join `v` to earlier variables, from the first tree up, with its side."""
    for e, edge in enumerate(structure.edges):
        if max(edge[:2], key=structure.order.index) == v:
            yield e, edge[:2].index(v)


def forward(structure: VineStructure, pairs: Pairs, x: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """Return the log-density and the Rosenblatt transform, for a logit per variable."""
    known, total = {(v, frozenset[int]()): value for v, value in enumerate(x)}, 0.0
    for e, edge in enumerate(structure.edges):
        pair, (inputs, outputs) = pairs(e, [x[v] for v in edge.given]), _wires(structure, e)
        a, b = (known[wire] for wire in inputs)
        total += pair.log_density(a, b)
        known.update(zip(outputs, (pair.transposed().hfunc(b, a), pair.hfunc(a, b)), strict=True))
    transformed = list(x)
    for v in structure.order:
        for e, side in _column(structure, v):
            transformed[v] = known[_wires(structure, e)[1][side]]
    return total, transformed


def inverse(structure: VineStructure, pairs: Pairs, independent: list[Tensor]) -> list[Tensor]:
    """Invert the Rosenblatt transform."""
    x, known = list(independent), dict[_Wire, Tensor]()
    for v in structure.order:
        for e, side in reversed(list(_column(structure, v))):
            pair = pairs(e, [x[w] for w in structure.edges[e].given])
            pair, (inputs, outputs) = pair if side else pair.transposed(), _wires(structure, e)
            known[outputs[side]], other = x[v], known[inputs[1 - side]]
            x[v] = hinv(pair, other, x[v])
            known[outputs[1 - side]] = pair.transposed().hfunc(x[v], other)
        known[v, frozenset()] = x[v]
    return x
