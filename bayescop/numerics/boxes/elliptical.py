"""A Gaussian or t vector's probability of a box, by conditioning on one variable after another.

The exact variables come first. Each interval then gives its conditional probability, and a point
inside it at every node of a fixed rule (Genz and Bretz 2002). All terms are positive. The ends are
on the scale of the standard margins, and nu is infinite for the Gaussian.
"""

import numpy as np

from bayescop.jit import compiled, compiled_inner
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN
from bayescop.numerics.boxes.repeats import first_equal
from bayescop.numerics.special.student import convert
from bayescop.numerics.special.student_series import TO_LOGIT, TO_SCORE

# What a step keeps for the reverse sweep, by node. The three with a 2 have a row per end.
_WHITE, _SQUARES, _SCALE, _BY_LOGIT, _BY_NU, _ENDS_2 = range(6)
_MASS_2, _POINT_2, _SLOPE_2, _NU_2, _KEPT = range(7, 17, 2)


@compiled_inner
def _score(t: float, nu: float) -> tuple[float, float, float]:
    """Return a variate's score, with its derivatives in both."""
    square = t * t / nu
    if square < 1e-16:
        return t, 1.0, 0.0
    level = np.log1p(square)
    ratio = np.sqrt(level / square)
    return t * ratio, 1 / (ratio * (1 + square)), (level - square / (1 + square)) / (2 * t * ratio)


@compiled
def _to_logits(t: np.ndarray, nu: float, slopes: np.ndarray, by_nu: np.ndarray) -> np.ndarray:
    scores = np.empty(t.size)
    for i in range(t.size):
        scores[i], slopes[i], by_nu[i] = _score(t[i], nu)
    found = convert(np.int64(TO_LOGIT), scores, np.full(t.size, nu))
    for i in range(t.size):
        slopes[i], by_nu[i] = found[1, i] * slopes[i], found[2, i] + found[1, i] * by_nu[i]
    return found[0]


@compiled
def _to_variates(x: np.ndarray, nu: float, kept: np.ndarray) -> None:
    found = convert(np.int64(TO_SCORE), x, np.full(x.size, nu))
    for i in range(x.size):
        level = min(found[0, i] ** 2 / nu, 300.0)
        t = found[0, i] if level < 1e-16 else np.sign(x[i]) * np.sqrt(nu * np.expm1(level))
        _, slope, by_nu = _score(t, nu)
        kept[_WHITE, i] = kept[_SCALE, i] * t
        kept[_BY_LOGIT, i], kept[_BY_NU, i] = found[1, i] / slope, (found[2, i] - by_nu) / slope


@compiled_inner
def _inside(a: float, b: float, share: float, kept: np.ndarray, i: int) -> tuple[float, float]:
    """Return the log mass between two logits and the logit at this share, and keep their slopes."""
    flip = int(a + b > 0)
    a, b, share, sign = (-b, -a, 1 - share, -1.0) if flip else (a, b, share, 1.0)
    e_a, e_b, shift = np.exp(a), np.exp(-abs(b)), min(b, 0.0)
    above_a, above_b = 1 / (1 + e_a), (e_b if b > 0 else 1.0) / (1 + e_b)
    # These two are relative to the cdf at b.
    low, mass = np.exp(a - shift) * (1 + e_b) * above_a, above_a * max(-np.expm1(a - b), 1e-14)
    below = low + share * mass
    above = above_b + (1 - share) * mass * (1.0 if b > 0 else e_b) / (1 + e_b) + 1e-300
    kept[_MASS_2 + flip, i] = -sign * low * above_a / mass
    kept[_MASS_2 + 1 - flip, i] = sign * above_b / mass
    kept[_POINT_2 + flip, i] = (1 - share) * low * above_a / (below * above)
    kept[_POINT_2 + 1 - flip, i] = share * above_b / (below * above)
    return shift + np.log(mass / (1 + e_b)), sign * (shift + np.log(below / ((1 + e_b) * above)))


