"""The distribution of one variable of a pair copula, given that the other lies in an interval.

Its masses below, inside and above an interval are integrals of h-functions. Each is a sum of
positive terms, so none cancels. The integral runs over t, where logit(u) = 4 logit(t), which
smooths the powers of u at both ends. Each panel has Lobatto's rule, with a node per vector lane,
and the panel with the largest error is halved until the error is about 1e-8 of each mass.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN
from bayescop.numerics.kernels import layout
from bayescop.numerics.kernels.calls import new_rows, padded, reads, run
from bayescop.numerics.kernels.layout import COLUMNS, JACOBIAN_ROWS, LANES, OUTPUTS, PARTIALS

BELOW, INSIDE, ABOVE = range(3)
SLOPES = 4 + COLUMNS
"""Derivatives: in the ends of the given interval, in those of the other, and in the parameters."""
_SCALE, _SUM, _ERROR = range(SLOPES, SLOPES + 3)
_MOST_PANELS = 60
_LARGEST_LOGIT = 1e6
_TAIL = 8.0
_TOLERANCE = 2e-4
"""For the last two Legendre coefficients. The rule's error is about their square."""


def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    last = legendre.Legendre.basis(LANES - 1)
    nodes = np.r_[-1, last.deriv().roots().real, 1]
    weights = 1 / (LANES * (LANES - 1) * last(nodes) ** 2)
    return (1 + nodes) / 2, weights, LANES * legendre.legvander(nodes, LANES - 1)[:, -2:].T.copy()


_NODES, _WEIGHTS, _NULL_RULES = _lobatto()


class Work(NamedTuple):
    rows: np.ndarray
    """A kernel's two inputs and its outputs."""
    weights: np.ndarray
    ends: np.ndarray
    """By panel."""
    panels: np.ndarray
    """By panel and mass: the `SLOPES`, their log scale, the mass and its error."""
    masses: np.ndarray
    """The result, by mass: the `SLOPES` of its log, and then that log, up to a common constant."""


@compiled
def new_work() -> Work:
    rows = new_rows(np.int64(2 + JACOBIAN_ROWS), np.int64(2 * LANES))
    rows[:] = 0.0
    panels = np.zeros((_MOST_PANELS, 3, SLOPES + 3))
    ends, masses = np.zeros((_MOST_PANELS, 2)), np.zeros((3, SLOPES + 1))
    return Work(rows, np.zeros((2, LANES)), ends, panels, masses)


@compiled_inner
def softplus(x: float) -> float:
    return max(x, 0.0) + np.log1p(np.exp(-abs(x)))


@compiled_inner
def bounded(x: float) -> float:
    return min(max(x, -_LARGEST_LOGIT), _LARGEST_LOGIT)


@compiled_inner
def _place_nodes(nodes: np.ndarray, weights: np.ndarray, lower: float, upper: float) -> float:
    """Fill the logits, their weights, and the factors from an end's term to the integrand there.

    Returns the log of the weights' scale.
    """
    log_t, log_s = -softplus(-upper / 4), -softplus(lower / 4)
    top_t, top_s, gap = np.exp(log_t), np.exp(log_s), -np.expm1((lower - upper) / 4)
    low_t, low_s = np.exp(-softplus(-lower / 4) - log_t), np.exp(-softplus(upper / 4) - log_s)
    for i in range(LANES):
        t, s = low_t + _NODES[i] * top_s * gap, low_s + (1 - _NODES[i]) * top_t * gap
        weights[0, i] = _WEIGHTS[i] * (t * s) ** 3 / ((t * top_t) ** 4 + (s * top_s) ** 4) ** 2
        weights[1, i] = t * s / (4 * gap * _WEIGHTS[i])
        nodes[i] = bounded(4 * (np.log(t / s) + log_t - log_s))
    nodes[0] = bounded(lower) if weights[0, 0] else nodes[1]
    nodes[LANES - 1] = bounded(upper) if weights[0, LANES - 1] else nodes[LANES - 2]
    return np.log(gap) + 4 * (log_t + log_s)


