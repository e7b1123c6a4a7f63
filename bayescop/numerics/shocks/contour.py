"""The probability of k defaults among n obligors, from the Laplace transform L of their hazard.

It is an alternating sum of L(n - k), ..., L(n), which cancels. That sum is also the integral of
L(z) n! / ((n - k)! (n - k - z) ... (n - z)) around these poles (Nörlund and Rice). On a parabola
through the saddle point to their left, no term exceeds the first, and the trapezoid rule converges
geometrically.
"""

import math

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.boxes.ops import ByRow
from bayescop.numerics.shocks.hazards import AFFINE, LEVY, abscissa, log_transform
from bayescop.numerics.special.compiled_op import CompiledOp

_SPAN, _FIRST_STEP, _LEVELS, _TOLERANCE = 26.0, 0.25, 10, 1e-6
_DIFFERENCE = 1e-5
"""The relative step of the integrand's central differences, which give the gradient."""


@compiled
def _height(c: float, first: float, n: float, code: int, p: np.ndarray) -> float:
    return log_transform(c + 0j, code, p).real + math.lgamma(first - c) - math.lgamma(n + 1 - c)


@compiled
def _saddle(edge: float, first: float, n: float, code: int, p: np.ndarray) -> float:
    """Return the integrand's lowest point between `edge` and `first`, kept off the edge."""
    low, high, c = -22.0, 22.0, 0.0
    for _ in range(16):
        middle, slope = (low + high) / 2, 0.0
        for side in -1, 1:
            c = edge + (first - edge) / (1 + np.exp(-middle - 0.01 * side))
            slope += side * (_height(c, first, n, code, p) - np.log(c - edge))
        low, high = (low, middle) if slope > 0 else (middle, high)
    return c


@compiled
def _rule(c: float, width: float, step: float, first: float, n: float, whole: bool) -> tuple:
    """Return the nodes on the upper half, and weights with the poles' factor, which is 1 at c."""
    count = int(_SPAN / step)
    nodes, weights = np.empty(count, np.complex128), np.empty(count, np.complex128)
    poles = np.arange(first, n + 1)
    scales = 1 / (poles - c)
    for i in range(count):
        y, product = width * np.sinh(i * step), 1 + 0j
        nodes[i] = complex(c + y * y / (4 * (n - c)), y)
        for j in range(poles.size):
            product *= (poles[j] - nodes[i]) * scales[j]
            if abs(product.real) > 1e40:
                return nodes[:i], weights[:i]
        slope = complex(y / (2 * (n - c)), 1.0) * np.cosh(i * step)
        if abs(slope) < 1e-14 * abs(product):
            return nodes[:i], weights[:i]
        weights[i] = slope * width * step / np.pi / product * (1.0 if i else 0.5)
        if whole:
            weights[i] /= -nodes[i]
    return nodes, weights


@compiled
def _sum(nodes: np.ndarray, weights: np.ndarray, top: float, code: int, p: np.ndarray) -> float:
    total = 0.0
    for i in range(nodes.size):
        term = log_transform(nodes[i], code, p) - top
        if term.real > -200:
            total += (weights[i] * np.exp(term)).imag
    return total


@compiled
def _one(k: float, n: float, code: int, p: np.ndarray, slopes: np.ndarray) -> float:
    edge, first, offset = abscissa(code, p), n - k, 0.0
    # If all default, and there is no room left of the pole at 0, take its residue of 1 apart.
    whole = first - edge < 0.05
    if k == 0:
        nodes, weights, c, scale = np.full(1, n + 0j), np.full(1, 1j), n, 0.0
    else:
        edge, first = (0.0, 1.0) if whole else (edge, first)
        c = _saddle(edge, first, n, code, p)
        scale = math.lgamma(n + 1) - math.lgamma(n - k + 1)
        scale += math.lgamma(first - c) - math.lgamma(n + 1 - c)
    top, total = log_transform(c + 0j, code, p).real, 1.0
    if k:
        offset = np.exp(-scale - top) if whole else 0.0
        width, before = min(c - edge, (first - c) / np.sqrt(k + 1)), np.inf
        for level in range(_LEVELS):
            nodes, weights = _rule(c, width, _FIRST_STEP / 2**level, first, n, whole)
            before, total = total, _sum(nodes, weights, top, code, p) + offset
            if level and abs(total - before) < _TOLERANCE * total:
                break
        if not abs(total - before) < _TOLERANCE * total:
            return -np.inf
    # Every other node is enough for the gradient.
    if k:
        nodes, weights = nodes[::2].copy(), 2 * weights[::2]
    for j in range(6 if code == AFFINE else 4 if code == LEVY else 2):
        # Only the stable subordinator, which has no decay, has a free index.
        if p[j] and not (code == LEVY and j == 1 and p[2]):
            moved, step = p.copy(), _DIFFERENCE * p[j]
            for side in -1, 1:
                moved[j] = p[j] + side * step
                slopes[j] += side * _sum(nodes, weights, top, code, moved) / (2 * step * total)
    return scale + top + np.log(total)


@compiled
def _log_probability(params: np.ndarray, counts: np.ndarray, codes: np.ndarray) -> tuple:
    """`counts` has k and n by row."""
    values, slopes = np.zeros(len(params)), np.zeros(params.shape)
    for row in range(len(params)):
        k, n = counts[row]
        if not (0 <= k <= n and np.isfinite(params[row].sum())):
            values[row] = -np.inf
        elif n:
            values[row] = _one(float(k), float(n), codes[0], params[row], slopes[row])
    return values, slopes


class CountProbability(ByRow, CompiledOp):
    function, dtypes, varying = _log_probability, "dqq", 1
