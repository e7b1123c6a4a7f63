"""Oh and Patton's factor copula: that of a common factor times a loading, plus independent noise.

A sum's cdf has no closed form. It is integrated at fixed knots for each variable and interpolated,
and the marginal density is the interpolant's slope, so that the copula's density integrates to 1.
Every integral is over the logit of the factor's cdf. On its own scale, a very skewed factor's
density falls too abruptly on one side for any fixed rule.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import make_interp_spline
from scipy.special import roots_sh_legendre

from bayescop.compat import disconnected_grad, draw
from bayescop.distributions.base import ComposedCopula, CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import continuous_margin, signature
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor, as_float, at_least, sign
from bayescop.numerics.structured.ops import log_integral
from bayescop.numerics.univariate.columns import Columns
from bayescop.numerics.univariate.margin import Margin

_KNOTS, _FARTHEST, _POINTS = np.linspace(-1, 1, 128), 30.0, 96
_FACTOR_REACH = 40.0
"""The margins put the factor's mass beyond this logit at it. Farther t quantiles are slow."""
_SLOPES = make_interp_spline(_KNOTS, np.eye(_KNOTS.size), 5).derivative()(_KNOTS).T


def _log_logistic(z: Tensor) -> Tensor:
    return -pt.softplus(z) - pt.softplus(-z)


def _nodes(step: Tensor) -> tuple[Tensor, Tensor]:
    """Return Gauss's nodes and log weights for the factor's logit, along a new first axis.

    They crowd on both sides of `step`, where the noise's cdf falls, and of the factor's median.
    """
    middle = pt.softplus(step)
    pieces = [(step, -20.0, 24), (step, middle - step, 48), (middle, 20.0, 24)]
    nodes, weights = [], []
    for start, length, count in pieces:
        t, weight = (x[:, None, None] for x in roots_sh_legendre(count))
        nodes.append(start + length * t**2)
        weights.append(pt.log(2 * t * weight * abs(length)) + pt.zeros_like(start))
    return pt.concatenate(nodes), pt.concatenate(weights)


