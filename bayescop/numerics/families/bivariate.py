"""Any pair copula with its parameters, and the integrals that follow from its h-function.

Under strong dependence the h-function is nearly a step at a diagonal. Each integral is split
there, so the step lies at an end of a tanh-sinh rule, where the nodes crowd.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_expit

from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.special.quadrature import tanh_sinh


class Blueprint(NamedTuple):
    """A pair copula without its tensors."""

    kind: type["Bivariate"]
    parts: tuple

    def __call__(self, scalars: Iterable[Tensor]) -> "Bivariate":
        return self.kind.assemble(self.parts, iter(scalars))


class Bivariate(ABC):
    """Arguments `x` and `y` are the logits of u and v. They broadcast with the parameters."""

    @abstractmethod
    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        """Return the blueprint, and the tensors from which it rebuilds this."""

    @classmethod
    @abstractmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> "Bivariate":
        """Invert `take_apart`, and leave the remaining `scalars` unread."""

    @abstractmethod
    def transposed(self) -> "Bivariate":
        """Return the copula of (V, U)."""

    @abstractmethod
    def valid(self) -> Tensor:
        """Return whether the parameters are in the domain."""

    @abstractmethod
    def log_density(self, x: Tensor, y: Tensor) -> Tensor: ...

    @abstractmethod
    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the logit of P(V <= v | U = u)."""

    def tail_dependence(self) -> Tensor:
        """Return the lower and upper tail dependence along a last axis."""
        raise NotImplementedError(f"tail_dependence has no closed form for {type(self).__name__}")

    def _per_node(self) -> "Bivariate":
        """Give every parameter a last axis to broadcast over nodes."""
        blueprint, scalars = self.take_apart()
        return blueprint(as_float(x)[..., None] for x in scalars)

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        """Return C(u, v) as a sum of positive terms, so that tiny values keep their precision."""
        # Integrate along the smaller argument: then only negative dependence has a step inside.
        swap = x > y
        x, y = pt.switch(swap, y, x)[..., None], pt.switch(swap, x, y)[..., None]
        (blueprint, own), other = self.take_apart(), self.transposed().take_apart()[1]
        pairs = zip(own, other, strict=True)
        swapped = blueprint(a if a is b else pt.switch(swap, b, a) for a, b in pairs)._per_node()

        nodes, weights = tanh_sinh(1 / 24)
        split = swapped.step(y)
        split = pt.switch(x > split, split, x)
        # Two pieces side by side: from 0 to the split, and from the split to u.
        outer = np.repeat([0.0, 1.0], nodes.size)
        share, rest = np.tile(expit(nodes), 2), np.tile(expit(-nodes), 2)
        start, end = outer * pt.sigmoid(split), pt.switch(outer, pt.sigmoid(x), pt.sigmoid(split))
        start_above = pt.switch(outer, pt.sigmoid(-split), 1.0)
        end_above = pt.switch(outer, pt.sigmoid(-x), pt.sigmoid(-split))
        along = pt.log(rest * start + share * end + 1e-305) - pt.log(
            rest * start_above + share * end_above
        )
        heights = pt.sigmoid(swapped.hfunc(along, y))
        return pt.sum(np.tile(weights, 2) * (end - start) * heights, axis=-1)

    def step(self, y: Tensor) -> Tensor:
        """Return the `x`, other than `y`, at which `hfunc` may be nearly a step."""
        return -y

    def spearman_rho(self) -> Tensor:
        """Return 3 - 12 * (the integral of u h(v | u) over the square)."""
        x, y, area = _square()
        heights = pt.sigmoid(self._per_node().hfunc(x, y))
        return 3 - 12 * pt.sum(area * pt.sigmoid(x) * heights, axis=-1)

    def tau(self) -> Tensor:
        """Return Kendall's tau, 1 - 4 * (the integral of h(v | u) h(u | v) over the square)."""
        (x, y, area), own = _square(), self._per_node()
        product = pt.sigmoid(own.hfunc(x, y)) * pt.sigmoid(own.transposed().hfunc(y, x))
        return 1 - 4 * pt.sum(area * product, axis=-1)


def _square() -> tuple[Tensor, Tensor, Tensor]:
    """Return logits and weights on the four triangles between the unit square's diagonals."""
    nodes, weights = tanh_sinh(1 / 10)
    radial, across = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    area = np.outer(weights, weights).ravel() * expit(-radial) / 2
    # In the triangle on the side u = 0, u runs up to 1/2, and v from u to 1 - u.
    log_u = log_expit(radial) - np.log(2)
    x = log_u - np.log1p(-np.exp(log_u))
    below, above = (
        np.logaddexp(log_u, log_expit(-radial) + log_expit(t)) for t in (across, -across)
    )
    y = below - above
    return as_float(np.r_[x, -x, y, y]), as_float(np.r_[y, y, x, -x]), as_float(np.tile(area, 4))
