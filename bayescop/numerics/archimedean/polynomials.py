"""Polynomials in a node's frailty V, for `LANES` rows at once.

Differentiating exp(-V t) in the variables below a node leaves exp(-V t) times a polynomial in V.
Its coefficients are positive, so nothing here cancels. Coefficient k belongs to (V / scale)^k or,
for a discrete frailty, to the falling factorial V (V - 1) ... (V - k + 1) / scale^k.

A polynomial is a run of vectors in a work array, given by its first position and its degree.
"""

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.kernels.vector import Vector, load, splat, store


@compiled
def fill_triangle(kappa: float, delta: float, degree: int, triangle: np.ndarray) -> None:
    """Fill in a link's Bell polynomials B(k, j) at a unit slope and rate, and dB / d delta.

    They are at ``triangle[k * (k + 1) // 2 + j]``.
    """
    triangle[0, 0], triangle[0, 1] = 1.0, 0.0
    for k in range(degree):
        row, following = k * (k + 1) // 2, (k + 1) * (k + 2) // 2
        left = left_slope = 0.0
        for j in range(k + 1):
            value, slope = triangle[row + j, 0], triangle[row + j, 1]
            factor = (k - j) * kappa + j * delta
            triangle[following + j, 0] = left + factor * value
            triangle[following + j, 1] = left_slope + factor * slope + j * value
            left, left_slope = value, slope
        triangle[following + k + 1, 0], triangle[following + k + 1, 1] = left, left_slope


@compiled_inner
def clear(work: np.ndarray, start: int, degree: int) -> None:
    for k in range(degree + 1):
        store(work, start + k, 0.0)


@compiled_inner
def power(work: np.ndarray, out: int, degree: int, discrete: bool, shrink: Vector) -> None:
    """Write (V / scale)^degree, where `shrink` is 1 / scale."""
    clear(work, out, degree)
    store(work, out + (0 if discrete else degree), 1.0)
    for n in range(degree if discrete else 0):
        for k in range(n + 1, 0, -1):
            store(work, out + k, load(work, out + k - 1) + load(work, out + k) * shrink * k)
        store(work, out, 0.0)


@compiled_inner
def multiply(
    work: np.ndarray,
    p: int,
    lowest: int,
    degree: int,
    q: int,
    other: int,
    out: int,
    discrete: bool,
    shrink: Vector,
) -> None:
    """Multiply `p`, which is zero below `lowest`, by `q`, of degree `other` and no constant."""
    clear(work, out, degree + other)
    for i in range(lowest, degree + 1):
        left = load(work, p + i)
        for j in range(1, other + 1):
            term = left * load(work, q + j)
            store(work, out + i + j, load(work, out + i + j) + term)
            # Two falling factorials can share m of their factors.
            for m in range(min(i, j) if discrete else 0):
                term = term * (shrink * ((i - m) * (j - m) / (m + 1)))
                store(work, out + i + j - m - 1, load(work, out + i + j - m - 1) + term)


@compiled_inner
def multiply_back(
    work: np.ndarray,
    adjoint: np.ndarray,
    p: int,
    lowest: int,
    degree: int,
    q: int,
    other: int,
    out: int,
    discrete: bool,
    shrink: Vector,
) -> None:
    """Set the adjoints of `multiply`'s factors from that of its product."""
    clear(adjoint, p, degree)
    clear(adjoint, q, other)
    for i in range(lowest, degree + 1):
        left, by_left = load(work, p + i), splat(0.0)
        for j in range(1, other + 1):
            seed, factor = load(adjoint, out + i + j), splat(1.0)
            for m in range(min(i, j) if discrete else 0):
                factor = factor * (shrink * ((i - m) * (j - m) / (m + 1)))
                seed = seed + factor * load(adjoint, out + i + j - m - 1)
            by_left = by_left + seed * load(work, q + j)
            store(adjoint, q + j, load(adjoint, q + j) + seed * left)
        store(adjoint, p + i, by_left)


@compiled_inner
def lift(
    work: np.ndarray,
    p: int,
    degree: int,
    out: int,
    triangle: np.ndarray,
    slope: Vector,
    rate: Vector,
) -> Vector:
    """Turn `p` into a polynomial in the parent's frailty, by Faà di Bruno's formula.

    The result is divided by `slope` and then by its sum, which is returned.
    """
    total, factor = splat(0.0), splat(1.0)
    for j in range(1, degree + 1):
        value = splat(0.0)
        for k in range(degree, j - 1, -1):
            value = value * rate + load(work, p + k) * triangle[k * (k + 1) // 2 + j, 0]
        value = value * factor
        store(work, out + j, value)
        total, factor = total + value, factor * slope
    inverse = 1.0 / total
    for j in range(1, degree + 1):
        store(work, out + j, load(work, out + j) * inverse)
    return total


@compiled_inner
def lift_back(
    work: np.ndarray,
    adjoint: np.ndarray,
    p: int,
    lowest: int,
    degree: int,
    out: int,
    triangle: np.ndarray,
    slope: Vector,
    rate: Vector,
    total: Vector,
) -> tuple[Vector, Vector, Vector]:
    """Set the adjoint of `p`, and return the derivatives in log(slope), log(rate) and delta."""
    by_slope, factor = splat(0.0), 1.0 / total
    for j in range(1, degree + 1):
        seed = load(adjoint, out + j)
        by_slope = by_slope + seed * load(work, out + j) * j
        store(adjoint, out + j, seed * factor)
        factor = factor * slope
    by_rate, by_delta = splat(0.0), splat(0.0)
    for k in range(max(lowest, 1), degree + 1):
        row = k * (k + 1) // 2
        value, derivative, by_own = splat(0.0), splat(0.0), splat(0.0)
        for j in range(1, k + 1):
            seed = load(adjoint, out + j)
            derivative = derivative * rate + value
            value = value * rate + seed * triangle[row + j, 0]
            by_own = by_own * rate + seed * triangle[row + j, 1]
        store(adjoint, p + k, value)
        by_rate = by_rate + derivative * load(work, p + k)
        by_delta = by_delta + by_own * load(work, p + k)
    store(adjoint, p, 0.0)
    return by_slope, by_rate * rate, by_delta
