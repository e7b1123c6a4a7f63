"""Products of bivariate copulas over the edges of a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import beta

from bayescop.distributions import boxed
from bayescop.distributions.base import ComposedCopula, CopulaRV, resolve_dimension
from bayescop.distributions.composed import draw_bivariate
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import signature
from bayescop.distributions.links import Links, read_edges
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.boxes.ops import VineBox, vine_inputs
from bayescop.numerics.families.bivariate import Bivariate
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import BY_NAME
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import TINY, Tensor, as_float, at_least, logit, logit_power
from bayescop.numerics.structured.ops import Assignments, ProductDerivative
from bayescop.numerics.vines import edges as kernels
from bayescop.numerics.vines.ops import over_rows

_TAIL_LEVEL = 1e-8


def pbc_bounds(edges: Sequence[Sequence[int]]) -> pd.DataFrame:
    """Return the dependence that each edge of a `PBC` can carry, whatever its pair copula.

    These are the bounds of Proposition 5 in Mazo, Girard and Forbes (2013), on Kendall's tau,
    Spearman's rho and the upper tail dependence. Variables that share no edge are independent.

    Parameters
    ----------
    edges : sequence of pairs of int

    Examples
    --------
    >>> bc.pbc_bounds([(0, 1), (1, 2), (1, 3)])
    """
    ends = read_edges(edges, None)[0]
    k, m = np.bincount(ends.ravel())[ends].T
    whole, product, sum_less_one = beta(2 * k - 1, 2 * m - 1), (2 * k - 1) * (2 * m - 1), k + m - 1
    table = {
        "tau_min": whole / sum_less_one - 2 / product,
        "tau_max": 1 / sum_less_one,
        "rho_min": 6 * whole * k * m / ((2 * k + 2 * m - 1) * sum_less_one) - 3 / product,
        "rho_max": 3 / (2 * k + 2 * m - 1),
        "upper_tail_max": 1 / np.maximum(k, m),
    }
    return pd.DataFrame(table, pd.MultiIndex.from_arrays(ends.T, names=["first", "second"]))


def leaves_first(ends: np.ndarray) -> np.ndarray:
    """Return the rows that `sums.assignments` takes. A cycle raises a ValueError."""
    around: dict[int, list[tuple[int, int]]] = {}
    for e, pair in enumerate(ends.tolist()):
        for side in 0, 1:
            around.setdefault(pair[1 - side], []).append((e, side))
    reached, used, rows = set[int](), set[int](), list[tuple]()
    for root in around:
        queue, first = [] if root in reached else [root], len(rows)
        reached.add(root)
        for parent in queue:
            for e, side in (own for own in around[parent] if own[0] not in used):
                if (child := int(ends[e, side])) in reached:
                    raise ValueError(
                        "the density of a PBC needs a graph without cycles, but the edge "
                        f"{tuple(ends[e].tolist())} closes one; draws and the cdf work on any graph"
                    )
                rows.append((e, child, parent, side, len(rows) == first))
                reached.add(child), used.add(e), queue.append(child)  # type: ignore[func-returns-value]
    return np.array(rows[::-1], dtype=np.int64)


def _log_cdf(pair: Bivariate, x: Tensor, y: Tensor) -> Tensor:
    """Take the closed form where it holds, and integrate just the other cells."""
    if not kernels.has_kernel(pair):
        return pt.log(at_least(pair.cdf(x, y), TINY))
    assert isinstance(pair, Pair)
    rotated, value = pair.rotation > 0, pt.zeros_like(x)
    if pair.family.cdf is not None:
        value += pt.log(at_least(pair.family.cdf(x, y, *pair.params), TINY))
        if (known := known_value(rotated)) is not None and not known.any():
            return value
    chosen = (
        pt.zeros_like(x, dtype="bool") | rotated | np.array(pair.family.cdf is None)
    ).nonzero()
    code, row = kernels.to_edge(pair)
    code, row = (
        pt.broadcast_to(own, (*x.shape, *own.type.shape[x.ndim :]))[chosen][:, None]
        for own in (code, row)
    )
    upper = pt.stack([x[chosen], y[chosen]], axis=-1)
    box = VineBox()(pt.full_like(upper, -OPEN), upper, *vine_inputs(kernels.ONE_EDGE, code, row))[0]
    return value[chosen].set(box - pt.softplus(-upper).sum(axis=-1))


def _terms(pair: Bivariate, x: Tensor, y: Tensor) -> tuple:
    """Return log C, and the logs of its derivatives in log u and log v, over C."""
    log_c, log_u, log_v = _log_cdf(pair, x, y), -pt.softplus(-x), -pt.softplus(-y)
    return (
        log_c,
        log_u - pt.softplus(-pair.hfunc(x, y)) - log_c,
        log_v - pt.softplus(-pair.transposed().hfunc(y, x)) - log_c,
        log_u + log_v + pair.log_density(x, y) - log_c,
    )


def _triangles() -> np.ndarray:
    """Return s, t and weights: Gauss's rule on the triangles between the square's diagonals."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    depth, across = (x.ravel() for x in np.meshgrid((nodes + 1) / 4, (nodes + 1) / 2))
    along, area = depth + (1 - 2 * depth) * across, np.outer(weights, weights).ravel() / 8
    s, t = np.r_[depth, 1 - depth, along, along], np.r_[along, along, depth, 1 - depth]
    return np.array([s, t, np.tile(area * (1 - 2 * depth), 4)])


