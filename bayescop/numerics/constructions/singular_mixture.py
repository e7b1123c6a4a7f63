"""Lauterbach and Pfeifer's mixture of the curves u = v - w v (1 - v).

With the probability alpha, w is W, a beta variable on (-spread, spread). Else it is
-W alpha / (1 - alpha).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from bayescop.compat import draw
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO
from bayescop.numerics.constructions.base import Construction
from bayescop.numerics.constructions.tables import or_impossible
from bayescop.numerics.special.logs import TINY, Tensor, at_least, at_most, log_add, logit
from bayescop.numerics.special.quadrature import tanh_sinh


def _curve(x: Tensor, y: Tensor) -> Tensor:
    """Return the w of the curve through a point, which is u's odds against v's less 1, rescaled."""
    gap = at_most(at_least(x - y, -200.0), 200.0)
    return -pt.expm1(gap) / (pt.sigmoid(-y) + pt.sigmoid(y) * pt.exp(gap))


def _logit(below: Tensor, above: Tensor) -> Tensor:
    return pt.log(at_least(below, TINY)) - pt.log(at_least(above, TINY))


@dataclass(frozen=True)
class SingularMixture(Construction):
    alpha: Tensor
    p: Tensor
    q: Tensor
    spread: Tensor

    def valid(self) -> Tensor:
        shapes = (self.p > 0) & (self.q > 0) & (self.p + self.q < np.inf)
        return (
            shapes & (self.alpha > 0) & (self.alpha <= 0.5) & (self.spread > 0) & (self.spread <= 1)
        )

    def _branches(self) -> Iterator[tuple[Tensor, ...]]:
        """Yield the probability of each, the reach of its w, and the shapes."""
        yield self.alpha, self.spread, self.p, self.q
        yield 1 - self.alpha, self.spread * self.alpha / (1 - self.alpha), self.q, self.p

    def _above(self, w: Tensor) -> tuple[Tensor, Tensor]:
        """Return the probability of the curves beyond `w`, and the mean of w over them."""
        mass = mean = 0.0
        for chance, reach, p, q in self._branches():
            rest = (1 - w / reach) / 2
            inside = (rest > 0) & (rest < 1)
            own, weighted = (
                pt.switch(inside, pt.betainc(q + k, p, pt.switch(inside, rest, 0.5)), rest >= 1)
                for k in (0, 1)
            )
            mass += chance * own
            mean += chance * reach * (own - 2 * q / (p + q) * weighted)
        return mass, mean

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        mass, mean = self._above(_curve(x, y))
        return pt.sigmoid(x) * (1 - mass) + pt.sigmoid(y) * (mass - pt.sigmoid(-y) * mean)

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        mass = self._above(_curve(x, y))[0]
        return _logit(1 - mass, mass)

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        mass, mean = self._above(_curve(x, y))
        below = mass + pt.tanh(y / 2) * mean
        return _logit(below, 1 - below)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        w, logs = _curve(x, y), []
        for chance, reach, p, q in self._branches():
            inside = pt.abs(w) < reach
            t = (1 + pt.switch(inside, w, 0.0) / reach) / 2
            beta = (p - 1) * pt.log(t) + (q - 1) * pt.log1p(-t)
            beta += pt.gammaln(p + q) - pt.gammaln(p) - pt.gammaln(q)
            logs.append(pt.switch(inside, beta + pt.log(chance / (2 * reach)), LOG_ZERO))
        slope = pt.log1p(pt.switch(pt.abs(w) < 1, w, 0.0) * pt.tanh(y / 2))
        return or_impossible(log_add(*logs) + slope + pt.softplus(y) + pt.softplus(-y))

    def draw(self, rng: Any, size: Tensor, draw_part: Callable) -> tuple[Any, Tensor]:
        rng, noise = draw(pt.random.uniform, size=(*size, 2), rng=rng)
        rng, t = draw(pt.random.beta, self.p, self.q, size=size, rng=rng)
        u, first = noise[..., 0], noise[..., 1] < self.alpha
        w = (2 * t - 1) * self.spread * pt.switch(first, 1.0, self.alpha / (self.alpha - 1))
        v = 2 * u / (1 - w + pt.sqrt(pt.square(1 - w) + 4 * w * u))
        return rng, logit(pt.stack([u, v], axis=-1))

    def tau(self) -> Tensor:
        # In w and v, the integrand is a polynomial in v, and smooth in w between the reaches.
        (nodes, weights), own = tanh_sinh(1 / 8), self._per_node()
        (_, outer, *_), (_, inner, *_) = own._branches()  # type: ignore[attr-defined]
        total = 0.0
        for low, high in (-outer, -inner), (-inner, inner), (inner, outer):
            mass = own._above(low + (high - low) * expit(nodes))[0]  # type: ignore[attr-defined]
            total += pt.sum(weights * (high - low) * mass * (1 - mass), axis=-1)
        return 1 - 2 / 3 * total

    def spearman_rho(self) -> Tensor:
        p, q = self.p, self.q
        square = self.spread**2 * (1 - 4 * p * q / ((p + q) * (p + q + 1)))
        return 1 - self.alpha * square / (5 * (1 - self.alpha))

    def tail_dependence(self) -> Tensor:
        both = 1 - self._above(pt.zeros_like(self.alpha))[1]
        return pt.stack([both, both], axis=-1)
