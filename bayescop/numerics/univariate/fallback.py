"""The logit of any distribution's cdf, from its own `logcdf`.

Where that has rounded to 0 or to -inf inside the support, the tail's mass comes from the density
and its decay. That is exact for exponential, geometric and power tails.
"""

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor, at_most, sign
from bayescop.numerics.univariate.laws import Formula
from bayescop.numerics.univariate.margin import Law, shield

_LARGEST_LOST = -30.0


def from_logcdf(logp: Formula, logcdf: Formula, cores: tuple[int, ...], discrete: bool) -> Law:
    def guarded(formula: Formula, where: Tensor, y: Tensor, params: tuple) -> Tensor:
        """Evaluate the formula, with a harmless value and no gradient in these cells."""
        return pt.switch(where, -1.0, formula(shield(where, y), *law.shielded(where, params)))

    def logit(y: Tensor, *params: Tensor) -> Tensor:
        first = disconnected_grad(logcdf(y, *params))
        lost = ~((first > -np.inf) & (first < 0))
        side = pt.switch(pt.isnan(first), sign(y), sign(first))
        value = guarded(logcdf, lost, y, params)

        centre, step = (y + (side > 0), side) if discrete else (y, side * pt.abs(y) / 10_000)
        points = pt.stack([centre - step, centre, centre + step])
        logs = disconnected_grad(logp(points, *params))
        inner, here, outer = logs[0], logs[1], logs[2]
        if discrete:
            log_width = -pt.log(-pt.expm1(outer - here))
        else:
            slope, bend = (outer - inner) / 2, outer - 2 * here + inner
            log_width = disconnected_grad(pt.log(pt.abs(step) / (bend / slope - slope)))
        outside = ~(pt.abs(here + log_width) < np.inf)
        tail = guarded(logp, outside | ~lost, centre, params) + pt.switch(outside, 0.0, log_width)
        tail = pt.switch(outside, -OPEN, at_most(tail, _LARGEST_LOST))
        return pt.switch(lost, -side * tail, value - pt.log1mexp(value))

    law = Law(logp, logit, None, cores, discrete)
    return law