def _concordance(pair: Bivariate, k: Tensor, m: Tensor) -> tuple[Tensor, Tensor]:
    """Return tau and rho of neighbours with these degrees. Their values are s^k and t^m."""
    s, t, weights = (pt.shape_padright(x[None], k.ndim - 2) for x in _triangles())
    full = sum(pt.zeros_like(x, dtype="float64") for x in (k, *pair.take_apart()[1]))
    log_c, first, second, _ = _terms(pair, logit(s) + full, logit(t) + full)
    powers = s ** (k - 1) * t ** (m - 1)
    cdf = powers * pt.exp(log_c)
    slopes = cdf**2 / (s * t) * (k - 1 + pt.exp(first)) * (m - 1 + pt.exp(second))
    return tuple(
        pt.sum(weights * x, axis=1, keepdims=True)
        for x in (1 - 4 * slopes, 12 * k * m * powers * cdf - 3)
    )


class PBCRV(CopulaRV):
    """Its parameters are those of the edges' pairs."""

    name = "pbc"
    domain = "valid parameters in every pair"
    _print_name = ("PBC", "\\operatorname{PBC}")
    links: Links
    ends: np.ndarray
    degrees: np.ndarray
    kernels: bool

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return cls.degrees.size

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        return cls.links.valid(params)

    @classmethod
    def _by_edge(cls, function: Callable, x: Tensor, params: Sequence[Tensor]) -> tuple:
        """Return the batch, the rows, and the function's results by edge and row."""
        batch, flat = boxed.flattened(cls, x, params)
        x = boxed.by_row(x, batch, 1).T
        roots = logit_power(x, -np.log(np.maximum(cls.degrees, 1))[:, None])
        return batch, x, cls.links.map(function, flat, *(roots[side] for side in cls.ends.T))

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        if not cls.kernels:
            return cls.plain_log_density(x, *params)
        degrees = np.maximum(cls.degrees, 1)
        roots, edges = logit_power(x, -np.log(degrees)), cls.links.as_edges(params)
        slopes = pt.sum((1 - 1 / degrees) * pt.softplus(-x), axis=-1) - np.log(degrees).sum()
        return over_rows(ProductDerivative(), roots, leaves_first(cls.ends), *edges) + slopes

    @classmethod
    def plain_log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        """The definition, from the pairs' graphs. It also serves pairs that have no kernel."""
        order, joined = leaves_first(cls.ends), np.flatnonzero(cls.degrees)
        batch, x, (log_c, *ratios) = cls._by_edge(_terms, x, params)
        total = log_c.sum(axis=0) + Assignments()(pt.stack(ratios).T, order)[0]
        total += pt.softplus(-x[joined]).sum(axis=0) - np.log(cls.degrees[joined]).sum()
        return shaped_like(total, batch)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        batch, x, (logs,) = cls._by_edge(lambda *own: [_log_cdf(*own)], x, params)
        alone = pt.softplus(-x[np.flatnonzero(cls.degrees == 0)]).sum(axis=0)
        return shaped_like(pt.exp(logs.sum(axis=0) - alone), batch)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        """A variable is the largest of its edges' draws, to the power of its degree."""
        parts, d = [], cls.degrees.size
        for members, pair in zip(
            cls.links.members, cls.links.kinds(params, len(size) + 1), strict=True
        ):
            rng, x = draw_bivariate(pair, rng, (len(members), *size))
            parts.append(x)
        independent = Pair.from_parameter(BY_NAME["independence"], 0, as_float(0.0))
        rng, spare = draw_bivariate(independent, rng, (d, *size))
        drawn = cls.links.joined(parts)
        pool, owners = (
            pt.concatenate([drawn[..., 0], drawn[..., 1], spare[..., 0]]),
            cls.ends.T.ravel(),
        )
        own = [
            np.flatnonzero(owners == v) if cls.degrees[v] else [owners.size + v] for v in range(d)
        ]
        largest = pool[np.array([np.resize(x, cls.degrees.max()) for x in own])].max(axis=1)
        return rng, logit_power(pt.moveaxis(largest, 0, -1), np.log(np.maximum(cls.degrees, 1)))

    @classmethod
    def concordance(cls, *params: Tensor) -> list[Tensor]:
        """Return Kendall's tau and Spearman's rho of each edge's variables."""
        ndim = 1 + max(x.ndim for x in params)
        degrees = (pt.shape_padright(as_float(x), ndim - 1) for x in cls.degrees[cls.ends.T])
        return [pt.moveaxis(x[:, 0], 0, -1) for x in cls.links.map(_concordance, params, *degrees)]

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return cls.concordance(*params)[0]

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return cls.concordance(*params)[1]

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        found = []
        for members, pair in zip(cls.links.members, cls.links.kinds(params), strict=True):
            degrees, own = cls.degrees[cls.ends[list(members)].T], pair.tail_dependence()
            a, b = map(as_float, _TAIL_LEVEL / degrees)
            upper = (pair.cdf(-logit(a), -logit(b)) - 1 + a + b) / _TAIL_LEVEL
            shared = pt.stack([pt.zeros_like(upper), upper * (own[..., 1] > 0)], axis=-1)
            found.append(pt.switch((degrees.max(axis=0) == 1)[:, None], own, shared))
        return cls.links.joined(found, -2)


