"""A generator with its theta: derivatives of any order, and draws under its frailty."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.numerics.archimedean.frailties import FrailtiesRV
from bayescop.numerics.archimedean.log_polynomials import bell, log_sum
from bayescop.numerics.archimedean.tree import ROOT
from bayescop.numerics.constructions.tables import flat_square, pick
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import Tensor, as_float


class Frailty(NamedTuple):
    """The methods are those of `Generator`."""

    generator: Generator
    theta: Tensor

    def per_variable(self) -> "Frailty":
        return Frailty(self.generator, self.theta[..., None])

    def valid(self) -> Tensor:
        return self.generator.valid(self.theta)

    def psi(self, log_t: Tensor) -> Tensor:
        return self.generator.psi(log_t, self.theta)

    def log_inverse(self, x: Tensor) -> Tensor:
        return self.generator.log_inverse(x, self.theta)

    def log_slope(self, x: Tensor) -> Tensor:
        return self.generator.log_slope(x, self.theta)

    def log_derivatives(self, log_t: Tensor, orders: Tensor, highest: int) -> Tensor:
        """Return the log of the size of psi's derivatives, for `orders` along a last axis."""
        generator, top, k = (
            self.generator,
            as_float(self.generator.independent),
            np.arange(highest + 1),
        )
        x, orders = self.psi(log_t), pt.as_tensor(orders)[..., None]
        slope = (pt.softplus(-x) - self.log_slope(x))[..., None, None]
        rate = generator.log_rate(log_t, top, self.theta)[..., None, None]
        link, places = bell(highest, 0, 0, *generator.link(top, self.theta)), orders * k.size + k
        if generator.discrete:
            own = pt.switch(k > 0, link[..., None, :, 1] + slope + (k - 1) * rate, 0.0)
            terms = pick(flat_square(bell(highest, 0, 0, 0, 1)), places, 2) + own
        else:
            terms = (
                pick(flat_square(link), places, 2) + k * slope + pt.maximum(orders - k, 0) * rate
            )
        return log_sum(terms) - pt.softplus(-x)[..., None]

    def draw(self, rng: Any, size: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and the frailty's log with a last axis of length 1."""
        row = pt.stack([pt.full_like(self.theta, self.generator.independent), self.theta], axis=-1)
        tree = np.array([ROOT]), np.array([self.generator.frailty])
        rng, logs = draw(FrailtiesRV(), *tree, row[..., None, :], np.zeros(1), size=size, rng=rng)
        return rng, logs[..., 0, None]

    def mixed(self, rng: Any, size: Tensor, log_times: Tensor) -> tuple[Any, Tensor]:
        """Return the logits of psi(T / V), for times T with unit exponential margins."""
        rng, logs = self.draw(rng, size)
        return rng, self.per_variable().psi(log_times - logs)

    def tau_with(self, tau: Tensor) -> Tensor:
        """Return Kendall's tau of `mixed`, where the times have an extreme-value copula."""
        return tau + (1 - tau) * self.generator.family.to_tau(self.theta)

    def tails_with(self, upper: Tensor) -> Tensor:
        """Return the tail dependence of `mixed`, from the `upper` one of that copula."""
        lower, own = map(as_float, self.generator.family.tails(self.theta)[:2])
        power = pt.log2(2 - upper)
        both = pt.switch(power > 0, lower**power, 1.0), 2 - (2 - own) ** power
        return pt.stack(pt.broadcast_arrays(*both, self.theta)[:2], axis=-1)