def _hermite(x: Tensor, knots: Tensor, values: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    """Return the cubic's value and slope by variable, with a straight line beyond the knots."""
    d, size = knots.type.shape[0], _KNOTS.size
    left = pt.sum(disconnected_grad(knots[:, None, 1:-1] < x[..., None]), axis=-1)
    left += size * np.arange(d)[:, None]
    (a, b), (f, g), (p, q) = (
        (own.ravel()[left], own.ravel()[left + 1]) for own in (knots, values, slopes)
    )
    t, secant = pt.clip((x - a) / (b - a), 0, 1), (g - f) / (b - a)
    square, cube = 3 * secant - 2 * p - q, p + q - 2 * secant
    slope = p + t * (2 * square + 3 * t * cube)
    return f + (b - a) * t * (p + t * (square + t * cube)) + slope * (x - a - t * (b - a)), slope


class AdditiveFactorRV(CopulaRV):
    """Its parameters are the loadings, the factor's, and the noise's."""

    name = "additive_factor"
    domain = "finite loadings"
    _print_name = ("AdditiveFactor", "\\operatorname{AdditiveFactor}")
    laws: tuple[Margin, Margin]

    @classmethod
    def dimension(cls, loadings: Tensor, *shapes: Tensor) -> int:
        return loadings.type.shape[-1]

    @classmethod
    def valid(cls, loadings: Tensor, *shapes: Tensor) -> Tensor:
        return pt.all(pt.abs(loadings) < np.inf)

    @classmethod
    def _table(cls, loadings: Tensor, shapes: Sequence[Tensor]) -> tuple[Tensor, ...]:
        """Return by variable the scale, and at each knot asinh(x / scale) and asinh(logit / 2)."""
        (factor, noise), size = (
            Columns(cls.laws).each(shapes),
            at_least(pt.abs(loadings), 1e-9)[:, None],
        )
        reach = [
            abs(law.quantile(as_float([-_FARTHEST, _FARTHEST]), own)).max()
            for law, own in (factor, noise)
        ]
        scale = pt.sqrt(1 + size**2)
        places = pt.sinh(pt.arcsinh(pt.arcsinh((size * reach[0] + reach[1]) / scale)) * _KNOTS)
        # The upper knots are mirrored, so that each integral is of the smaller tail.
        mirror = -np.sign(_KNOTS)
        x, side = scale * pt.sinh(places) * mirror, sign(loadings)[:, None] * mirror
        step = side * factor.margin.ends(side * x / size, factor.params)[0]
        z, log_weights = _nodes(disconnected_grad(at_least(step, -_FACTOR_REACH)))
        common = side * factor.margin.quantile(side * at_least(z, -_FACTOR_REACH), factor.params)
        below = mirror * noise.margin.ends(mirror * (x - size * common), noise.params)[0]
        logs = log_weights + _log_logistic(z) - pt.softplus(-below)
        total = log_sum(pt.moveaxis(logs, 0, -1))
        levels = pt.arcsinh(mirror * (total - pt.log1mexp(total)) / 2)
        shape = cls.dimension(loadings), _KNOTS.size
        return scale, pt.specify_shape(places, shape), pt.specify_shape(levels, shape)

    @classmethod
    def log_density(cls, x: Tensor, loadings: Tensor, *shapes: Tensor) -> Tensor:
        (factor, noise), (scale, places, levels) = (
            Columns(cls.laws).each(shapes),
            cls._table(loadings, shapes),
        )
        logits = x.reshape((-1, cls.dimension(loadings))).T
        slopes = (places @ _SLOPES) / (levels @ _SLOPES)
        place, slope = _hermite(pt.arcsinh(logits / 2), levels, places, slopes)
        y = scale * pt.sinh(place)
        jacobian = pt.log(slope * scale * pt.cosh(place) / pt.sqrt(4 + logits**2))
        jacobian += pt.softplus(logits) + pt.softplus(-logits)

        def integrand(z: Tensor) -> Tensor:
            common = loadings[:, None, None] * factor.margin.quantile(z, factor.params)
            each = noise.margin.log_p(y[:, None] - common, noise.params)
            return each.sum(axis=0) + _log_logistic(z)

        found = log_integral(integrand, 2 * pt.abs(logits).max(axis=0) + 6, _POINTS, 12.0)
        return shaped_like(found + jacobian.sum(axis=0), x[..., 0])

    @classmethod
    def sample(
        cls, rng: Any, size: Tensor, loadings: Tensor, *shapes: Tensor
    ) -> tuple[Any, Tensor]:
        (factor, noise), (scale, places, levels) = (
            Columns(cls.laws).each(shapes),
            cls._table(loadings, shapes),
        )
        rng, z = draw(pt.random.logistic, size=(*size, cls.dimension(loadings) + 1), rng=rng)
        flat = z.reshape((-1, z.shape[-1])).T
        y = loadings[:, None] * factor.margin.quantile(flat[0], factor.params)
        y += noise.margin.quantile(flat[1:], noise.params)
        slopes = (levels @ _SLOPES) / (places @ _SLOPES)
        level = _hermite(pt.arcsinh(y / scale), places, levels, slopes)[0]
        return rng, shaped_like(2 * pt.sinh(level).T.ravel(), z[..., 1:])


class AdditiveFactor(Copula):
    r"""Oh and Patton's factor copula.

    .. math:: X_j = \lambda_j W + \varepsilon_j

    A factor with a heavy or skewed tail gives joint extremes. No parameter has an axis of rows.

    Parameters
    ----------
    loadings : tensor_like of float, shape (d,)
    factor, noise : ``.dist()``
        Of W and of each independent error: on the whole line, with a centre near 0, a scale near 1
        and a closed quantile function, such as normal, Student t or `SkewT`.
    d : int, optional
        By default it comes from the loadings, the data or the shape.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            nu, loadings = 2 + pm.Gamma("nu", 2, 0.2), pm.HalfNormal("loadings", 2, shape=5)
            factor = bc.SkewT.dist(nu, pm.Uniform("skew", -1, 1))
            bc.AdditiveFactor("u", loadings, factor, bc.SkewT.dist(nu, 0), observed=u)

    References
    ----------
    Oh and Patton (2015), *Modelling dependence in high dimensions with factor copulas*.
    """

    @classmethod
    def dist(
        cls, loadings: Tensor, factor: Tensor, noise: Tensor, *, d: int | None = None, **kwargs: Any
    ) -> Tensor:
        loadings = as_float(loadings)
        d = resolve_dimension(d, kwargs.get("shape")) or (*loadings.type.shape, 2)[0]
        each = [continuous_margin(factor, "factor"), continuous_margin(noise, "noise")]
        if d is None or loadings.ndim > 1 or factor.ndim or noise.ndim:
            raise ValueError("loadings must be a vector of known length, and the two laws scalar")
        if any(getattr(own.margin, "inverse", None) is None for own in each):
            raise ValueError("factor and noise must have closed quantile functions")
        columns, shapes = Columns.of(each)
        attributes = {"laws": columns.margins, "extended_signature": signature([1, *columns.cores])}
        params = [along_last_axis("loadings", loadings, d, "there are {} variables"), *shapes]
        variable = type("AdditiveFactorRV", (AdditiveFactorRV,), attributes)
        return ComposedCopula.dist(params, variable=variable, **kwargs)