class PBC(Copula):
    r"""A product of bivariate copulas, one for each edge of a graph.

    .. math:: C(u) = \prod_{(i, j)} C_{ij}(u_i^{1 / n_i}, u_j^{1 / n_j})

    :math:`n_i` is the number of edges at variable i. Variables that share no edge are independent,
    and `pbc_bounds` limits the others. The density needs a graph without cycles. `kendall_tau`,
    `spearman_rho` and `tail_dependence` give those of each edge's two variables.

    Parameters
    ----------
    edges : sequence of pairs of int
    pairs : sequence of pair copulas' ``.dist()``
        One per edge. One ``.dist()`` whose parameters have an entry per edge serves too.
    d : int, optional
        By default it comes from the data or the shape, or else from the edges.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau = pm.Uniform("tau", 0, 1, shape=3)
            bc.PBC("u", [(0, 1), (1, 2), (1, 3)], bc.Gumbel.dist(tau=tau), observed=u)

    References
    ----------
    Mazo, Girard and Forbes (2013), *A class of high dimensional copulas based on products of
    bivariate copulas*.
    """

    @classmethod
    def dist(cls, edges: Any, pairs: Any, *, d: int | None = None, **kwargs: Any) -> Tensor:
        ends, d = read_edges(edges, resolve_dimension(d, kwargs.get("shape")))
        links, params = Links.read(pairs, len(ends), "pairs")
        attributes = {
            "links": links,
            "ends": ends,
            "degrees": np.bincount(ends.ravel(), minlength=d),
            "kernels": links.have_kernels(params),
            "extended_signature": signature(links.cores),
        }
        return ComposedCopula.dist(params, variable=type("PBCRV", (PBCRV,), attributes), **kwargs)
