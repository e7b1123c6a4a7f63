"""Liouville copulas with whole shapes: sums of an Archimedean copula's times."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayescop.compat import disconnected_grad, draw, iterate
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import SizedRV
from bayescop.distributions.generated import DOMAIN, read_frailty
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, log_sum, skewed_sum
from bayescop.numerics.constructions.frailty import Frailty
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.special.logs import Tensor, at_least, at_most, logit, logit_product

_FARTHEST, _STEPS, _MOST_SHAPES = 36.0, 14, 150


class LiouvilleRV(SizedRV):
    """A variable is the survival function at its time, a gamma variable over the frailty."""

    domain = DOMAIN
    generator: Generator
    shapes: np.ndarray

    @classmethod
    def valid(cls, theta: Tensor) -> Tensor:
        return cls.generator.valid(theta)

    @classmethod
    def _powers(cls, log_t: Tensor) -> Tensor:
        """Return log(t^j / j!) along a new last axis, for the j below each variable's shape."""
        j = np.arange(cls.shapes.max())
        return pt.switch(j < cls.shapes[:, None], j * log_t[..., None] - gammaln(j + 1), LOG_ZERO)

    @classmethod
    def _margins(cls, log_t: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logits of the survival functions, and the log-densities over t^(shape - 1)."""
        own, j = Frailty(cls.generator, theta[..., None]), np.arange(cls.shapes.max() + 1)
        derivatives = own.log_derivatives(log_t, j, int(j[-1]))
        terms, rest = cls._powers(log_t) + derivatives[..., :-1], pt.sigmoid(-own.psi(log_t))
        # The difference has lost its digits by the time that it meets this floor.
        above = at_least(rest - pt.exp(terms[..., 1:]).sum(axis=-1), 1e-17 * rest + 1e-300)
        density = pt.switch(j == cls.shapes[:, None], derivatives, 0.0).sum(axis=-1)
        return log_sum(terms) - pt.log(above), density

    @classmethod
    def _log_times(cls, x: Tensor, theta: Tensor) -> Tensor:
        own, x = Frailty(cls.generator, theta[..., None]), at_most(x, _FARTHEST)

        def step(_: Tensor, state: Tensor) -> Tensor:
            """Take Newton's step in log t if it stays between the known bounds, and else halve."""
            log_t, low, high = state[0], state[1], state[2]
            level, density = cls._margins(log_t, theta)
            log_slope = density + cls.shapes * log_t - gammaln(cls.shapes)
            trial = log_t + (level - x) * pt.exp(
                -log_slope - pt.softplus(level) - pt.softplus(-level)
            )
            low, high = pt.switch(level > x, log_t, low), pt.switch(level > x, high, log_t)
            trial = pt.switch((trial >= low) & (trial <= high), trial, (low + high) / 2)
            return pt.specify_shape(pt.stack([trial, low, high]), state.type.shape)

        # The time is a sum of `shape` exponential ones over the frailty, which bounds it.
        low = own.log_inverse(x)
        high = own.log_inverse(logit_product(x, logit(1 / (cls.shapes + 1e-3)))) + np.log(
            cls.shapes
        )
        start = disconnected_grad(pt.stack([(low + high) / 2, low - 1e-3, high + 1e-3]))
        root = iterate(step, [pt.constant(np.zeros(_STEPS))], start)[-1, 0]
        root = disconnected_grad(pt.specify_shape(root, low.type.shape))
        level, density = cls._margins(root, theta)
        log_slope = (
            density + cls.shapes * root - gammaln(cls.shapes) + pt.softplus(x) + pt.softplus(-x)
        )
        gap = level - x
        return root + (gap - disconnected_grad(gap)) * disconnected_grad(pt.exp(-log_slope))

    @classmethod
    def log_density(cls, x: Tensor, theta: Tensor) -> Tensor:
        log_t, total = cls._log_times(x, theta), int(cls.shapes.sum())
        joint = Frailty(cls.generator, theta).log_derivatives(
            log_sum(log_t), np.array([total]), total
        )
        return joint[..., 0] - cls._margins(log_t, theta)[1].sum(axis=-1)

    @classmethod
    def cdf(cls, x: Tensor, theta: Tensor) -> Tensor:
        log_t = cls._log_times(x, theta)
        powers = cls._powers(log_t)
        powers = pt.switch(
            (x >= _FARTHEST)[..., None] & (np.arange(cls.shapes.max()) > 0), LOG_ZERO, powers
        )
        product, length = powers[..., 0, : cls.shapes[0]], int(cls.shapes[0])
        for k, shape in enumerate(cls.shapes[1:].tolist(), 1):
            product = skewed_sum(
                powers[..., k, :shape, None] + product[..., None, :], shape, length
            )
            length += shape - 1
        total = log_sum(pt.switch(x >= _FARTHEST, log_t - 200, log_t))
        own = Frailty(cls.generator, theta).log_derivatives(total, np.arange(length), length)
        return pt.exp(log_sum(product + own))

    @classmethod
    def sample(cls, rng: Any, size: Tensor, theta: Tensor) -> tuple[Any, Tensor]:
        rng, times = draw(pt.random.chisquare, 2.0 * cls.shapes, size=(*size, cls.d), rng=rng)
        rng, logs = Frailty(cls.generator, theta).draw(rng, size)
        return rng, cls._margins(pt.log(times / 2) - logs, theta)[0]


class Liouville(Copula):
    r"""The survival copula of gamma variables with whole shapes, all divided by one frailty.

    Shapes of 1 give the Archimedean copula. Larger ones give more dependence, and unequal ones make
    it asymmetric.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
    shapes : sequence of int
        One per variable. They are fixed.
    theta, tau : tensor_like of float
        One of the two, for the family alone.

    Examples
    --------
    >>> pm.draw(bc.Liouville.dist("clayton", shapes=[1, 4, 2], tau=0.3, size=500))

    References
    ----------
    McNeil and Nešlehová (2010), *From Archimedean to Liouville copulas*.
    """

    @classmethod
    def dist(
        cls, family: str, shapes: Any, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any
    ) -> Tensor:
        own = np.asarray(shapes)
        if (
            own.dtype.kind != "i"
            or own.ndim != 1
            or own.size < 2
            or own.min() < 1
            or own.sum() > _MOST_SHAPES
        ):
            raise ValueError(
                "shapes must be a whole number, 1 or more, for each variable, with a sum of at "
                f"most {_MOST_SHAPES}; not {shapes!r}"
            )
        generator, theta = read_frailty(cls.__name__, family, theta, tau)
        return LiouvilleRV.made(
            [theta], own.size, kwargs, cores=[0], generator=generator, shapes=own
        )
