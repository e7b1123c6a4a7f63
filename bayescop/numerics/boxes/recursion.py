"""A vine with discrete variables, by the recursion of Panagiotelis, Czado and Joe (2012).

Every wire carries an interval: the conditional cdf just below the value, and at it. An edge's
factor is its copula's mean density over the box of its two inputs.

`lower` and `upper` have the shape (rows, d). `codes` and `params` have a first axis of rows, or of
length one.
"""

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.boxes.conditional import (
    ABOVE,
    BELOW,
    INSIDE,
    SLOPES,
    Work,
    bounded,
    conditional,
    new_work,
    softplus,
)
from bayescop.numerics.boxes.intervals import FARTHEST, NARROW, OPEN
from bayescop.numerics.boxes.repeats import first_equal
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import reads, run
from bayescop.numerics.kernels.layout import COLUMNS, DENSITY, LANES, OUTPUTS, PARTIALS
from bayescop.numerics.vines.density import prepare_edges
from bayescop.numerics.vines.plan import NEEDED

_FACTOR = 4
"""An edge's outputs are the ends of its two wires, and then the log of its factor."""


@compiled_inner
def _interval(wire: np.ndarray) -> tuple[float, float]:
    if wire[1] - wire[0] < NARROW:
        middle = bounded((wire[0] + wire[1]) / 2)
        return middle, middle
    return wire[0], wire[1]


@compiled_inner
def _log_odds(masses: np.ndarray, below: int, above: int, side: int, out: np.ndarray) -> None:
    """Write log(sum of the masses in the bits `below` / of those in `above`), after its slopes."""
    out[:] = 0.0
    for bits, sign in ((below, 1.0), (above, -1.0)):
        top, total = -np.inf, 0.0
        for k in range(3):
            top = max(top, masses[k, SLOPES]) if bits >> k & 1 else top
        for k in range(3):
            total += np.exp(masses[k, SLOPES] - top) if bits >> k & 1 else 0.0
        out[SLOPES] += sign * (top + np.log(total))
        for k in range(3):
            if bits >> k & 1:
                share = sign * np.exp(masses[k, SLOPES] - top) / total
                for slot in range(SLOPES):
                    out[slot if side or slot > 3 else slot ^ 2] += share * masses[k, slot]


@compiled_inner
def _log_width(lower: float, upper: float) -> tuple[float, float, float]:
    """Return it with its derivatives."""
    below, above, gap = -softplus(-upper), -softplus(lower), -np.expm1(lower - upper)
    ratio = (1 - gap) / gap
    return below + above + np.log(gap), np.expm1(above) - ratio, ratio - np.expm1(below)


@compiled_inner
def _density(
    work: Work, code: int, constants: np.ndarray, x: float, y: float, out: np.ndarray
) -> None:
    rows, zero, first = work.rows, np.int64(0), 2 + OUTPUTS + DENSITY * PARTIALS
    rows[0, :LANES], rows[1, :LANES] = x, y
    run(code, layout.JACOBIAN, constants, rows, zero, zero + 1, zero + 2, zero + LANES, zero + 4)
    out[:] = 0.0
    out[0], out[2], out[SLOPES] = rows[first, 0], rows[first + 1, 0], rows[2 + DENSITY, 0]
    for column in range(COLUMNS):
        out[4 + column] = rows[first + 2 + column, 0] if reads(code, column) else 0.0


