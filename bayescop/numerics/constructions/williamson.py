"""The generator psi(x) = E max(1 - x / R, 0)^(d - 1) of a continuous radius R, as a table."""

from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.numerics.constructions.tables import pick
from bayescop.numerics.special.logs import Tensor, log_add, logit_power
from bayescop.numerics.structured.ops import log_integral
from bayescop.numerics.univariate.margin import Bound

REACH = 60.0
"""The table covers the logits up to this size."""
_LEVELS = 2 * np.sinh(np.linspace(-4.2, 4.2, 256))
_STENCIL = np.arange(6)
_OTHERS = ~np.eye(_STENCIL.size, dtype=bool)


def interpolated(nodes: Tensor, x: Tensor, *tables: Tensor) -> list[Tensor]:
    """Return local polynomials through increasing `nodes`, at points along a last axis."""
    x = pt.clip(x, nodes[..., :1], nodes[..., -1:])
    place = pt.sum(nodes[..., None, :] < x[..., None], axis=-1) - _STENCIL.size // 2
    near = pt.clip(place, 0, _LEVELS.size - _STENCIL.size)[..., None] + _STENCIL
    own = pick(nodes, near, 2)
    gaps = pt.switch(_OTHERS, own[..., None] - own[..., None, :], 1.0)
    ratios = pt.switch(_OTHERS, (x[..., None] - own)[..., None, :] / gaps, 1.0)
    weights = pt.mul(*(ratios[..., k] for k in _STENCIL))
    return [pt.sum(weights * pick(table, near, 2), axis=-1) for table in tables]


class Williamson(NamedTuple):
    """Along a last axis: log x, the logit of 1 - psi(x), and the log of its slope in log x."""

    log_x: Tensor
    logits: Tensor
    log_slopes: Tensor

    @classmethod
    def of(cls, radius: Bound, d: int) -> Self:
        margin = radius.margin
        params = [
            pt.expand_dims(x, x.ndim - core)
            for x, core in zip(radius.params, margin.cores, strict=True)
        ]
        quantiles = margin.quantile(pt.constant(_LEVELS), params)
        log_x = disconnected_grad(pt.log(quantiles) - np.logaddexp(0, np.log(d) - _LEVELS))
        log_x = pt.specify_shape(log_x, (*log_x.type.shape[:-1], _LEVELS.size))

        # Where x is small, the radii that matter are near their median.
        centre = disconnected_grad(pt.softplus(pt.log(quantiles[..., 128:129]) - log_x)) - 1
        kind = pt.shape_padright(np.eye(3), log_x.ndim)

        def integrands(z: Tensor) -> Tensor:
            """Return those of psi, its slope and its complement, at R = x (1 + exp(z))."""
            z += centre
            density = margin.log_p(pt.exp(log_x + pt.softplus(z)), params) + log_x + z
            power = (1 - d) * pt.softplus(-z)
            complement = -pt.softplus(logit_power(z, np.log(d - 1)))
            return density + kind[0] * power + kind[1] * (power - z) + kind[2] * complement

        found = log_integral(integrands, 12 + 0 * (centre + kind[0]), 128, 25.0)
        below = log_add(found[2], -pt.softplus(-margin.ends(pt.exp(log_x), params)[1]))
        return cls(log_x, below - found[0], found[1] + np.log(d - 1) - below - found[0])