@compiled_inner
def _panel(
    work: Work, code: int, constants: np.ndarray, side: int, c: float, d: float, panel: int
) -> None:
    """Integrate over one panel, or evaluate at it if it is a point."""
    lower, upper = work.ends[panel, 0], work.ends[panel, 1]
    rows, weights, sums = work.rows, work.weights, work.panels[panel]
    nodes, limits, count, log_scale = rows[1 - side], rows[side], 1, 0.0
    nodes[0], weights[0, 0] = bounded(lower), 1.0
    if lower < upper:
        count, log_scale = LANES, _place_nodes(nodes, weights, lower, upper)
    has_c, has_d = c >= -FARTHEST, d <= FARTHEST
    offset = count if has_c and has_d and c < d else 0
    for i in range(count):
        limits[i] = bounded(c)
        if has_d:
            nodes[offset + i], limits[offset + i] = nodes[i], bounded(d)
    lanes, zero = padded(offset + count), np.int64(0)
    for i in range(offset + count, lanes):
        nodes[i] = limits[i] = 0.0
    if has_c or has_d:
        run(code, layout.JACOBIAN, constants, rows, zero, zero + 1, zero + 2, lanes, 1 << side)
    values, partials = rows[2 + side], rows[2 + OUTPUTS + side * PARTIALS :]

    shift_0 = shift_1 = shift_2 = -np.inf
    for i in range(count):
        h_c, h_d = values[i] if has_c else -OPEN, values[offset + i] if has_d else OPEN
        shift_0, shift_2 = max(shift_0, min(h_c, 0.0)), max(shift_2, min(-h_d, 0.0))
        shift_1 = max(shift_1, min(h_d, 0.0) + min(-h_c, 0.0))
    sums[:] = 0.0
    for i in range(count):
        j = offset + i
        h_c, h_d = values[i] if has_c else -OPEN, values[j] if has_d else OPEN
        e_c, e_d = np.exp(-abs(h_c)), np.exp(-abs(h_d))
        p_c, p_d = 1 / (1 + e_c), 1 / (1 + e_d)
        below_c, above_c = (p_c, e_c * p_c) if h_c > 0 else (e_c * p_c, p_c)
        below_d, above_d = (p_d, e_d * p_d) if h_d > 0 else (e_d * p_d, p_d)
        for k in range(3):
            if k == BELOW:
                term = weights[0, i] * np.exp(min(h_c, 0.0) - shift_0) * p_c
                by_c, by_d = term * above_c, 0.0
            elif k == ABOVE:
                term = weights[0, i] * np.exp(min(-h_d, 0.0) - shift_2) * p_d
                by_c, by_d = 0.0, -term * below_d
            elif c < d:
                both = weights[0, i] * np.exp(min(h_d, 0.0) + min(-h_c, 0.0) - shift_1) * p_c * p_d
                gap = max(-np.expm1(h_c - h_d), 1e-14)
                term, ratio = both * gap, both * (1 - gap) * (gap > 1e-14)
                by_c, by_d = -term * below_c - ratio, term * above_d + ratio
            else:
                continue
            own = sums[k]
            own[_SUM] += term
            own[_ERROR] += term * _NULL_RULES[0, i]
            own[_SCALE] += term * _NULL_RULES[1, i]
            for slot, lane, by_h in ((2, i, by_c * has_c), (3, j, by_d * has_d)):
                if by_h == 0:
                    continue
                own[slot] += by_h * partials[side, lane]
                if count == 1:
                    own[0] += by_h * partials[1 - side, lane]
                for column in range(COLUMNS):
                    if reads(code, column):
                        own[4 + column] += by_h * partials[2 + column, lane]
            if count > 1 and (i == 0 or i == count - 1):
                own[int(i > 0)] = term * weights[1, i] * (1 if i else -1)
    for k, shift in enumerate((shift_0, shift_1 if c < d else -OPEN, shift_2)):
        sums[k, _ERROR] = np.hypot(sums[k, _ERROR], sums[k, _SCALE]) * (shift >= -FARTHEST)
        sums[k, _SCALE] = shift + log_scale


@compiled_inner
def _split(work: Work, panel: int, count: int, place: float) -> None:
    work.ends[count, 0], work.ends[count, 1] = place, work.ends[panel, 1]
    work.ends[panel, 1] = place


@compiled_inner
def _add_up(work: Work, count: int, lower: float, upper: float, outer: bool) -> int:
    """Fill the masses. Return the panel with the largest error, or -1 if all are small."""
    worst, largest = -1, _TOLERANCE
    for k in range(3):
        own, panels, top, total = work.masses[k], work.panels[:count, k], -np.inf, 1e-300
        own[:] = 0.0
        for p in range(count):
            top = max(top, panels[p, _SCALE])
        for p in range(count):
            total += np.exp(panels[p, _SCALE] - top) * panels[p, _SUM]
        for p in range(count):
            factor = np.exp(panels[p, _SCALE] - top) / total
            for slot in range(SLOPES):
                if slot > 1 or work.ends[p, slot] == (upper if slot else lower):
                    own[slot] += factor * panels[p, slot]
            if (outer or k == INSIDE) and factor * panels[p, _ERROR] > largest:
                worst, largest = p, factor * panels[p, _ERROR]
        own[SLOPES] = top + np.log(total)
    return worst if lower < upper else -1


@compiled_inner
def conditional(
    work: Work,
    code: int,
    constants: np.ndarray,
    side: int,
    given: tuple[float, float],
    own: tuple[float, float],
    outer: bool,
) -> None:
    """Fill ``work.masses`` for the variable on `side` around the interval `own`.

    The masses below and above are precise only if `outer` is true.
    """
    (lower, upper), (c, d), count = given, own, 1
    work.ends[0, 0], work.ends[0, 1] = given
    # Under tail dependence, mass gathers far from all nodes.
    for place in (c, -c, d, -d):
        for p in range(count if _TAIL < abs(place) < _LARGEST_LOGIT else 0):
            if work.ends[p, 0] + 1 < place < work.ends[p, 1] - 1:
                _split(work, p, count, place)
                count += 1
    for p in range(count):
        _panel(work, code, constants, side, c, d, p)
    worst = _add_up(work, count, lower, upper, outer)
    while worst >= 0 and count < _MOST_PANELS:
        a, b = work.ends[worst, 0], work.ends[worst, 1]
        place = (a + b) / 2
        if (a < -FARTHEST) != (b > FARTHEST):
            place = b - max(3.0, abs(b)) if a < -FARTHEST else a + max(3.0, abs(a))
        _split(work, worst, count, place if b - a < 1.5 * OPEN else 0.0)
        for p in (worst, count):
            _panel(work, code, constants, side, c, d, p)
        count += 1
        worst = _add_up(work, count, lower, upper, outer)
