"""The cdf and Spearman's rho of any pair copula, by integrating its h-function.

Under strong dependence the h-function is nearly a step at the diagonal. Each integral is split
there, so the step lies at an end of a tanh-sinh rule, where the nodes crowd.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_expit

from bayescop.families.pair import Pair
from bayescop.special.logs import Tensor, as_float
from bayescop.special.quadrature import tanh_sinh


def _per_node(pair: Pair) -> Pair:
    """Give every parameter a last axis to broadcast over nodes."""
    first, second, *params = (as_float(t)[..., None] for t in (*pair.signs, *pair.params))
    return Pair(pair.family, tuple(params), (first, second))


def integrated_cdf(pair: Pair, x: Tensor, y: Tensor) -> Tensor:
    """Return C(u, v) as a sum of positive terms, so that tiny values keep their precision."""
    # Integrate along the smaller argument: then the step is inside only for negative dependence.
    swap = x > y
    x, y = pt.switch(swap, y, x)[..., None], pt.switch(swap, x, y)[..., None]
    first, second = pair.signs
    signs = pt.switch(swap, second, first), pt.switch(swap, first, second)
    pair = _per_node(Pair(pair.family, pair.params, signs))

    nodes, weights = tanh_sinh(1 / 24)
    split = pt.switch(x > -y, -y, x)
    # Two pieces side by side: from 0 to the split, and from the split to u.
    outer = np.repeat([0.0, 1.0], nodes.size)
    share, rest = np.tile(expit(nodes), 2), np.tile(expit(-nodes), 2)
    start, end = outer * pt.sigmoid(split), pt.switch(outer, pt.sigmoid(x), pt.sigmoid(split))
    start_above = pt.switch(outer, pt.sigmoid(-split), 1.0)
    end_above = pt.switch(outer, pt.sigmoid(-x), pt.sigmoid(-split))
    along = pt.log(rest * start + share * end + 1e-305) - pt.log(
        rest * start_above + share * end_above
    )
    return pt.sum(np.tile(weights, 2) * (end - start) * pt.sigmoid(pair.hfunc(along, y)), axis=-1)


def spearman_rho(pair: Pair) -> Tensor:
    """Return 3 - 12 * (the integral of u h(v | u) over the square), signed by the rotation."""
    nodes, weights = tanh_sinh(1 / 12)
    x, t = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    area = np.outer(weights, weights).ravel()

    def fraction_of(x: np.ndarray) -> np.ndarray:
        """Return the logit of sigmoid(x) * sigmoid(t)."""
        log_v = log_expit(x) + log_expit(t)
        return log_v - np.log(-np.expm1(log_v))

    y = np.concatenate([fraction_of(x), -fraction_of(-x)])
    mass = np.concatenate([area * expit(x), area * expit(-x)]) * np.tile(expit(x), 2)
    upright = _per_node(Pair(pair.family, pair.params, (1.0, 1.0)))
    h = pt.sigmoid(upright.hfunc(as_float(np.tile(x, 2)), as_float(y)))
    return pair.direction * (3 - 12 * pt.sum(mass * h, axis=-1))
