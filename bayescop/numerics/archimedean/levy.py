"""A root generator psi over groups of variables, each with the generator psi(Psi_j(t)).

Any subordinator Psi_j gives a valid nesting (Mai and Scherer 2017, section 2.4).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, bell, lift, log_sum, skewed_sum
from bayescop.numerics.archimedean.subordinators import Subordinator
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import Tensor, as_float, log_neglog, logit_from_log_neglog
from bayescop.numerics.special.quadrature import tanh_sinh


@dataclass(frozen=True)
class LevyCopula:
    """The root's generator is psi(t / exp(log_scale))^power, for a whole number `power`."""

    generator: Generator
    theta: Tensor
    log_scale: Tensor
    power: int
    groups: Sequence[tuple[np.ndarray, Subordinator]]

    @property
    def _filled(self) -> list[tuple[np.ndarray, Subordinator]]:
        return [group for group in self.groups if len(group[0])]

    def _raised(self, x: Tensor, power: float) -> Tensor:
        return x if power == 1 else logit_from_log_neglog(log_neglog(x) + np.log(power))

    def _enter(self, x: Tensor, subordinator: Subordinator) -> tuple[Tensor, Tensor]:
        """Return the log-inverse and the log-slope of a group's generator, along a last axis."""
        theta, wide = self.theta[..., None], _per_variable(subordinator)
        base, scale = self._raised(x, 1 / self.power), self.log_scale[..., None]
        log_t = wide._inverse(self.generator.log_inverse(base, theta) + scale)
        root_slope = (1 - 1 / self.power) * pt.softplus(-x) - np.log(self.power) + scale
        return log_t, root_slope + self.generator.log_slope(base, theta) - wide._log_slope(log_t)

    def _log_sums(self, x: Tensor) -> tuple[list[Tensor], Tensor]:
        """Return the argument of each group's generator, and of the root's."""
        sums = [log_sum(self._enter(x[..., members], s)[0]) for members, s in self._filled]
        terms = [s._exponent(log_t) for log_t, (_, s) in zip(sums, self._filled, strict=True)]
        return sums, log_sum(pt.stack(pt.broadcast_arrays(*terms), axis=-1)) - self.log_scale

    def cdf(self, x: Tensor) -> Tensor:
        return pt.sigmoid(self.generator.psi(self._log_sums(x)[1], self.theta)) ** self.power

    def log_partial(self, x: Tensor, marks: Tensor) -> Tensor:
        """Return the log of the cdf's derivative in the variables that are marked 1."""
        sums, log_t = self._log_sums(x)
        slopes, product, degree = 0.0, as_float(np.zeros(1)), 0
        for own, (members, subordinator) in zip(sums, self._filled, strict=True):
            slopes += pt.sum(marks[members] * self._enter(x[..., members], subordinator)[1], -1)
            factor = subordinator._polynomial(own, len(members), marks[members].sum())
            if degree:
                terms = factor[..., None] + product[..., None, :]
                factor = skewed_sum(terms, len(members) + 1, degree + 1)
            product, degree = factor, degree + len(members)
        return slopes + self.log_mean(product, degree, log_t)

    def log_mean(self, product: Tensor, degree: int, log_t: Tensor) -> Tensor:
        """Return the log of the mean of a polynomial in the root's frailty V, times exp(-V t)."""
        product = product - np.arange(degree + 1) * self.log_scale[..., None]
        generator, theta, top = self.generator, self.theta, as_float(self.generator.independent)
        psi = generator.psi(log_t, theta)
        factors = np.full(degree, float(self.power))
        if generator.discrete:
            product, factors = lift(product, bell(degree, 0, 0, 0, 1)), factors - np.arange(degree)
        slope = pt.softplus(-psi) - generator.log_slope(psi, theta)
        link = bell(
            degree, slope, generator.log_rate(log_t, top, theta), *generator.link(top, theta)
        )
        moments = np.cumsum(
            np.r_[0.0, np.where(factors > 0, np.log(np.maximum(factors, 1)), LOG_ZERO)]
        )
        return log_sum(lift(product, link) + moments) - self.power * pt.softplus(-psi)

    def psi(self, log_t: Tensor, subordinator: Subordinator) -> Tensor:
        """Return the logit of a group's generator, along a last axis."""
        inner = _per_variable(subordinator)._exponent(log_t) - self.log_scale[..., None]
        return self._raised(self.generator.psi(inner, self.theta[..., None]), self.power)

    def tau(self, subordinator: Subordinator) -> Tensor:
        """Return Kendall's tau within a group: 1 + 4 times the mean of psi^-1 over its slope."""
        nodes, weights = tanh_sinh(1 / 16)
        log_t, log_slope = self._enter(as_float(nodes), subordinator)
        return 1 - 4 * pt.sum(weights * pt.exp(log_t - log_slope), axis=-1)


def _per_variable(subordinator: Subordinator) -> Subordinator:
    return type(subordinator)(*(x[..., None] for x in subordinator._parameters()))
