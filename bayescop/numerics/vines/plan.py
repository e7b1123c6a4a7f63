"""A vine's structure as one integer matrix, so that compiled code takes it as data.

Each conditional distribution in the vine is a *wire*. Wires 0 to d - 1 are the variables; edge e
produces wire ``d + 2 e`` (first given second) and wire ``d + 2 e + 1`` (second given first).

The first rows of a plan are the edges: two input wires, and bits for the outputs that later edges
read. The last d rows are the variables in sampling order: the variable, the wire that conditions
it on all earlier ones, and 0.
"""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.vines.structure import Edge, VineStructure

NEEDED = 2


def to_plan(structure: VineStructure) -> np.ndarray:
    """Return the plan, of shape (edges + d, 3)."""
    d, count = structure.d, len(structure.edges)
    plan = np.zeros((count + d, 3), dtype=np.int64)
    wires = {(v, frozenset[int]()): v for v in range(d)}
    position = {v: k for k, v in enumerate(structure.order)}
    plan[count:, 0] = plan[count:, 1] = structure.order
    for e, edge in enumerate(structure.edges):
        for side, (v, other) in enumerate((edge[:2], edge[1::-1])):
            plan[e, side] = wire = wires[v, frozenset(edge.given)]
            if wire >= d:
                plan[(wire - d) // 2, NEEDED] |= 1 << (wire - d) % 2
            wires[v, frozenset((other, *edge.given))] = d + 2 * e + side
            if position[v] > position[other]:
                plan[count + position[v], 1] = d + 2 * e + side
    return plan


def from_plan(plan: np.ndarray, d: int) -> VineStructure:
    """Invert `to_plan`."""
    wires: list[tuple[int, tuple[int, ...]]] = [(v, ()) for v in range(d)]
    edges = []
    for first_wire, second_wire, _ in plan[:-d]:
        (first, given), (second, _) = wires[first_wire], wires[second_wire]
        edges.append(Edge(first, second, given))
        wires += [
            (first, tuple(sorted((second, *given)))),
            (second, tuple(sorted((first, *given)))),
        ]
    return VineStructure(tuple(plan[-d:, 0].tolist()), tuple(edges))


@compiled
def wire_row(wire: int, d: int, rows_per_edge: int) -> int:
    """Return a wire's row in a matrix of d variables followed by each edge's kernel outputs."""
    return wire if wire < d else d + (wire - d) // 2 * rows_per_edge + (wire - d) % 2
