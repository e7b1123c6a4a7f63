"""The number of defaults in a homogeneous portfolio over one period."""

from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete

from bayescop.compat import draw
from bayescop.distributions.generated import DOMAIN, read_frailty
from bayescop.distributions.on_data_scale import DataRV
from bayescop.errors import InputError
from bayescop.numerics.families import registry
from bayescop.numerics.shocks import affine, hazards, thresholds
from bayescop.numerics.shocks.contour import CountProbability
from bayescop.numerics.shocks.rates import SUBORDINATORS, tempered
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor, as_float, expm1_ratio, logit
from bayescop.numerics.special.student import score, score_logit

GENERATORS = [registry.generator_label(c) for c in range(0, 4 * len(registry.GENERATORS), 2)]
FRAILTIES = ("gaussian", "studentt", *GENERATORS, "affine", *SUBORDINATORS)


class DefaultCountsRV(DataRV):
    """Its parameters are a row of six for the frailty, which is NaN outside the domain, and n."""

    name = "default_counts"
    extended_signature = "[rng],[size],(p),()->[rng],()"
    _print_name = ("DefaultCounts", "\\operatorname{DefaultCounts}")

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        return ~pt.isnan(params[0][..., 0]) & (params[1] >= 0) & pt.eq(params[1] % 1, 0)

    @classmethod
    def log_mass(cls, k: Tensor, n: Tensor, row: Tensor) -> Tensor:
        """All have one axis of rows."""
        raise NotImplementedError

    @classmethod
    def rate(cls, rng: Any, size: Tensor, row: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator, and draws of the share that defaults in a large portfolio."""
        raise NotImplementedError

    @classmethod
    def log_p(cls, y: Tensor, *params: Tensor) -> Tensor:
        k, n, first = pt.broadcast_arrays(as_float(y), params[1], params[0][..., 0])
        inside = (k >= 0) & (k <= n) & pt.eq(k % 1, 0)
        rows = (params[0] + pt.zeros_like(first)[..., None]).reshape((-1, 6))
        found = cls.log_mass(
            pt.switch(inside, k, 0.0).ravel(), n.ravel(), pt.specify_shape(rows, (None, 6))
        )
        return pt.switch(inside, shaped_like(found, k), -np.inf)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, rate = cls.rate(rng, size, params[0])
        return draw(pt.random.binomial, params[1].astype("int64"), rate, size=size, rng=rng)


class _ThresholdRV(DefaultCountsRV):
    """A row has the score below which an obligor defaults, rho and nu."""

    student: bool

    @classmethod
    def log_mass(cls, k: Tensor, n: Tensor, row: Tensor) -> Tensor:
        return thresholds.log_probability(k, n, *(row[:, j] for j in range(2 + cls.student)))

    @classmethod
    def rate(cls, rng: Any, size: Tensor, row: Tensor) -> tuple[Any, Tensor]:
        limit, rho, nu = (row[..., j] for j in range(3))
        rng, factor = draw(pt.random.normal, size=size, rng=rng)
        if cls.student:
            rng, square = draw(pt.random.chisquare, nu, size=size, rng=rng)
            limit *= pt.sqrt(square / nu)
        return rng, pt.sigmoid(score_logit((limit + pt.sqrt(rho) * factor) / pt.sqrt(1 - rho)))


class _HazardRV(DefaultCountsRV):
    """A row is that of `hazards`. If it is `rotated`, that is the hazard of not defaulting."""

    code: int
    rotated: bool = False

    @classmethod
    def log_mass(cls, k: Tensor, n: Tensor, row: Tensor) -> Tensor:
        return CountProbability()(row, pt.stack([n - k if cls.rotated else k, n], -1), [cls.code])[
            0
        ]

    @classmethod
    def rate(cls, rng: Any, size: Tensor, row: Tensor) -> tuple[Any, Tensor]:
        rng, total = draw(hazards.HazardRV(), np.array([cls.code]), row, size=size, rng=rng)
        return rng, pt.exp(-total[..., 0]) if cls.rotated else -pt.expm1(-total[..., 0])


Read = tuple[type, dict[str, Any], Sequence[Tensor], Tensor]
"""The random variable with its attributes, the row, and whether that is valid."""


def _gaussian(name: str, rho: Tensor, p: Tensor) -> Read:
    attributes = {"student": False, "domain": "0 <= rho < 1"}
    return _ThresholdRV, attributes, [score(logit(p)), rho], (rho >= 0) & (rho < 1)


def _student(name: str, rho: Tensor, nu: Tensor, p: Tensor) -> Read:
    attributes, r = {"student": True, "domain": "0 < rho < 1, 0 < nu < inf"}, score(logit(p), nu)
    limit = r * pt.sqrt(pt.exp(r**2 / nu) * expm1_ratio(r**2 / nu))
    return (
        _ThresholdRV,
        attributes,
        [limit, rho, nu],
        (rho > 0) & (rho < 1) & (nu > 0) & (nu < np.inf),
    )


def _archimedean(name: str, p: Tensor, theta: Tensor = None, tau: Tensor = None) -> Read:
    code, upright = registry.encode_generator(name), name.removesuffix("180")
    frailty, rotated = read_frailty("DefaultCounts", upright, theta, tau), name == upright
    scale = pt.exp(frailty.log_inverse(logit(p) if rotated else -logit(p)))
    attributes = {"code": code // 4, "rotated": rotated, "domain": DOMAIN}
    return _HazardRV, attributes, [scale, frailty.theta], frailty.valid()


def _levy(name: str, p: Tensor, theta: Tensor, drift: Tensor = None) -> Read:
    index, decay, valid = tempered(name, theta, drift := as_float(0.0) if drift is None else drift)
    attributes = {
        "code": hazards.LEVY,
        "domain": "theta > 0, and below 1 if stable; 0 <= drift <= 1",
    }
    return _HazardRV, attributes, [-pt.log1p(-p), index, decay, drift], valid


def _affine(
    name: str,
    level: Tensor,
    reversion: Tensor,
    volatility: Tensor,
    jump_rate: Tensor = 0.0,
    jump_size: Tensor = 0.0,
    start: Tensor = None,
) -> Read:
    row = [level if start is None else start, level, reversion, volatility, jump_rate, jump_size]
    attributes = {"code": hazards.AFFINE, "domain": affine.DOMAIN}
    return _HazardRV, attributes, row, affine.valid(affine.stacked(*row))


_READERS: dict[str, Any] = {"gaussian": _gaussian, "studentt": _student, "affine": _affine}
_READERS |= dict.fromkeys(GENERATORS, _archimedean) | dict.fromkeys(SUBORDINATORS, _levy)
_PARAMETERS = {name for own in _READERS.values() for name in signature(own).parameters} - {"name"}


def check_frailty(frailty: Any) -> str:
    if not isinstance(frailty, str) or frailty not in FRAILTIES:
        raise InputError(f"the frailty must be one of {', '.join(FRAILTIES)}, not {frailty!r}")
    return frailty


class DefaultCounts(Discrete):
    r"""The number of defaults among n obligors that are independent given a common frailty.

    .. math:: P(K = k) = \binom{n}{k} E[F^k (1 - F)^{n - k}]

    F is the share that defaults in a large portfolio, and it is integrated out.

    Parameters
    ----------
    n : tensor_like of int
    p : tensor_like of float
        Each obligor's probability of default. An affine intensity implies its own.
    frailty : str
        Further keywords give its parameters.

        - ``"gaussian"`` takes `rho`, and ``"studentt"`` also `nu`.
        - An Archimedean family takes `theta` or `tau`. An obligor defaults in its copula's lower
          tail, so ``"clayton"``, ``"gumbel180"`` and ``"joe180"`` have tail dependence.
        - A subordinator of `LevyFrailty` takes `theta` and `drift`.
        - ``"affine"`` takes the intensity's parameters as `TripleStochastic` does, per period.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            p, rho = pm.Beta("p", 1, 20), pm.Beta("rho", 1, 4)
            bc.DefaultCounts("k", obligors, p, "gaussian", rho=rho, observed=defaults)

    References
    ----------
    Mai, Scherer and Zagst (2013), *CIID Frailty Models and Implied Copulas*.
    """

    @classmethod
    def rv_op(cls, *params: Tensor, variable: type[DataRV], **kwargs: Any) -> Tensor:
        return variable.rv_op(*params, **kwargs)

    @classmethod
    def dist(cls, n: Tensor, p: Tensor = None, frailty: str = "gaussian", **kwargs: Any) -> Tensor:
        read, kwargs = _READERS[check_frailty(frailty)], kwargs | {"p": p}
        given = {name: kwargs.pop(name) for name in _PARAMETERS & kwargs.keys()}
        given = {name: as_float(x) for name, x in given.items() if x is not None}
        try:
            signature(read).bind(frailty, **given)
        except TypeError as error:
            raise ValueError(f"the {frailty} frailty: {error}") from None
        kind, attributes, row, valid = read(frailty, **given)
        if p is not None:
            valid &= (given["p"] > 0) & (given["p"] < 1)
        attributes["domain"] += "; 0 < p < 1; n a whole number"
        row = pt.switch(valid[..., None], affine.stacked(*row, *[0.0] * (6 - len(row))), np.nan)
        variable = type("DefaultCountsRV", (kind,), attributes)
        return super().dist([row, as_float(n)], variable=variable, **kwargs)
