"""Copulas whose variables are independent given one or two latent uniform factors."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions import boxed
from bayescop.distributions.base import ComposedCopula, CopulaRV, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import signature
from bayescop.distributions.links import Links
from bayescop.distributions.vine import VineRV
from bayescop.numerics.boxes.intervals import OPEN, log_mass
from bayescop.numerics.boxes.ops import vine_inputs
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import CERTAIN, Tensor
from bayescop.numerics.structured.factor import factor_plan
from bayescop.numerics.structured.ops import FactorIntegral, log_integral
from bayescop.numerics.vines import edges, ops

_POINTS = 96


def _log_density(levels: list[tuple[Links, list[Tensor]]], x: Tensor) -> Tensor:
    """Integrate as a plain graph. `x` has the variables along its first axis."""
    (links, params), *rest = levels

    def integrand(z: Tensor) -> Tensor:
        logs, given = links.map(
            lambda pair, x, z: (pair.log_density(x, z), pair.transposed().hfunc(z, x)),
            params,
            x[:, None],
            z[None],
        )
        total = logs.sum(axis=0) - pt.softplus(z) - pt.softplus(-z)
        return total + _log_density(rest, given) if rest else total

    return log_integral(integrand, pt.maximum(pt.abs(x).max(axis=0), 4.0) + 3, _POINTS, 18.0)


class FactorRV(CopulaRV):
    """Its parameters are those of each factor's links."""

    name = "factor"
    domain = "valid parameters in every link"
    _print_name = ("Factor", "\\operatorname{Factor}")
    factors: tuple[Links, ...]
    kernels: bool

    @classmethod
    def levels(cls, params: Sequence[Tensor]) -> list[tuple[Links, list[Tensor]]]:
        remaining = iter(params)
        return [(links, list(islice(remaining, len(links.cores)))) for links in cls.factors]

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return len(cls.factors[0])

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        return pt.all(pt.stack([links.valid(own) for links, own in cls.levels(params)]))

    @classmethod
    def integrable(cls, *params: Tensor) -> np.ndarray:
        return np.full(cls.dimension(), cls.kernels)

    @classmethod
    def _edges(cls, params: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        each = zip(*(links.as_edges(own) for links, own in cls.levels(params)), strict=True)
        codes, rows = (pt.broadcast_arrays(*parts) for parts in each)
        return pt.concatenate(codes, axis=-1), pt.concatenate(rows, axis=-2)

    @classmethod
    def _integral(cls, lower: Tensor, upper: Tensor, params: Sequence[Tensor]) -> Tensor:
        rows, _, codes = vine_inputs(None, *cls._edges(params))
        return FactorIntegral()(lower, upper, rows, codes, np.ones(1, dtype=np.int64))[0]

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        exact = pt.eq(lower, upper)
        widths = pt.switch(exact, 0.0, log_mass(lower, pt.switch(exact, OPEN, upper)))
        return cls._integral(lower, upper, params) - widths.sum(axis=-1)

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        batch, flat = boxed.flattened(cls, x, params)
        x = boxed.by_row(x, batch, 1)
        found = cls._integral(x, x, flat) if cls.kernels else _log_density(cls.levels(flat), x.T)
        return shaped_like(found, batch)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        if not cls.kernels:
            raise NotImplementedError("a factor copula's cdf needs links of plain families")
        batch, flat = boxed.flattened(cls, x, params)
        upper = boxed.by_row(pt.switch(x >= CERTAIN, OPEN, x), batch, 1)
        return shaped_like(pt.exp(cls._integral(pt.full_like(upper, -OPEN), upper, flat)), batch)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        d, count = cls.dimension(), len(cls.factors)
        rng, noise = draw(pt.random.logistic, size=(*size, d + count), rng=rng)
        if cls.kernels:
            vine = factor_plan(d, count), *cls._edges(params)
            return rng, ops.over_rows(ops.VineInverseRosenblatt(), noise, *vine)[..., :d]
        noise = pt.moveaxis(noise, -1, 0)
        x = noise[:d]
        for f, (links, own) in reversed(list(enumerate(cls.levels(params)))):
            (x,) = links.map(
                lambda pair, p, z: [edges.hinv(pair.transposed(), z, p)], own, x, noise[None, d + f]
            )
        return rng, pt.moveaxis(x, 0, -1)

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        each = (
            links.joined([p.tau() for p in links.kinds(own)], -1)
            for links, own in cls.levels(params)
        )
        return pt.concatenate(pt.broadcast_arrays(*each), axis=-1)


class GivenFactorsRV(VineRV):
    """A factor copula at known factors. It has a vine's parameters, and then their logits."""

    name = "given_factors"
    extended_signature = "[rng],[size],(k,w),(e),(e,p),(f)->[rng],(d)"
    _print_name = ("GivenFactors", "\\operatorname{GivenFactors}")

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return VineRV.dimension(*params[:3]) - params[3].type.shape[-1]

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        return VineRV.valid(*params[:3])

    @classmethod
    def integrable(cls, *params: Tensor) -> np.ndarray:
        return np.zeros(cls.dimension(*params), dtype=bool)

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        return VineRV.log_density(pt.concatenate([x, params[3]], axis=-1), *params[:3])

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        whole = VineRV.inverse_rosenblatt(pt.concatenate([x, params[3]], axis=-1), *params[:3])
        return whole[..., : cls.dimension(*params)]


class Factor(Copula):
    r"""Krupskii and Joe's factor copula: each variable is linked to one or two latent uniforms.

    .. math:: c(u) = \int_0^1 \prod_j c_j(u_j, v) \, dv

    With a second factor, its links join the conditional cdfs :math:`C_j(u_j \mid v)` to it. The
    quadrature adapts to each row, and also integrates discrete, censored and missing cells.

    Parameters
    ----------
    links : sequence of pair copulas' ``.dist()``
        Of each variable and the factor, in this order. One ``.dist()`` whose parameters have an
        entry per variable serves too. `kendall_tau` gives their taus.
    second : optional
        The links of a second factor, in the same form.
    d : int, optional
        By default it comes from the links, the data or the shape.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            tau = pm.Uniform("tau", 0, 1, shape=5)
            bc.Factor("u", bc.Gumbel.dist(tau=tau), observed=u)

    References
    ----------
    Krupskii and Joe (2013), *Factor copula models for multivariate data*.
    """

    @classmethod
    def dist(cls, links: Any, second: Any = None, *, d: int | None = None, **kwargs: Any) -> Tensor:
        each = [Links.read(links, resolve_dimension(d, kwargs.get("shape")), "links")]
        if len(each[0][0]) < 2:
            raise ValueError("links must have 2 or more entries")
        each += [] if second is None else [Links.read(second, len(each[0][0]), "second")]
        attributes = {
            "factors": tuple(own for own, _ in each),
            "kernels": all(own.have_kernels(params) for own, params in each),
            "extended_signature": signature(n for own, _ in each for n in own.cores),
        }
        params = [x for _, own in each for x in own]
        return ComposedCopula.dist(
            params, variable=type("FactorRV", (FactorRV,), attributes), **kwargs
        )
