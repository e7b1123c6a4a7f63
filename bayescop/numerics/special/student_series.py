"""Polynomial tables for the two maps of `student_integral`, over the range that data visit.

Each map is odd, and after its growth is divided out it is an analytic function of two variables
on [-1, 1]: the *position*, a function of the argument's square, and the *shape*, a function of
1 / nu. A table holds three polynomials in these: for the value and for its two derivatives. Fixing
nu leaves polynomials in the position alone, so a whole column costs no root finding.

With ``bend = (argument^2 + OFFSET)^(-1/4)`` towards scores and ``^(-1/2)`` towards logits, and
``growth = bend`` towards scores and ``1 / bend`` towards logits::

    value        = argument * growth * polynomial[0]
    d / argument =            growth * polynomial[1]
    d / nu       = argument * growth * polynomial[2] / (nu + NU_OFFSET)^2
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from bayescop.numerics.special.student_integral import logit_of_score, score_of_logit

TO_SCORE, TO_LOGIT = 0, 1
TERMS = 28
SHAPE_TERMS = 32
MIN_NU = 1.0
NU_OFFSET = 5.0
OFFSET = (16.0, 8.0)
LIMIT = (40.0, 9.0)
"""The largest logit and score in the tables; both are beyond a probability of 1e-17."""

POWER = (-0.25, -0.5)
_ENDS = [((m * m + c) ** p, c**p) for m, c, p in zip(LIMIT, OFFSET, POWER, strict=True)]
CENTRE = tuple((high + low) / 2 for low, high in _ENDS)
RADIUS = tuple((high - low) / 2 for low, high in _ENDS)
SHAPE_SCALE = 2 * (MIN_NU + NU_OFFSET)
"""shape = SHAPE_SCALE / (nu + NU_OFFSET) - 1, and position = (bend - CENTRE) / RADIUS."""


@cache
def table(direction: int) -> np.ndarray:
    """Return coefficients by (Chebyshev order in the shape, polynomial, power of the position)."""
    position, shape = chebyshev.chebpts1(TERMS), chebyshev.chebpts1(SHAPE_TERMS)
    bend = CENTRE[direction] + RADIUS[direction] * position
    argument = np.sqrt(bend ** (1 / POWER[direction]) - OFFSET[direction])
    nus = SHAPE_SCALE / (shape + 1) - NU_OFFSET
    exact, growth = (score_of_logit, bend) if direction == TO_SCORE else (logit_of_score, 1 / bend)

    values = np.array([[exact(a, nu) for a in argument] for nu in nus]).transpose(0, 2, 1) / growth
    values[:, [0, 2]] /= argument
    values[:, 2] *= (nus[:, None] + NU_OFFSET) ** 2

    by_shape = np.linalg.solve(
        chebyshev.chebvander(shape, SHAPE_TERMS - 1), values.reshape(SHAPE_TERMS, -1)
    )
    powers = np.linalg.solve(np.vander(position, increasing=True), by_shape.reshape(-1, TERMS).T)
    return np.ascontiguousarray(powers.T.reshape(SHAPE_TERMS, 3, TERMS))
