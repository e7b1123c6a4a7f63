"""Lévy subordinators, each with its Laplace exponent Psi: E exp(-t L(v)) = exp(-v Psi(t)).

Arguments and values of Psi travel as logs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from scipy.special import comb

from bayescop.jit import compiled
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, bell, lift, skewed_sum
from bayescop.numerics.special import frailty
from bayescop.numerics.special.compiled_op import CompiledOp
from bayescop.numerics.special.logs import (
    Tensor,
    as_float,
    at_most,
    log_add,
    log_neglog,
    logit_from_log_neglog,
)
from bayescop.numerics.special.roots import newton


@dataclass(frozen=True)
class Subordinator(ABC):
    _frailty: ClassVar[int]

    def _parameters(self) -> list[Tensor]:
        return [as_float(getattr(self, field.name)) for field in fields(self)]

    def _draw_parameters(self) -> list[Tensor]:
        """Return what `special.frailty` takes for this kind of draw."""
        return self._parameters()

    @abstractmethod
    def _valid(self) -> Tensor: ...

    @abstractmethod
    def _exponent(self, log_t: Tensor) -> Tensor: ...

    @abstractmethod
    def _inverse(self, log_psi: Tensor) -> Tensor: ...

    @abstractmethod
    def _log_slope(self, log_t: Tensor) -> Tensor: ...

    @abstractmethod
    def _polynomial(self, log_t: Tensor, degree: int, order: Tensor) -> Tensor:
        """Return the polynomial in v that the derivative of exp(-v Psi(t)) of this order has.

        It is filled up to `degree`.
        """


@dataclass(frozen=True)
class GammaSubordinator(Subordinator):
    """Psi(t) = beta log(1 + t), for beta > 0. A smaller beta gives more dependence.

    Examples
    --------
    >>> jumps = [bc.GammaSubordinator(0.5)]
    >>> pm.draw(bc.LevyHAC.dist(((0, 1), 2), "amh", jumps, 0.5, size=500))
    """

    beta: Tensor
    _frailty = frailty.GAMMA

    def _valid(self) -> Tensor:
        return (self.beta > 0) & (self.beta < np.inf)

    def _exponent(self, log_t: Tensor) -> Tensor:
        return pt.log(self.beta) + log_neglog(-log_t)

    def _inverse(self, log_psi: Tensor) -> Tensor:
        return -logit_from_log_neglog(log_psi - pt.log(self.beta))

    def _log_slope(self, log_t: Tensor) -> Tensor:
        return pt.log(self.beta) - pt.softplus(log_t)

    def _polynomial(self, log_t: Tensor, degree: int, order: Tensor) -> Tensor:
        return bell(degree, self._log_slope(log_t), -pt.softplus(log_t), 1, 1)[..., order, :]


@dataclass(frozen=True)
class StableSubordinator(Subordinator):
    """Psi(t) = t^alpha, for 0 < alpha <= 1. A smaller alpha gives more upper-tail dependence.

    Examples
    --------
    >>> jumps = [bc.StableSubordinator(0.5)]
    >>> pm.draw(bc.LevyHAC.dist(((0, 1), 2), "amh", jumps, 0.5, size=500))
    """

    alpha: Tensor
    _frailty = frailty.STABLE

    def _draw_parameters(self) -> list[Tensor]:
        return [self.alpha, as_float(1.0)]

    def _valid(self) -> Tensor:
        return (self.alpha > 0) & (self.alpha <= 1)

    def _exponent(self, log_t: Tensor) -> Tensor:
        return self.alpha * log_t

    def _inverse(self, log_psi: Tensor) -> Tensor:
        return log_psi / self.alpha

    def _log_slope(self, log_t: Tensor) -> Tensor:
        return pt.log(self.alpha) + (self.alpha - 1) * log_t

    def _bells(self, log_t: Tensor, order: int) -> Tensor:
        return bell(order, self._log_slope(log_t), -log_t, 1, 1 - self.alpha)

    def _polynomial(self, log_t: Tensor, degree: int, order: Tensor) -> Tensor:
        return self._bells(log_t, degree)[..., order, :]


@dataclass(frozen=True)
class CompoundPoissonSubordinator(Subordinator):
    """Psi(t) = drift t + intensity (1 - exp(-t^alpha)): a drift, and stable jumps of index alpha.

    The drift and the intensity are above 0, and 0 < alpha <= 1.

    Examples
    --------
    >>> jumps = [bc.CompoundPoissonSubordinator(alpha=0.5, drift=0.5, intensity=0.5)]
    >>> pm.draw(bc.LevyHAC.dist(((0, 1), 2), "amh", jumps, 0.5, size=500))
    """

    alpha: Tensor
    drift: Tensor = 1.0
    intensity: Tensor = 1.0
    _frailty = frailty.COMPOUND_POISSON

    def _valid(self) -> Tensor:
        rates = (self.drift > 0) & (self.intensity > 0) & (self.drift + self.intensity < np.inf)
        return StableSubordinator(self.alpha)._valid() & rates

    def _exponent(self, log_t: Tensor) -> Tensor:
        jumps = pt.log(self.intensity) - pt.softplus(logit_from_log_neglog(self.alpha * log_t))
        return log_add(pt.log(self.drift) + log_t, jumps)

    def _inverse(self, log_psi: Tensor) -> Tensor:
        inputs = pt.broadcast_arrays(log_psi, self.alpha, self.drift, self.intensity)
        root = _Root()(*(x.ravel() for x in inputs)).reshape(inputs[0].shape)
        root = pt.specify_shape(root, inputs[0].type.shape)
        return newton(lambda log_t: self._exponent(log_t) - log_psi, root, 1)

    def _log_jump_rate(self, log_t: Tensor) -> Tensor:
        return pt.log(self.intensity) - pt.exp(at_most(self.alpha * log_t, 100.0))

    def _log_slope(self, log_t: Tensor) -> Tensor:
        jumps = self._log_jump_rate(log_t) + StableSubordinator(self.alpha)._log_slope(log_t)
        return log_add(pt.log(self.drift), jumps)

    def _polynomial(self, log_t: Tensor, degree: int, order: Tensor) -> Tensor:
        # By Leibniz's rule: m of the derivatives fall on the drift, and the others on the jumps.
        m = np.arange(degree + 1)
        sizes = StableSubordinator(self.alpha)._bells(log_t, degree)[
            ..., pt.maximum(order - m, 0), :
        ]
        jumps = lift(sizes, bell(degree, self._log_jump_rate(log_t), 0, 0, 1)[..., None, :, :])
        ways = np.where(m <= m[:, None], np.log(np.maximum(comb(m[:, None], m), 1)), LOG_ZERO)
        drift = pt.constant(ways)[order] + m * pt.log(self.drift)[..., None]
        return skewed_sum(jumps + drift[..., None], degree + 1, degree + 1)[..., : degree + 1]


@compiled
def _bisect(
    log_psi: np.ndarray, alpha: np.ndarray, drift: np.ndarray, intensity: np.ndarray
) -> np.ndarray:
    roots = np.empty(log_psi.size)
    for i, target in enumerate(log_psi):
        high = target - np.log(drift[i])
        low = min(high - np.log(2), (target - np.log(2 * intensity[i])) / alpha[i])
        for _ in range(64):
            middle = roots[i] = (low + high) / 2
            jumps = alpha[i] * middle
            jumps = jumps if jumps < -40 else np.log(-np.expm1(-np.exp(jumps)))
            if np.logaddexp(np.log(drift[i]) + middle, np.log(intensity[i]) + jumps) < target:
                low = middle
            else:
                high = middle
    return roots


class _Root(CompiledOp):
    function, dtypes = _bisect, "dddd"

    def outputs_for(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [pt.dvector()]


KINDS = (GammaSubordinator, StableSubordinator, CompoundPoissonSubordinator)
