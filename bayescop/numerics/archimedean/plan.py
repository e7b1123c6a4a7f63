"""What the density's sweeps work out once per tree and once per set of parameters."""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.archimedean.frailties import INDEPENDENT
from bayescop.numerics.archimedean.polynomials import fill_triangle
from bayescop.numerics.archimedean.tree import ROOT, top_down
from bayescop.numerics.families.registry import GENERATORS
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import prepare, run

_DISCRETE = np.array([generator.discrete for generator in GENERATORS])

KAPPA, DELTA, UNIT, LOG_UNIT, LINK_PARTIALS = 0, 1, 2, 3, 4
"""The columns of `Plan.links`. A triangle holds kappa and delta divided by their unit."""


class Plan(NamedTuple):
    """*Items* are the variables and then the nodes, as in a vector of parents.

    One more node, the *top*, stands for the independence copula above the root.
    """

    code: int
    discrete: bool
    d: int
    order: np.ndarray
    """The nodes in use, from the root down."""
    above: np.ndarray
    """Each item's parent."""
    children: np.ndarray
    """Items, sorted by parent; node v has those from ``first[v]`` to ``first[v + 1]``."""
    first: np.ndarray
    degree: np.ndarray
    """For each item, how many of the variables below it are differentiated."""
    own: np.ndarray
    """For each node, how many of its own variables are."""
    before: np.ndarray
    """For each node, by position in the work array: the product of its earlier siblings, ..."""
    lifted: np.ndarray
    """... its polynomial in its parent's frailty, ..."""
    after: np.ndarray
    """... the product of these two, ..."""
    start: np.ndarray
    """... the power for its own variables, ..."""
    product: np.ndarray
    """... and its whole polynomial."""
    before_degree: np.ndarray
    before_lowest: np.ndarray
    lowest: np.ndarray
    size: int
    triangle_start: np.ndarray
    triangles: np.ndarray
    links: np.ndarray
    constants: np.ndarray


@compiled
def make_plan(code: int, parents: np.ndarray, differentiated: np.ndarray) -> Plan:
    d = differentiated.size
    top, discrete = parents.size - d, _DISCRETE[code // 4]
    order = top_down(parents[d:].copy())
    above = np.where(parents == ROOT, top, parents)
    first, degree = np.zeros(top + 2, dtype=np.int64), np.zeros(parents.size, dtype=np.int64)
    table = np.zeros((10, top + 1), dtype=np.int64)
    own, before, lifted, after, start = table[0], table[1], table[2], table[3], table[4]
    product, before_degree, before_lowest, lowest = table[5], table[6], table[7], table[8]
    children = np.empty(d + order.size, dtype=np.int64)
    for node in range(top + 1):
        first[node + 1] = first[node]
        for item in range(parents.size):
            if above[item] == node:
                children[first[node + 1]] = item
                first[node + 1] += 1
                if item < d:
                    degree[item] = differentiated[item]
                    own[node] += degree[item]

    size = cells = 0
    for node in order[::-1]:
        total = own[node]
        start[node] = product[node] = size
        lowest[node], size = min(total, 1) if discrete else total, size + total + 1
        for item in children[first[node] : first[node + 1]]:
            if item >= d and degree[item]:
                child = item - d
                before[child], before_degree[child] = product[node], total
                before_lowest[child], total = lowest[node], total + degree[item]
                after[child] = product[node] = size
                lowest[node], size = 1 if discrete else lowest[node] + 1, size + total + 1
        degree[d + node], lifted[node], table[9, node] = total, size, cells
        size, cells = size + total + 1, cells + (total + 1) * (total + 2) // 2
    return Plan(
        layout.GENERATOR_CODES + code // 4 * 4,
        discrete,
        d,
        order,
        above,
        children,
        first,
        degree,
        own,
        before,
        lifted,
        after,
        start,
        product,
        before_degree,
        before_lowest,
        lowest,
        size,
        table[9],
        np.empty((cells, 2)),
        np.empty((top, LINK_PARTIALS + 4)),
        np.empty((top + 1, 2, layout.CONSTANTS)),
    )


@compiled
def set_parameters(plan: Plan, theta: np.ndarray) -> None:
    """Prepare each node's kernels and its link's triangle."""
    top, pair = theta.size, np.full(2, INDEPENDENT[(plan.code - layout.GENERATOR_CODES) // 4])
    independent, out = pair[0], np.zeros((6, layout.LANES))
    prepare(plan.code, layout.ENTER, pair, plan.constants[top, 0])
    for node in plan.order:
        parent = plan.above[plan.d + node]
        pair[0], pair[1] = independent if parent == top else theta[parent], theta[node]
        enter, leave, link = plan.constants[node, 0], plan.constants[node, 1], plan.links[node]
        prepare(plan.code, layout.LINK, pair, enter)
        zero = np.int64(0)
        run(plan.code, layout.LINK, enter, out, zero, zero, zero, zero + layout.LANES, zero + 3)
        prepare(plan.code, layout.ENTER, pair, enter)
        prepare(plan.code, layout.LEAVE, pair, leave)
        link[KAPPA], link[DELTA] = out[0, 0], out[1, 0]
        for k in range(4):
            link[LINK_PARTIALS + k] = out[2 + k, 0]
        # With d / e in the unit, the factorial growth of the triangle stays near 1.
        link[UNIT] = max(link[KAPPA], 1e-100) * max(plan.d / np.exp(1.0), 1.0)
        link[LOG_UNIT] = np.log(link[UNIT])
        fill_triangle(
            link[KAPPA] / link[UNIT],
            link[DELTA] / link[UNIT],
            plan.degree[plan.d + node],
            plan.triangles[plan.triangle_start[node] :],
        )
