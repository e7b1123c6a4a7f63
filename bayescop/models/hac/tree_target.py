"""The posterior of a nested copula's family, tree and heights, on plain arrays.

A node's height is -log(1 - tau / largest tau). Its standard error hardly depends on its size.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import betaln

from bayescop.distributions.hac import theta_from_tau
from bayescop.numerics.archimedean import density
from bayescop.numerics.archimedean.tree import UNUSED, subtree_sizes
from bayescop.numerics.families.registry import GENERATORS

LARGEST_TAU = np.repeat([generator.family.tau_range[1] for generator in GENERATORS], 4)
"""By code."""


class State(NamedTuple):
    choice: int
    parents: np.ndarray
    heights: np.ndarray

    @property
    def above(self) -> np.ndarray:
        return self.parents[-self.heights.size :].copy()


@cache
def _theta_function(generator: int) -> Any:
    tau = pt.dvector()
    theta = theta_from_tau(GENERATORS[generator], tau)
    return pytensor.function([tau], [theta, pt.grad(theta.sum(), tau)], trust_input=True)


def to_theta(code: int, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the theta of a vector of taus, and its derivative."""
    return tuple(_theta_function(code // 4)(np.array(tau, dtype=float)))


def to_tau(code: int, heights: np.ndarray) -> np.ndarray:
    return -LARGEST_TAU[code] * np.expm1(-heights)


def to_height(code: int, tau: np.ndarray) -> np.ndarray:
    """Return rough heights for estimates of tau, which may lie outside the family's range."""
    return -np.log1p(-np.clip(tau / LARGEST_TAU[code], 0.005, 0.99))


def standard_error(rows: int) -> float:
    """Return roughly that of the height of a pair of variables."""
    return 0.8 / np.sqrt(rows)


def _arguments(logits: np.ndarray, code: int, parents: np.ndarray, theta: np.ndarray) -> tuple:
    every = np.ones(logits.shape[1], dtype=np.int64)
    signed = np.multiply(logits, 1 - code % 4, order="C")
    return signed, np.array([code]), parents, every, theta[None]


def log_density(logits: np.ndarray, code: int, parents: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return density.log_partial(*_arguments(logits, code, parents, to_theta(code, tau)[0]))


def rosenblatt(logits: np.ndarray, code: int, parents: np.ndarray, tau: np.ndarray) -> np.ndarray:
    *given, _, theta = _arguments(logits, code, parents, to_theta(code, tau)[0])
    return (1 - code % 4) * density.rosenblatt(*given, theta)


@dataclass(frozen=True)
class TreeTarget:
    """The log prior probabilities are of each family, and of one tree by its number of nodes."""

    codes: np.ndarray
    log_families: np.ndarray
    log_trees: np.ndarray
    shapes: tuple[float, float]

    def log_height_prior(self, heights: np.ndarray) -> np.ndarray:
        """Return each one's, before the condition that they nest."""
        alpha, beta = self.shapes
        return (alpha - 1) * np.log(-np.expm1(-heights)) - beta * heights - betaln(alpha, beta)

    def log_prior(self, state: State) -> float:
        above = state.above
        heights = state.heights[above != UNUSED]
        nested = self.log_height_prior(heights).sum() + np.log(subtree_sizes(above)).sum()
        return nested + self.log_families[state.choice] + self.log_trees[heights.size - 1]

    def __call__(self, logits: np.ndarray, state: State) -> float:
        code = self.codes[state.choice]
        value = log_density(logits, code, state.parents, to_tau(code, state.heights)).sum()
        return value + self.log_prior(state) if np.isfinite(value) else -np.inf

    def likelihood_gradient(self, logits: np.ndarray, state: State) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and its gradient in the heights."""
        code = self.codes[state.choice]
        theta, slope = to_theta(code, tau := to_tau(code, state.heights))
        arguments = _arguments(logits, code, state.parents, theta)
        values, _, by_theta = density.log_partial_and_gradient(*arguments, np.ones(len(logits)))
        return values.sum(), by_theta[0] * slope * (LARGEST_TAU[code] - tau)
