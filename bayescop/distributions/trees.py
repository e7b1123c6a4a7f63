"""Copulas on one tree, and averaged over all trees."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions import boxed
from bayescop.distributions.base import ComposedCopula, CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.links import Links, read_edges
from bayescop.distributions.vine import Vine, VineRV
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.structured.ops import SpanningTrees, TreeAverageDraw
from bayescop.numerics.vines import edges as kernels, ops
from bayescop.numerics.vines.plan import to_plan
from bayescop.numerics.vines.structure import VineStructure


class Tree(Copula):
    r"""A Markov tree: the product of a pair copula's density on each edge.

    .. math:: c(u) = \prod_{(i, j)} c_{ij}(u_i, u_j)

    It is a `Vine` that ends after its first tree. A `Mixture` of them is a mixture of trees.

    Parameters
    ----------
    edges : sequence of pairs of int
        A spanning tree.
    pairs : sequence of pair copulas' ``.dist()``
        One per edge. One ``.dist()`` whose parameters have an entry per edge serves too.

    Examples
    --------
    >>> pm.draw(bc.Tree.dist([(0, 1), (1, 2)], bc.Gumbel.dist(tau=[0.6, 0.3]), size=500))

    References
    ----------
    Elidan (2013), *Copulas in Machine Learning*.
    """

    @classmethod
    def dist(cls, edges: Any, pairs: Any, **kwargs: Any) -> Tensor:
        ends, d = read_edges(edges, resolve_dimension(None, kwargs.get("shape")))
        structure = VineStructure.from_edges(d, ends)
        if isinstance(pairs, list | tuple):
            return Vine.dist(structure, pairs=pairs, **kwargs)
        own = _as_edges(pairs, len(ends))
        return ComposedCopula.dist([to_plan(structure), *own], variable=VineRV, **kwargs)


def _as_edges(pairs: Any, count: int) -> tuple[Tensor, Tensor]:
    links, params = Links.read(pairs, count, "pairs")
    if not links.have_kernels(params):
        raise ValueError("pairs must be of plain families here, not composed ones")
    codes, rows = links.as_edges(params)
    shape = (*[None] * (rows.ndim - 2), count, None)
    return along_last_axis("pairs", codes, count, "{} are needed"), pt.specify_shape(rows, shape)


class TreeAverageRV(CopulaRV):
    """Its parameters, all by pair, are the weights, the codes and the rows of parameters."""

    name = "tree_average"
    domain = "weights above 0, and valid parameters in every pair"
    extended_signature = "[rng],[size],(e),(e),(e,p)->[rng],(d)"
    _print_name = ("TreeAverage", "\\operatorname{TreeAverage}")

    @classmethod
    def dimension(cls, weights: Tensor, *edges: Tensor) -> int:
        return round((1 + np.sqrt(1 + 8 * weights.type.shape[-1])) / 2)

    @classmethod
    def valid(cls, weights: Tensor, *edges: Tensor) -> Tensor:
        return (weights > 0) & kernels.valid_edges(*edges)

    @classmethod
    def _pairs(cls, weights: Tensor) -> np.ndarray:
        return np.transpose(np.triu_indices(cls.dimension(weights), 1)).copy()

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        (batch, (weights, codes, rows)), pairs = (
            boxed.flattened(cls, x, params),
            cls._pairs(params[0]),
        )
        x, logs = (
            boxed.by_row(x, batch, 1)[:, pairs].transpose(1, 0, 2),
            pt.atleast_2d(pt.log(weights)),
        )
        edges = (
            pt.atleast_2d(codes).T[..., None],
            pt.atleast_Nd(rows, n=3).transpose(1, 0, 2)[:, :, None],
        )
        each = ops.over_rows(ops.VineLogDensity(), x, kernels.ONE_EDGE, *edges)
        found = SpanningTrees()(each.T + logs, pairs)[0] - SpanningTrees()(logs, pairs)[0]
        return shaped_like(found, batch)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, weights: Tensor, *edges: Tensor) -> tuple[Any, Tensor]:
        own = pt.log(weights), cls._pairs(weights), *edges
        rng, x = draw(TreeAverageDraw(), *own, size=size, rng=rng)
        return rng, pt.specify_shape(x, (*[None] * len(size), cls.dimension(weights)))


class TreeAverage(Copula):
    r"""The mixture of all tree copulas, each with a chance in proportion to its edges' weights.

    .. math:: c(u) = \frac{\sum_T \prod_{(i, j) \in T} \beta_{ij} c_{ij}(u_i, u_j)}
        {\sum_T \prod_{(i, j) \in T} \beta_{ij}}

    Both sums are determinants, so a row costs the cube of d.

    Parameters
    ----------
    weights : tensor_like of float, shape (..., d (d - 1) / 2)
        Above 0, for the pairs (0, 1), (0, 2), ..., (1, 2), ... Only their ratios matter.
    pairs : sequence of pair copulas' ``.dist()``
        In the same order. One ``.dist()`` whose parameters have an entry per pair serves too.
    d : int, optional
        By default it comes from the data or the shape, or else from the weights.

    Examples
    --------
    >>> pairs = bc.Gaussian.dist(tau=[0.6, 0.3, 0.5])
    >>> pm.draw(bc.TreeAverage.dist([4.0, 1.0, 1.0], pairs, size=500))

    References
    ----------
    Kirshner (2007), *Learning with tree-averaged densities and distributions*.
    """

    rv_type, rv_op = TreeAverageRV, TreeAverageRV.rv_op

    @classmethod
    def dist(cls, weights: Tensor, pairs: Any, *, d: int | None = None, **kwargs: Any) -> Tensor:
        weights, d = as_float(weights), resolve_dimension(d, kwargs.get("shape"))
        if d is None and not (weights.ndim and weights.type.shape[-1]):
            raise ValueError("weights has an unknown number of entries; pass d")
        count = (d := d or TreeAverageRV.dimension(weights)) * (d - 1) // 2
        weights = along_last_axis("weights", weights, count, "there are {} pairs")
        return super().dist([weights, *_as_edges(pairs, count)], **kwargs)
