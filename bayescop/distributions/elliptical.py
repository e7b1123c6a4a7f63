"""The Gaussian and Student t copulas in any dimension."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.distributions.base import ComposedCopula, CopulaRV, resolve_dimension
from bayescop.distributions.correlation import is_factor
from bayescop.distributions.pair import PairCopula, pair_box, pair_rv
from bayescop.numerics.boxes import lattice
from bayescop.numerics.boxes.intervals import FARTHEST, OPEN, log_mass
from bayescop.numerics.boxes.ops import EllipticalBox
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.families.registry import BY_NAME
from bayescop.numerics.families.studentt import scaled_score, sine_and_level
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import SATURATION, Tensor, as_float, at_least, at_most
from bayescop.numerics.special.student import log_gamma_curvature, score, score_logit

GaussianRV, StudentTRV = pair_rv("Gaussian", __name__), pair_rv("StudentT", __name__)


def _times(matrix: Tensor, x: Tensor) -> Tensor:
    return x @ matrix.T if matrix.ndim == 2 else pt.sum(matrix * x[..., None, :], axis=-1)


class MvGaussianRV(CopulaRV):
    """Its parameter is the lower Cholesky factor of the correlation matrix."""

    name, family = "mv_gaussian", BY_NAME["gaussian"]
    domain = "a symmetric, positive definite correlation matrix, or its lower Cholesky factor"
    extended_signature = "[rng],[size],(d,d)->[rng],(d)"
    _print_name = ("Gaussian", "\\operatorname{Gaussian}")
    most_intervals = 2
    points: int | None = None

    @classmethod
    def dimension(cls, chol: Tensor, *extra: Tensor) -> int:
        return chol.type.shape[-1]

    @classmethod
    def valid(cls, chol: Tensor, *extra: Tensor) -> Tensor:
        return is_factor(chol) & cls.family.valid(as_float(0.0), *extra)

    @classmethod
    def whiten(cls, chol: Tensor, x: Tensor) -> Tensor:
        eye = np.eye(chol.type.shape[-1])
        # The parameter check reports an invalid factor; the solver must not see it.
        safe = pt.switch(is_factor(chol)[..., None, None], chol, eye)
        return _times(pt.linalg.solve_triangular(safe, eye, lower=True, b_ndim=2), x)

    @classmethod
    def _log_root_determinant(cls, chol: Tensor) -> Tensor:
        return pt.sum(pt.log(pt.diagonal(chol, axis1=-2, axis2=-1)), axis=-1)

    @classmethod
    def pair(cls, chol: Tensor, *extra: Tensor) -> Pair:
        return Pair.from_parameter(cls.family, 0, chol[..., 1, 0], *extra)

    @classmethod
    def every_pair(cls, chol: Tensor, *extra: Tensor) -> Pair:
        """Return the copulas of the pairs (0, 1), (0, 2), ..., along a last axis."""
        rho = (chol @ chol.mT)[..., *np.triu_indices(cls.dimension(chol), 1)]
        return Pair.from_parameter(cls.family, 0, rho, *(x[..., None] for x in extra))

    @classmethod
    def cdf(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        if cls.dimension(chol) > 2:
            raise NotImplementedError("an elliptical cdf has no closed form beyond 2 variables")
        return cls.pair(chol, *extra).cdf(x[..., 0], x[..., 1])

    @classmethod
    def log_density(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        squares = pt.square(score(x)) - pt.square(cls.whiten(chol, score(x)))
        return pt.sum(squares, axis=-1) / 2 - cls._log_root_determinant(chol)

    @classmethod
    def _variates(cls, x: Tensor, *extra: Tensor) -> tuple[Tensor, Tensor]:
        """Return the margins' quantiles, and minus the log of their densities' kernels."""
        return score(x), pt.square(score(x)) / 2

    @classmethod
    def _log_constant(cls, count: Tensor, d: int, *extra: Tensor) -> Tensor:
        """Return what the constants of the joint density and its `count` margins amount to."""
        return 0.0

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        if (d := cls.dimension(chol)) == 2:
            return pair_box(cls.pair(chol, *extra), lower, upper)
        exact, ends = pt.eq(lower, upper), pt.stack([lower, upper])
        is_open = pt.abs(ends) > FARTHEST
        t, kernels = cls._variates(pt.switch(is_open, 0.0, ends), *extra)
        t, widths = pt.switch(is_open, ends, t), log_mass(lower, pt.switch(exact, OPEN, upper))
        # The narrowest interval comes first, which leaves the integrand flattest.
        keys = disconnected_grad(pt.switch(exact, -OPEN, widths + pt.all(is_open, axis=0)))
        value = EllipticalBox()(
            t[0],
            pt.switch(exact, t[0], t[1]),
            pt.atleast_Nd(chol @ chol.mT, n=3),
            pt.atleast_1d(extra[0] if extra else as_float(np.inf)),
            pt.argsort(keys, axis=-1),
            *lattice.rules(d, cls.points),
        )[0]
        own = pt.switch(exact, kernels[0], -widths).sum(axis=-1)
        return value + own + cls._log_constant(exact.sum(axis=-1), d, *extra)

    @classmethod
    def rosenblatt(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        return score_logit(cls.whiten(chol, score(x)))

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        return score_logit(_times(chol, score(x)))

    @classmethod
    def _by_pair(
        cls, measure: Callable[[Pair], Tensor], chol: Tensor, *extra: Tensor, core_ndim: int = 0
    ) -> Tensor:
        same = np.eye(cls.dimension(chol), dtype=bool)
        rho = pt.switch(same, 0.0, chol @ chol.mT)
        value = measure(
            Pair.from_parameter(cls.family, 0, rho, *(x[..., None, None] for x in extra))
        )
        return pt.switch(pt.shape_padright(same, core_ndim), 1.0, value)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(Pair.tau, *params)

    @classmethod
    def spearman_rho(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(Pair.spearman_rho, *params)

    @classmethod
    def tail_dependence(cls, *params: Tensor) -> Tensor:
        return cls._by_pair(Pair.tail_dependence, *params, core_ndim=1)


def _t_logit(ratio: Tensor, level: Tensor, nu: Tensor) -> Tensor:
    """Return the logit of the cdf at t = sqrt(nu) * ratio * exp(level)."""
    bounded = ratio * pt.exp(at_most(level, SATURATION))
    return score_logit(scaled_score(bounded, at_least(level - SATURATION, 0.0)) * pt.sqrt(nu), nu)


class MvStudentTRV(MvGaussianRV):
    """Its parameters are the Cholesky factor and the degrees of freedom."""

    name, family = "mv_studentt", BY_NAME["studentt"]
    domain = f"{MvGaussianRV.domain}; 0 < nu < inf"
    extended_signature = "[rng],[size],(d,d),()->[rng],(d)"
    _print_name = ("StudentT", "\\operatorname{StudentT}")

    @classmethod
    def _variates(cls, x: Tensor, *extra: Tensor) -> tuple[Tensor, Tensor]:
        nu = extra[0][..., None]
        sine, level = sine_and_level(x, nu)
        level = at_most(level, SATURATION)
        return pt.sqrt(nu) * sine * pt.exp(level), (nu + 1) * level

    @classmethod
    def _log_constant(cls, count: Tensor, d: int, *extra: Tensor) -> Tensor:
        # The gamma functions, as second differences, which stay precise for any large nu.
        steps = np.arange(d - 1)
        times = pt.maximum(count[..., None] - 1 - steps, 0)
        return pt.sum(times * log_gamma_curvature(extra[0][..., None] + steps), axis=-1)

    @classmethod
    def _whitened(cls, x: Tensor, chol: Tensor, nu: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the whitened t / sqrt(nu) over exp(excess), that excess, and the levels."""
        sine, level = sine_and_level(x, nu[..., None])
        excess = disconnected_grad(at_least(level.max(axis=-1, keepdims=True) - SATURATION, 0.0))
        return cls.whiten(chol, sine * pt.exp(level - excess)), excess, level

    @classmethod
    def log_density(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        (nu,), d = extra, cls.dimension(chol)
        white, excess, level = cls._whitened(x, chol, nu)
        joint = excess[..., 0] + pt.log1p(pt.sum(pt.square(white), axis=-1)) / 2
        return (
            cls._log_constant(as_float(d), d, nu)
            - cls._log_root_determinant(chol)
            + (nu + 1) * level.sum(axis=-1)
            - (nu + d) * joint
        )

    @classmethod
    def rosenblatt(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        white, excess, _ = cls._whitened(x, chol, *extra)
        d = cls.dimension(chol)
        earlier = pt.square(white) @ np.tri(d, k=-1).T + pt.exp(-2 * excess) + 1e-300
        return _t_logit(white, -pt.log(earlier) / 2, extra[0][..., None] + np.arange(d))

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, chol: Tensor, *extra: Tensor) -> Tensor:
        nu = extra[0][..., None]
        sine, level = sine_and_level(x, nu + np.arange(cls.dimension(chol)))
        # Each variable's scale is the product of those of the earlier ones.
        reach = pt.cumsum(level, axis=-1)
        excess = disconnected_grad(at_least(reach[..., -1:] - SATURATION, 0.0))
        return _t_logit(_times(chol, sine * pt.exp(reach - excess)), excess, nu)


def _exchangeable_columns(rho: Tensor, d: int) -> tuple[Tensor, Tensor]:
    """Return the factor's diagonal, and each variable's slope on the sum of those before it."""
    rho, before = rho[..., None], np.arange(d)
    slopes = pt.switch(before > 0, rho / (1 + np.maximum(before - 1, 0) * rho), 0.0)
    return pt.sqrt(1 - before * rho * slopes), slopes


def _exchangeable_factor(rho: Tensor, d: int) -> Tensor:
    diagonal, slopes = _exchangeable_columns(rho, d)
    below = rho[..., None] * (1 - np.arange(d) * slopes) / diagonal
    return np.eye(d) * diagonal[..., None, :] + np.tri(d, k=-1) * below[..., None, :]


class ExchangeableGaussianRV(MvGaussianRV):
    """All pairs have one correlation, so that no row needs a solver of its own."""

    @classmethod
    def whiten(cls, chol: Tensor, x: Tensor) -> Tensor:
        diagonal, slopes = _exchangeable_columns(chol[..., 1, 0], d := cls.dimension(chol))
        return (x - slopes * (x @ np.tri(d, k=-1).T)) / diagonal

    @classmethod
    def _log_root_determinant(cls, chol: Tensor) -> Tensor:
        rho, d = chol[..., 1, 0], cls.dimension(chol)
        return ((d - 1) * pt.log1p(-rho) + pt.log1p((d - 1) * rho)) / 2

    @classmethod
    def valid(cls, chol: Tensor, *extra: Tensor) -> Tensor:
        rho, lowest = chol[..., 1, 0], np.float64(-1 / (cls.dimension(chol) - 1))
        return (rho > lowest) & (rho < 1) & cls.family.valid(as_float(0.0), *extra)


class ExchangeableStudentTRV(ExchangeableGaussianRV, MvStudentTRV):
    extended_signature = MvStudentTRV.extended_signature


def _square(name: str, matrix: Tensor, d: int | None) -> Tensor:
    matrix = as_float(matrix if hasattr(matrix, "owner") else np.asarray(matrix, dtype=float))
    sizes = {size for size in (*matrix.type.shape[-2:], d) if size is not None}
    if matrix.ndim >= 2 and not sizes:
        sizes = {resolve_dimension(None, matrix.shape)} - {None}
    if matrix.ndim < 2 or len(sizes) != 1 or sizes == {1}:
        wanted = "of 2 or more variables; pass d" if d is None else f"of {d} variables"
        raise ValueError(f"{name} has the shape {matrix.type.shape}, but must be square, {wanted}")
    return pt.specify_shape(matrix, (*[None] * (matrix.ndim - 2), *sizes, *sizes))


def _check_one_per_row(name: str, value: Tensor, shape: Any) -> None:
    if not value.ndim or not isinstance(shape, tuple | list) or len(shape) < 2:
        return
    count, rows = (
        known_value(pt.as_tensor(x)) for x in (value.type.shape[-1] or value.shape[-1], shape[-2])
    )
    if count is not None and rows is not None and count not in (1, rows):
        raise ValueError(
            f"{name} is shared by all pairs, so it has one entry or one per row, but it has "
            f"{count} for {rows} rows; to give each pair its own, pass a matrix as corr"
        )


class _Elliptical(PairCopula):
    _beyond_pairs: tuple[type[CopulaRV], type[CopulaRV]]
    """For a matrix, and for one correlation."""

    @classmethod
    def _dispatch(
        cls, given: dict[str, Tensor], *extra: Tensor, d: int | None, **kwargs: Any
    ) -> Tensor:
        names = [name for name, value in given.items() if value is not None]
        if len(names) != 1:
            raise ValueError(f"{cls.__name__} needs exactly one of rho, tau, corr and chol")
        d, name, value = resolve_dimension(d, kwargs.get("shape")), names[0], given[names[0]]
        if name in ("rho", "tau"):
            _check_one_per_row(name, as_float(value), kwargs.get("shape"))
        if name in ("rho", "tau") and d in (None, 2):
            return cls._dist(given["rho"], given["tau"], *extra, **kwargs)
        if name == "tau":
            tau = as_float(value)
            value = pt.switch(pt.abs(tau) < 1, cls.rv_type.family.from_tau(tau), np.nan)
        shared = name in ("rho", "tau")
        matrix = (
            _exchangeable_factor(as_float(value), d or 2) if shared else _square(name, value, d)
        )
        if name == "corr":
            symmetric = pt.all(pt.abs(matrix - matrix.mT) < 1e-8, axis=(-2, -1), keepdims=True)
            matrix = pt.switch(symmetric, pt.linalg.cholesky(matrix), np.nan)
        chol = _square(name, matrix, d)
        with np.errstate(all="ignore"):
            valid = known_value(is_factor(chol))
        if valid is not None and not valid.all():
            raise ValueError(f"{name} must give {MvGaussianRV.domain}")
        params = [chol, *map(as_float, extra)]
        return ComposedCopula.dist(params, variable=cls._beyond_pairs[shared], **kwargs)


_PARAMETERS = """rho : tensor_like of float, optional
        The correlation of every pair, between -1 / (d - 1) and 1.
    tau : tensor_like of float, optional
        Kendall's tau, :math:`2 \\arcsin(\\rho) / \\pi`, in place of `rho`.
    corr, chol : tensor_like of float, shape (..., d, d), optional
        A correlation matrix or its lower Cholesky factor, in place of `rho`. See
        `exchangeable_corr`, `ar1_corr`, `block_corr` and `LKJCholesky`.
    d : int, optional
        The number of variables. By default it comes from the matrix, the data or the shape."""


class Gaussian(_Elliptical):
    __doc__ = rf"""The Gaussian copula: symmetric, with no tail dependence.

    .. math:: C(u) = \Phi_R(\Phi^{{-1}}(u_1), \ldots, \Phi^{{-1}}(u_d)), \qquad 0 < u_j < 1

    Parameters
    ----------
    {_PARAMETERS}

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            bc.Gaussian("u", rho=pm.Uniform("rho", -1, 1), observed=u)
    """

    rv_type, rv_op = GaussianRV, GaussianRV.rv_op
    _beyond_pairs = MvGaussianRV, ExchangeableGaussianRV

    @classmethod
    def dist(
        cls,
        rho: Tensor = None,
        *,
        tau: Tensor = None,
        corr: Tensor = None,
        chol: Tensor = None,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        return cls._dispatch({"rho": rho, "tau": tau, "corr": corr, "chol": chol}, d=d, **kwargs)


class StudentT(_Elliptical):
    __doc__ = rf"""The Student t copula: symmetric, with dependence in every corner.

    .. math:: C(u) = T_{{R, \nu}}(T_\nu^{{-1}}(u_1), \ldots, T_\nu^{{-1}}(u_d)), \qquad 0 < u_j < 1

    Parameters
    ----------
    nu : tensor_like of float
        The degrees of freedom, above 0. The density has a gradient in `nu`.
    {_PARAMETERS}

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau, nu = pm.Uniform("tau", -1, 1), pm.Gamma("nu", 2, 0.1)
            bc.StudentT("u", tau=tau, nu=nu, observed=u)
    """

    rv_type, rv_op = StudentTRV, StudentTRV.rv_op
    _beyond_pairs = MvStudentTRV, ExchangeableStudentTRV

    @classmethod
    def dist(
        cls,
        rho: Tensor = None,
        nu: Tensor = None,
        *,
        tau: Tensor = None,
        corr: Tensor = None,
        chol: Tensor = None,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        if nu is None:
            raise ValueError("StudentT needs nu, the degrees of freedom")
        given = {"rho": rho, "tau": tau, "corr": corr, "chol": chol}
        return cls._dispatch(given, nu, d=d, **kwargs)
