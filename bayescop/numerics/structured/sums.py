"""Sums over the many terms of a density, in logs, with their derivatives by row."""

import numpy as np

from bayescop.jit import compiled, compiled_inner, compiled_sums


@compiled_inner
def _add(a: float, b: float) -> tuple[float, float]:
    """Return log(exp(a) + exp(b)), and the share of the second."""
    small = np.exp(-abs(a - b))
    return max(a, b) + np.log1p(small), (1.0 if b > a else small) / (1 + small)


@compiled
def assignments(terms: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum over the ways to give each variable of a forest to one of its edges.

    `terms` has by row and edge the log of the edge's factor with its first variable, its second,
    and both; with neither it is 1. A row of `edges` is an edge's number, its variable that is
    further from the root, the nearer one, the side of the further one, and whether it is the last
    edge of a root. Children come before their parents.
    """
    n, count, d = len(terms), len(edges), edges[:, 1:3].max() + 1
    values, slopes = np.zeros(n), np.empty(terms.shape)
    below, by_below, shares = np.empty(d), np.empty(d), np.empty((count, 3))
    for row in range(n):
        below[:], by_below[:] = -1e100, 0.0
        for k in range(count):
            e, child, parent, side, closes = edges[k]
            free, shares[k, 0] = _add(below[child], terms[row, e, side])
            taken, shares[k, 1] = _add(below[child] + terms[row, e, 1 - side], terms[row, e, 2])
            below[parent], shares[k, 2] = _add(below[parent], taken - free)
            values[row] += free + (below[parent] if closes else 0.0)
        for k in range(count - 1, -1, -1):
            e, child, parent, side, closes = edges[k]
            by_taken = (by_below[parent] + closes) * shares[k, 2]
            by_below[parent] += closes - by_taken
            slopes[row, e, side] = (1 - by_taken) * shares[k, 0]
            slopes[row, e, 1 - side] = by_taken * (1 - shares[k, 1])
            slopes[row, e, 2] = by_taken * shares[k, 1]
            by_below[child] = (1 - by_taken) * (1 - shares[k, 0]) + slopes[row, e, 1 - side]
    return values, slopes


@compiled
def spanning_trees(logs: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the product of the edges' weights over all spanning trees; `logs` is by row and pair.

    Eliminating one variable after another from the Laplacian only ever adds (Grassmann, Taksar and
    Heyman 1985), so no weight is lost beside a larger one.
    """
    n, d = len(logs), pairs.max() + 1
    values, slopes = np.zeros(n), np.empty(logs.shape)
    w, by_w, degrees = np.empty((d, d)), np.empty((d, d)), np.empty(d)
    for row in range(n):
        for p in range(len(pairs)):
            w[pairs[p, 0], pairs[p, 1]] = max(logs[row, p], -1e100)
        for k in range(d - 1):
            degrees[k] = w[k, k + 1]
            for i in range(k + 2, d):
                degrees[k] = _add(degrees[k], w[k, i])[0]
            values[row] += degrees[k]
            for i in range(k + 1, d):
                for j in range(i + 1, d):
                    w[i, j] = _add(w[i, j], w[k, i] + w[k, j] - degrees[k])[0]
        by_w[:] = 0.0
        for k in range(d - 2, -1, -1):
            by_degree = 1.0
            for i in range(k + 1, d):
                for j in range(i + 1, d):
                    share = by_w[i, j] * np.exp(w[k, i] + w[k, j] - degrees[k] - w[i, j])
                    by_w[k, i], by_w[k, j] = by_w[k, i] + share, by_w[k, j] + share
                    by_degree -= share
            for i in range(k + 1, d):
                by_w[k, i] += by_degree * np.exp(w[k, i] - degrees[k])
        for p in range(len(pairs)):
            i, j = pairs[p]
            slopes[row, p] = by_w[i, j] * np.exp(logs[row, p] - w[i, j])
    return values, slopes


@compiled_sums
def _multiply(grid: np.ndarray, a: np.ndarray, s: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(grid)):
        own, first, second = grid[i], a[i], s[i]
        for j in range(own.size):
            own[j] *= first + second * b[j]
            total += own[j]
    for i in range(len(grid)):
        own = grid[i]
        for j in range(own.size):
            own[j] = own[j] * (1 / total) + 1e-200
    return total


@compiled_sums
def _calm_shares(
    grid: np.ndarray,
    a: np.ndarray,
    s: np.ndarray,
    b: np.ndarray,
    by_s: np.ndarray,
    by_b: np.ndarray,
) -> None:
    for i in range(len(grid)):
        own, first, second, total = grid[i], a[i], s[i], 0.0
        for j in range(own.size):
            share = own[j] * (second * b[j] / (first + second * b[j]))
            by_b[j], total = by_b[j] + share, total + share
        by_s[i] = total


@compiled_inner
def _exponentials(logs: np.ndarray, top: float, out: np.ndarray) -> None:
    for i in range(logs.size):
        out[i] = np.exp(max(logs[i] - top, -100.0))


@compiled
def two_factors(a: np.ndarray, s: np.ndarray, b: np.ndarray, weights: np.ndarray) -> tuple:
    """Sum prod_k (exp(a_ki) + exp(s_ki + b_kj)) over the nodes i and j, with these log `weights`.

    Inputs are by row, variable and node. A variable whose `a` is below -1e20 separates.
    """
    n, d, size = a.shape
    values, by_a, by_s, by_b = np.zeros(n), np.zeros(a.shape), np.zeros(a.shape), np.zeros(a.shape)
    grid, plain, sides = np.empty((size, size)), np.empty((d, 3, size)), np.empty((2, size))
    for row in range(n):
        for i in range(size):
            sides[0, i] = sides[1, i] = weights[i]
            for k in range(d):
                if a[row, k, 0] < -1e20:
                    sides[0, i], sides[1, i] = (
                        sides[0, i] + s[row, k, i],
                        sides[1, i] + b[row, k, i],
                    )
        for side in sides:
            top = side.max()
            values[row] += top
            _exponentials(side, top, side)
        for i in range(size):
            for j in range(size):
                grid[i, j] = sides[0, i] * sides[1, j]
        total = grid.sum()
        values[row] += np.log(total)
        grid *= 1 / total
        for k in range(d):
            if not a[row, k, 0] < -1e20:
                calm = b[row, k].max()
                top = max(a[row, k].max(), s[row, k].max() + calm)
                _exponentials(a[row, k], top, plain[k, 0])
                _exponentials(s[row, k], top - calm, plain[k, 1])
                _exponentials(b[row, k], calm, plain[k, 2])
                values[row] += top + np.log(_multiply(grid, plain[k, 0], plain[k, 1], plain[k, 2]))
        sides[:] = 0.0
        for i in range(size):
            for j in range(size):
                sides[0, i], sides[1, j] = sides[0, i] + grid[i, j], sides[1, j] + grid[i, j]
        for k in range(d):
            separate = a[row, k, 0] < -1e20
            if not separate:
                _calm_shares(
                    grid, plain[k, 0], plain[k, 1], plain[k, 2], by_s[row, k], by_b[row, k]
                )
            for i in range(size):
                if separate:
                    by_s[row, k, i], by_b[row, k, i] = sides[0, i], sides[1, i]
                by_a[row, k, i] = sides[0, i] - by_s[row, k, i]
    return values, by_a, by_s, by_b
