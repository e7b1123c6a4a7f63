"""Kendall's tau of a joint distribution whose margins have atoms, so that ties can occur."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from bayescop.compat import disconnected_grad
from bayescop.distributions import boxed
from bayescop.numerics.boxes.intervals import OPEN, log_mass
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.univariate.margin import Bound

_REACH = 20.0
_BINS = 256
"""For the continuous part of a margin. Treating a bin as a tie is an error of about 1 / _BINS^2."""


def _bins(bound: Bound) -> tuple[Tensor, Tensor, Tensor]:
    """Return the ends of intervals that partition the copula scale, and whether each is an atom."""
    margin, params = bound
    if margin.discrete:
        first, last = disconnected_grad(margin.quantile(as_float([-_REACH, _REACH]), params))
        cuts = margin.ends(pt.arange(first, last), params)[1]
    else:
        y = margin.quantile(as_float(logit(np.arange(1, _BINS) / _BINS)), params)
        lower, upper = margin.ends(disconnected_grad(y), params)
        cuts = pt.stack([lower, upper], axis=-1).ravel() if margin.has_atoms else upper
    cuts = pt.concatenate([[-OPEN], cuts, [OPEN]])
    highest = pt.max(pt.switch(pt.tri(cuts.size) > 0, cuts, -OPEN), axis=1)
    (kept,) = (highest[1:] > highest[:-1]).nonzero()
    atoms = pt.ones_like(kept) if margin.discrete else kept % 2 * margin.has_atoms
    return highest[kept], highest[kept + 1], atoms


def tied_tau(op: Any, params: Sequence[Tensor], variant: str) -> Tensor:
    """Return P(concordance) - P(discordance) (Nikoloulopoulos 2013, equation 11.16), by pair."""
    (own, margins, _), copula = op.split(params), op.copula
    if any(
        x.ndim > core and set(x.type.shape[: x.ndim - core]) != {1}
        for x, core in zip(params, op.ndims_params, strict=True)
    ):
        raise NotImplementedError("the tau of a Joint needs parameters that all rows share")
    bins, d = list(map(_bins, op.columns.each(margins))), len(op.columns.margins)
    if not copula.integrable(*own).all():
        raise NotImplementedError(f"a {copula._print_name[0]} copula has no closed pair margins")
    taus = pt.eye(d)
    for a, b in combinations(range(d), 2):
        ends = [pt.full((bins[a][0].size, bins[b][0].size, d), side) for side in (-OPEN, OPEN)]
        ends = [
            x[..., a].set(bins[a][k][:, None])[..., b].set(bins[b][k]) for k, x in enumerate(ends)
        ]
        lower, upper = (pt.specify_shape(x, (None, None, d)) for x in ends)
        widths = [pt.exp(log_mass(*bins[v][:2])) for v in (a, b)]
        cells = pt.exp(boxed.log_copula(copula, lower, upper, own, True)) * pt.outer(*widths)
        # The mean of the cdf at each cell's four corners.
        centred = cells.cumsum(axis=0) - cells / 2
        tau = 4 * pt.sum(cells * (centred.cumsum(axis=1) - centred / 2)) - 1
        if variant == "b":
            ties = [pt.sum(bins[v][2] * w**2) for v, w in zip((a, b), widths, strict=True)]
            tau /= pt.sqrt((1 - ties[0]) * (1 - ties[1]))
        taus = taus[[a, b], [b, a]].set(tau)
    return op.columns.checked(taus[0, 1] if d == 2 else taus, margins)
