"""Nested Archimedean copulas from their printed generators, in mpmath.

The density is a finite difference of the cdf, at as many digits as its cancellation needs.
"""

from itertools import product
from math import comb, prod

import mpmath as mp

GENERATORS = {
    "clayton": (lambda t, a: (1 + t) ** (-1 / a), lambda u, a: u**-a - 1),
    "gumbel": (lambda t, a: mp.exp(-(t ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    "frank": (
        lambda t, a: -mp.log1p(mp.expm1(-a) * mp.exp(-t)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
    "joe": (
        lambda t, a: 1 - (-mp.expm1(-t)) ** (1 / a),
        lambda u, a: -mp.log1p(-((1 - u) ** a)),
    ),
    "amh": (lambda t, a: (1 - a) / (mp.exp(t) - a), lambda u, a: mp.log((1 - a) / u + a)),
    "inversegaussian": (
        lambda t, a: mp.exp((1 - mp.sqrt(1 + 2 * a * a * t)) / a),
        lambda u, a: ((1 - a * mp.log(u)) ** 2 - 1) / (2 * a * a),
    ),
}


def generator(family, theta):
    """Return psi and its inverse."""
    return tuple(lambda x, f=f: f(x, mp.mpf(theta)) for f in GENERATORS[family])


def _nodes(tree, found):
    """List each node's own variables and child nodes, root first and depth first."""
    own, children = [m for m in tree if isinstance(m, int)], []
    found.append((own, children))
    for member in tree:
        if not isinstance(member, int):
            children.append(len(found))
            _nodes(member, found)
    return found


def _value(nodes, generators, sums, node=0):
    psi, inverse = generators[node]
    return psi(
        sums[node] + sum(inverse(_value(nodes, generators, sums, c)) for c in nodes[node][1])
    )


def _sums(nodes, generators, u):
    pairs = zip(nodes, generators, strict=True)
    return [sum(inverse(mp.mpf(u[j])) for j in own) for (own, _), (_, inverse) in pairs]


def cdf(tree, generators, u, digits=60):
    nodes = _nodes(tree, [])
    with mp.workdps(digits):
        return float(_value(nodes, generators, _sums(nodes, generators, u)))


def log_density(tree, generators, u, digits=60):
    """`digits` must cover what the printed generators cancel by themselves."""
    nodes, slopes, tiny = _nodes(tree, []), 0, mp.mpf(10) ** -14
    with mp.workdps(digits):
        sums = _sums(nodes, generators, u)
        for (own, _), (_, inverse) in zip(nodes, generators, strict=True):
            for x in (mp.mpf(u[j]) for j in own):
                h = x * (1 - x) * tiny
                slopes += mp.log((inverse(x - h) - inverse(x + h)) / (2 * h))
    digits += 15 * len(u)
    while True:
        values = []
        for more in (0, 30):
            with mp.workdps(digits + more):
                values.append(_log_difference(nodes, generators, sums, tiny))
        if abs(values[0] - values[1]) < 1e-11:
            return float(values[1] + slopes)
        digits = 3 * digits // 2


def _log_difference(nodes, generators, sums, tiny):
    steps = [tiny * g[1](_value(nodes, generators, sums, k)) for k, g in enumerate(generators)]
    orders, total = [len(own) for own, _ in nodes], 0
    for counts in product(*(range(n + 1) for n in orders)):
        shifted = [t + k * h for t, k, h in zip(sums, counts, steps, strict=True)]
        weight = (-1) ** sum(counts) * prod(map(comb, orders, counts))
        total += weight * _value(nodes, generators, shifted)
    total /= prod(h**n for h, n in zip(steps, orders, strict=True))
    return mp.log(total) if total > 0 else mp.nan