@compiled_inner
def _factorise(corr: np.ndarray, order: np.ndarray, root: np.ndarray) -> None:
    for j in range(order.size):
        for k in range(j + 1):
            value = corr[order[j], order[k]]
            for m in range(k):
                value -= root[j, m] * root[k, m]
            root[j, k] = np.sqrt(value) if j == k else value / root[k, k]


@compiled_inner
def _factorise_back(
    root: np.ndarray, by_root: np.ndarray, order: np.ndarray, by_corr: np.ndarray
) -> None:
    for j in range(order.size - 1, -1, -1):
        for k in range(j, -1, -1):
            seed = by_root[j, k] / root[k, k] / (2 if j == k else 1)
            by_corr[order[j], order[k]] = seed
            by_root[k, k] -= seed * root[j, k] * (j > k)
            for m in range(k):
                by_root[j, m] -= seed * root[k, m]
                by_root[k, m] -= seed * root[j, m]


@compiled
def _forward(
    ends: np.ndarray, exact: int, root: np.ndarray, nu: float, nodes: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Return the log of each node's product of conditional probabilities."""
    size, count = len(ends), kept.shape[2]
    logs, centre, logits = np.zeros(count), np.empty(count), np.empty((3, count))
    for j in range(size):
        own = kept[j]
        centre[:] = 0.0
        for k in range(j):
            for i in range(count):
                centre[i] += root[j, k] * kept[k, _WHITE, i]
        for i in range(count):
            own[_SQUARES, i] = kept[j - 1, _SQUARES, i] + kept[j - 1, _WHITE, i] ** 2 if j else 0.0
            own[_WHITE, i] = (ends[j, 0] - centre[i]) / root[j, j] * (j < exact)
        if j < exact:
            continue
        for i in range(count):
            own[_SCALE, i] = np.sqrt((1 + own[_SQUARES, i] / nu) / (1 + j / nu))
        for end in range(2):
            if abs(ends[j, end]) > FARTHEST:
                logits[end] = OPEN if end else -OPEN
                own[_ENDS_2 + end] = own[_SLOPE_2 + end] = own[_NU_2 + end] = 0.0
                continue
            for i in range(count):
                own[_ENDS_2 + end, i] = (ends[j, end] - centre[i]) / (root[j, j] * own[_SCALE, i])
            found = _to_logits(own[_ENDS_2 + end], nu + j, own[_SLOPE_2 + end], own[_NU_2 + end])
            for i in range(count):
                logits[end, i] = found[i]
        for i in range(count):
            share = nodes[min(j - exact, len(nodes) - 1), i]
            mass, logits[2, i] = _inside(logits[0, i], logits[1, i], share, own, i)
            logs[i] += mass
        if j < size - 1:
            _to_variates(logits[2], nu + j, own)
    return logs


@compiled
def _backward(
    exact: int,
    root: np.ndarray,
    nu: float,
    shares: np.ndarray,
    kept: np.ndarray,
    by_ends: np.ndarray,
    by_root: np.ndarray,
) -> tuple[float, float]:
    """Add the derivatives. Return the log kernel of the exact variables, and the slope in nu."""
    size, count = len(by_ends), shares.size
    by_white, by_squares, by_centre = np.zeros((size, count)), np.zeros(count), np.empty(count)
    kernel = by_nu = 0.0
    for j in range(size - 1, -1, -1):
        own = kept[j]
        if j == exact - 1:
            q = own[_SQUARES, 0] + own[_WHITE, 0] ** 2
            kernel = -(nu + exact) * np.log1p(q / nu) / 2 if nu < np.inf else -q / 2
            by_squares[0] -= (1 + exact / nu) / (1 + q / nu) / 2
            by_nu += ((1 + exact / nu) * q / (nu + q) - np.log1p(q / nu)) / 2
        for i in range(count):
            seed = by_white[j, i] + 2 * own[_WHITE, i] * by_squares[i]
            if j < exact:
                by_centre[i] = -seed / root[j, j]
                by_ends[j, 0] -= by_centre[i]
                by_root[j, j] += by_centre[i] * own[_WHITE, i]
                continue
            by_point = by_log_scale = by_centre[i] = 0.0
            if j < size - 1:
                by_point = seed * own[_SCALE, i] * own[_BY_LOGIT, i]
                by_nu += seed * own[_SCALE, i] * own[_BY_NU, i]
            for end in range(2):
                by_logit = shares[i] * own[_MASS_2 + end, i] + by_point * own[_POINT_2 + end, i]
                by_nu += by_logit * own[_NU_2 + end, i]
                by_end = by_logit * own[_SLOPE_2 + end, i]
                by_log_scale -= by_end * own[_ENDS_2 + end, i]
                by_end /= root[j, j] * own[_SCALE, i]
                by_ends[j, end] += by_end
                by_centre[i] -= by_end
            by_root[j, j] += by_log_scale / root[j, j]
            by_log_scale += seed * own[_WHITE, i]
            by_squares[i] += by_log_scale / (nu + own[_SQUARES, i]) / 2
            by_nu += by_log_scale * (1 / (nu + own[_SQUARES, i]) - 1 / (nu + j)) / 2
        for k in range(j):
            for i in range(count):
                by_white[k, i] += by_centre[i] * root[j, k]
                by_root[j, k] += by_centre[i] * kept[k, _WHITE, i]
    for j in range(exact):
        kernel -= np.log(root[j, j])
        by_root[j, j] -= 1 / root[j, j]
    return kernel, by_nu


@compiled
def log_box(
    lower: np.ndarray,
    upper: np.ndarray,
    corr: np.ndarray,
    nus: np.ndarray,
    orders: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log of the exact variables' kernel times the others' probability given them.

    By row its derivatives in the first four inputs follow. `orders` lists each row's exact
    variables, then its intervals, and last those that are missing.
    """
    n, d = lower.shape
    values, by_lower, by_upper = np.zeros(n), np.zeros((n, d)), np.zeros((n, d))
    by_corr, by_nu, root = np.zeros((n, d, d)), np.zeros(n), np.zeros((d, d))
    sources = first_equal(lower, upper, len(corr) == len(nus) == 1)
    for i in range(n):
        ends, size, exact = np.empty((d, 2)), 0, 0
        for v in orders[i]:
            if upper[i, v] - lower[i, v] < 1.5 * OPEN:
                ends[size, 0], ends[size, 1] = lower[i, v], upper[i, v]
                size, exact = size + 1, exact + (lower[i, v] == upper[i, v] and exact == size)
        if sources[i] < i or size == 0:
            continue
        rule, count = min(max(size - exact - 2, 0), len(nodes) - 1), 1
        while size - exact > 1 and count < weights.shape[1] and weights[rule, count]:
            count += 1
        order, nu, kept = orders[i, :size], nus[i % len(nus)], np.empty((size, _KEPT, count))
        _factorise(corr[i % len(corr)], order, root)
        shares, top, total = _forward(ends[:size], exact, root, nu, nodes[rule], kept), -np.inf, 0.0
        for log in shares:
            top = max(top, log)
        for k in range(count):
            shares[k] = np.exp(shares[k] - top) * (weights[rule, k] if count > 1 else 1.0)
            total += shares[k]
        for k in range(count):
            shares[k] /= total
        by_ends, by_root = np.zeros((size, 2)), np.zeros((size, size))
        kernel, by_nu[i] = _backward(exact, root, nu, shares, kept, by_ends, by_root)
        _factorise_back(root, by_root, order, by_corr[i])
        for j in range(size):
            by_lower[i, order[j]], by_upper[i, order[j]] = by_ends[j, 0], by_ends[j, 1]
        value = kernel + top + np.log(total)
        values[i] = value if value < np.inf else -np.inf
    return values[sources], by_lower[sources], by_upper[sources], by_corr[sources], by_nu[sources]
