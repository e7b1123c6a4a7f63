"""Families whose Kendall's tau is an integral, so that a row's parameters must be solved for."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Family, Tensors
from bayescop.numerics.special.logs import Tensor, as_float

NODES = np.linspace(-1, 1, 160)
_REACH = 80.0


class IntegratedTau(Family):
    """One unknown scales the odds of tau, from which `from_odds` gives rough parameters.

    ``kernels.calls.solve_tau`` finds its log, the *correction*, which is of order one.
    """

    smallest_tau: float = 1e-8
    """Below this the integral is too imprecise, and the correction is held constant."""

    @abstractmethod
    def tau_density(self, z: Tensor, /, *params: Tensor) -> Tensor:
        """Return a function whose integral over the line is tau."""

    @abstractmethod
    def focus(self, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Return the place and the width, at most 1, of the sharpest feature of `tau_density`."""

    @abstractmethod
    def from_odds(self, odds: Tensor, /, *row: Tensor) -> Tensors:
        """Return parameters whose tau rises with `odds`, and has about those odds."""

    def to_shapes(self, tau: Tensor, /, *params: Tensor) -> Tensors:
        return params[1:]

    def rule(self, node: Tensor, *params: Tensor) -> tuple[Tensor, Tensor]:
        """Return z and its weight, by the trapezoid rule on a scale that widens from the focus."""
        centre, width = self.focus(*params)
        span = pt.log(2 * _REACH / width)
        up, down = width * pt.exp(span * node) / 2, width * pt.exp(-span * node) / 2
        return centre + (up - down), (up + down) * span * (NODES[1] - NODES[0])

    def integral(self, integrand: Callable[..., Tensor], *params: Tensor) -> Tensor:
        params = tuple(as_float(p)[..., None] for p in params)
        z, weights = self.rule(as_float(NODES), *params)
        return pt.sum(weights * integrand(z, *params), axis=-1)

    def to_row(self, *params: Tensor) -> Tensors:
        tau = self.integral(self.tau_density, *params)
        tau = pt.switch(tau < 0, 0.0, tau)
        return tau, *self.to_shapes(tau, *params)

    def from_row(self, *row: Tensor) -> Tensors:
        """The row ends with its correction."""
        *row_alone, correction = row
        odds = pt.exp(correction) * (row[0] + np.float64(1e-30)) / (1 - row[0])
        return self.from_odds(odds, *row_alone)