@compiled_inner
def _edge(
    work: Work,
    plan: np.ndarray,
    e: int,
    code: int,
    constants: np.ndarray,
    wires: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the edge's two wires, and `out` with each output's `SLOPES` and value."""
    inputs, needed = (_interval(wires[plan[e, 0]]), _interval(wires[plan[e, 1]])), plan[e, NEEDED]
    wide, first = (inputs[0][0] < inputs[0][1], inputs[1][0] < inputs[1][1]), 0
    out[:] = 0.0
    if code < 4:
        for k in range(4):
            out[k, k], out[k, SLOPES] = 1.0, inputs[k // 2][k % 2]
    elif not (wide[0] or wide[1]):
        _density(work, code, constants, inputs[0][0], inputs[1][0], out[_FACTOR])
    elif not (wide[0] and wide[1]):
        first = int(wide[1])
    elif needed:
        first = int(needed == 2)
    else:
        first = int(_log_width(*inputs[1])[0] > _log_width(*inputs[0])[0])
    for side in range(2 if code >= 4 else 0):
        wired, factor, bit = needed >> side & 1 == 1, wide[side] and side == first, np.int64(1)
        if wired or factor:
            conditional(work, code, constants, side, inputs[1 - side], inputs[side], wired)
        if wired:
            _log_odds(work.masses, bit << BELOW, bit * 6, side, out[2 * side])
            _log_odds(work.masses, bit * 3, bit << ABOVE, side, out[2 * side + 1])
        if factor:
            _log_odds(work.masses, bit << INSIDE, bit * 7, side, out[_FACTOR])
            width, by_lower, by_upper = _log_width(*inputs[side])
            out[_FACTOR, SLOPES] -= width
            out[_FACTOR, 2 * side] -= by_lower
            out[_FACTOR, 2 * side + 1] -= by_upper
    for k in range(4):
        value = out[k, SLOPES]
        wire = 2 * len(plan) - len(wires) + 2 * e + k // 2
        wires[wire, k % 2] = value if abs(value) <= FARTHEST else np.sign(value) * OPEN


@compiled
def log_box(
    lower: np.ndarray, upper: np.ndarray, params: np.ndarray, plan: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log of the product of the factors, and by row its derivatives in the inputs."""
    (n, d), edges, shared = lower.shape, codes.shape[1], len(codes) == len(params) == 1
    values, by_ends = np.zeros(n), np.zeros((2, n, d))
    by_params, constants = np.zeros((n, edges, COLUMNS)), np.empty((edges, layout.CONSTANTS))
    wires, adjoints = np.zeros((d + 2 * edges, 2)), np.zeros((d + 2 * edges, 2))
    work, outputs = new_work(), np.zeros((edges, _FACTOR + 1, SLOPES + 1))
    sources = first_equal(lower, upper, shared)
    for i in range(n):
        own = codes[i % len(codes)]
        if i == 0 or not shared:
            prepare_edges(own, layout.JACOBIAN, params[i % len(params)], constants)
        if sources[i] < i:
            continue
        for v in range(d):
            wires[v, 0], wires[v, 1] = lower[i, v], upper[i, v]
        for e in range(edges):
            _edge(work, plan, e, own[e], constants[e], wires, outputs[e])
            values[i] += outputs[e, _FACTOR, SLOPES]
        adjoints[:] = 0.0
        for e in range(edges - 1, -1, -1):
            for k in range(_FACTOR + 1):
                seed = 1.0 if k == _FACTOR else adjoints[d + 2 * e + k // 2, k % 2]
                for slot in range(4 if seed else 0):
                    adjoints[plan[e, slot // 2], slot % 2] += seed * outputs[e, k, slot]
                for column in range(COLUMNS if seed else 0):
                    by_params[i, e, column] += seed * outputs[e, k, 4 + column]
        for v in range(d):
            by_ends[0, i, v], by_ends[1, i, v] = adjoints[v, 0], adjoints[v, 1]
        values[i] = values[i] if values[i] < np.inf else -np.inf
    return values[sources], by_ends[0][sources], by_ends[1][sources], by_params[sources]


@compiled_inner
def _invert(
    work: Work, code: int, constants: np.ndarray, side: int, given: tuple, goal: float
) -> float:
    """Return the logit at which the conditional cdf is `goal`, by Newton's method in a bracket."""
    here, low, high, last, masses = goal, -np.inf, np.inf, np.inf, work.masses
    for _ in range(200):
        conditional(work, code, constants, side, given, (here, here), True)
        error = masses[BELOW, SLOPES] - masses[ABOVE, SLOPES] - goal
        low, high = (here, high) if error < 0 else (low, here)
        slope = masses[BELOW, 2] - masses[ABOVE, 3]
        step = -error / max(slope, abs(error) / (20 + 2 * abs(here)), 1e-300)
        if not abs(step) > 1e-7 * (1 + abs(here)):
            return here + step
        if high - low < np.inf and not (low < here + step < high and 2 * abs(step) < last):
            step = (low + high) / 2 - here
        here, last = here + step, abs(step)
    return here


@compiled
def next_variable(
    lower: np.ndarray,
    upper: np.ndarray,
    params: np.ndarray,
    plan: np.ndarray,
    codes: np.ndarray,
    position: np.ndarray,
) -> np.ndarray:
    """Return the logit of the variable at this position in the sampling order.

    The earlier variables have their cells, and its own holds an independent draw.
    """
    (n, d), edges, shared = lower.shape, codes.shape[1], len(codes) == len(params) == 1
    wires, known = np.zeros((d + 2 * edges, 2)), np.zeros(d + 2 * edges, np.bool_)
    for k in range(position[0]):
        known[plan[edges + k, 0]] = True
    for e in range(edges):
        known[d + 2 * e] = known[d + 2 * e + 1] = known[plan[e, 0]] and known[plan[e, 1]]
    logits, constants = np.empty(n), np.empty((edges, layout.CONSTANTS))
    work, outputs = new_work(), np.zeros((_FACTOR + 1, SLOPES + 1))
    for i in range(n):
        own = codes[i % len(codes)]
        if i == 0 or not shared:
            prepare_edges(own, layout.JACOBIAN, params[i % len(params)], constants)
        for v in range(d):
            wires[v, 0], wires[v, 1] = lower[i, v], upper[i, v]
        for e in range(edges):
            if known[d + 2 * e]:
                _edge(work, plan, e, own[e], constants[e], wires, outputs)
        logits[i], wire = lower[i, plan[edges + position[0], 0]], plan[edges + position[0], 1]
        while wire >= d:
            e, side = (wire - d) // 2, (wire - d) % 2
            if own[e] >= 4:
                given = _interval(wires[plan[e, 1 - side]])
                logits[i] = _invert(work, own[e], constants[e], side, given, logits[i])
            wire = plan[e, side]
    return logits
