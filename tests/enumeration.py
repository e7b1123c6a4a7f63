"""Every vine on a few variables, and its likelihood in NumPy. It uses no code of the package."""

from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

NAMES = ["independence", "gaussian", "clayton"]


def all_vines(d):
    """Return each vine as its edges (a, b, given), by trying every tree on every level."""

    def grow(nodes, edges):
        if len(nodes) == 1:
            yield edges
            return
        provided = {(v, n - {v}) for n, pair in nodes.items() for v in pair}
        links = [
            (p, q)
            for p, q in combinations(nodes, 2)
            if len(p ^ q) == 2 and all((v, p & q) in provided for v in p ^ q)
        ]
        for tree in combinations(links, len(nodes) - 1):
            reached = set(tree[0])
            for _ in tree:
                reached |= {node for link in tree if reached & set(link) for node in link}
            if len(reached) == len(nodes):
                new = [(*sorted(p ^ q), p & q) for p, q in tree]
                yield from grow({p | q: p ^ q for p, q in tree}, edges + new)

    return list(grow({frozenset([v]): [v] for v in range(d)}, []))


def levels_of(vine):
    return tuple(len(given) + 1 for _, _, given in sorted(vine, key=lambda edge: edge[:2]))


def pair_terms(family, tau, u, v):
    """Return the log-density, h(u | v) and h(v | u). A negative tau flips Clayton's u."""
    u, v = np.clip(u, 1e-14, 1 - 1e-14), np.clip(v, 1e-14, 1 - 1e-14)
    rho, x, y = np.sin(np.pi * tau / 2), ndtri(u), ndtri(v)
    first, second = ((a - rho * b) / np.sqrt(1 - rho**2) for a, b in ((x, y), (y, x)))
    gaussian = (y**2 - second**2 - np.log(1 - rho**2)) / 2, ndtr(first), ndtr(second)
    t, w = 2 * abs(tau) / (1 - abs(tau)), np.where(tau < 0, 1 - u, u)
    s = w**-t + v**-t - 1
    by_v, by_u = ((s * a**t) ** (-1 - 1 / t) for a in (v, w))
    density = np.log1p(t) - (1 + t) * np.log(w * v) - (2 + 1 / t) * np.log(s)
    clayton = density, np.where(tau < 0, 1 - by_v, by_v), by_u
    return [np.choose(family, each) for each in zip((0.0, u, v), gaussian, clayton, strict=True)]


def first_given(family, tau, p, v):
    """Return the u for which h(u | v) is p."""
    rho, t = np.sin(np.pi * tau / 2), 2 * abs(tau) / (1 - abs(tau))
    gaussian = ndtr(rho * ndtri(v) + np.sqrt(1 - rho**2) * ndtri(p))
    w = (1 + v**-t * (np.where(tau < 0, 1 - p, p) ** (-t / (1 + t)) - 1)) ** (-1 / t)
    return np.choose(family, [p, gaussian, np.where(tau < 0, 1 - w, w)])


def log_likelihood(vine, families, taus, u):
    """`families` and `taus` have a row per draw and a column per pair; `u` is (..., rows, d)."""
    known, total = {(v, frozenset()): u[..., v] for v in range(u.shape[-1])}, 0
    pairs = list(combinations(range(u.shape[-1]), 2))
    for a, b, given in vine:
        e = [pairs.index((a, b))]
        density, known[a, given | {b}], known[b, given | {a}] = pair_terms(
            families[:, e], taus[:, e], known[a, given], known[b, given]
        )
        total += density.sum(axis=-1)
    return total


def prior_families(levels, uniforms, independence):
    """Return the truncation level and the families, from a uniform for it and one per pair."""
    last = 1 + (uniforms[:, :1] * max(levels)).astype(int)
    free = np.array(independence)[np.array(levels) - 1]
    families = (uniforms[:, 1:] > free).astype(int) + (uniforms[:, 1:] > (1 + free) / 2)
    return last[:, 0], np.where(np.array(levels) > last, 0, families)
