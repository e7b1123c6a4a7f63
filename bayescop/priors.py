"""Priors as plain data, so that a saved fit can rebuild its model without pickles."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import rvs_in_graph

from bayescop.errors import InputError
from bayescop.numerics.special.logs import Tensor, as_float


@dataclass(frozen=True)
class Prior:
    """A PyMC distribution by name, with the parameters of its random variable.

    `bounds` truncates one whose support is wider than the parameter's domain.
    """

    distribution: str
    parameters: tuple[float, ...]
    bounds: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.distribution not in pm.distributions.continuous.__all__:
            raise InputError(f"unknown prior distribution {self.distribution!r}")

    @classmethod
    def from_dist(
        cls, name: str, dist: Tensor, domain: tuple[float | None, float | None]
    ) -> "Prior":
        """Record the scalar ``.dist()`` that a user gave for the parameter `name`."""
        op = getattr(getattr(dist, "owner", None), "op", None)
        known = {
            getattr(getattr(pm, title), "rv_type", None): title
            for title in pm.distributions.continuous.__all__
            if "Flat" not in title and title != "Interpolated"
        }
        if type(op) not in known or dist.ndim or rvs_in_graph(dist.owner.inputs):
            raise InputError(
                f"priors[{name!r}] must be a proper, continuous, scalar PyMC .dist() with fixed "
                "parameters, such as pm.Uniform.dist(0, 1); it is truncated to the domain for you"
            )
        assert op is not None
        parameters = tuple(float(_value(x)) for x in op.dist_params(dist.owner))
        outside = [
            bound + side * 1e-9
            for bound, side in zip(domain, (-1, 1), strict=True)
            if bound is not None
        ]
        spills = np.isfinite(_value(pm.logp(dist, np.array(outside)))).any()
        return cls(known[type(op)], parameters, _overlap(dist, domain) if spills else None)

    def __str__(self) -> str:
        values = [f"{x:g}" for x in self.parameters]
        if self.distribution in ("Gamma", "Exponential"):
            values[-1] = f"scale={values[-1]}"
        if self.distribution == "HalfNormal":
            values = values[1:]
        text = f"{self.distribution}({', '.join(values)})"
        if self.bounds:
            lower, upper = self.bounds
            text += f" above {lower:g}" + ("" if upper is None else f" and below {upper:g}")
        return text

    def dist(self, size: Any = None) -> Tensor:
        # The generic constructor takes the random variable's parameters, not the user's.
        construct = vars(pm.Distribution)["dist"].__get__(None, getattr(pm, self.distribution))
        parameters = [as_float(x) for x in self.parameters]
        base = construct(parameters, size=None if self.bounds else size)
        return pm.Truncated.dist(base, *self.bounds, size=size) if self.bounds else base

    def register(self, name: str, *dims: str) -> Tensor:
        """Add independent copies along `dims` to the current model."""
        model = pm.modelcontext(None)
        options = {"default_transform": _SoftFloor()} if self == DEFAULTS["nu"] else {}
        size = tuple(model.dim_lengths[dim] for dim in dims)
        return model.register_rv(self.dist(size or None), name, dims=dims or None, **options)

    def tabulated(self, places: np.ndarray) -> np.ndarray:
        """Return the values and the log-densities at these places on the sampler's scale."""
        return _tabulated(self, places.tobytes())

    def admit(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return starting `values`, which suit the default prior, moved into this support."""
        if self in DEFAULTS.values():
            return values
        inside = np.isfinite(_value(pm.logp(self.dist(), values)))
        if inside.all():
            return values
        return np.where(inside, values, pm.draw(self.dist(values.shape), random_seed=rng))


def _overlap(dist: Tensor, domain: tuple[Any, Any]) -> tuple[float | None, float | None]:
    """Return the part of the domain that the distribution's support covers."""
    transform, ends = _default_transform(dist.owner.op, dist), np.array([-np.inf, np.inf])
    if transform is not None:
        with np.errstate(all="ignore"):
            ends = _value(transform.backward(as_float([-1e3, 1e3]), *dist.owner.inputs))
    lower, upper = np.fmax(ends[0], np.float64(domain[0])), np.fmin(ends[1], np.float64(domain[1]))
    if not lower < upper:
        raise InputError(f"a prior from {ends[0]:g} to {ends[1]:g} lies outside its domain")
    return float(lower) if lower > -np.inf else None, float(upper) if upper < np.inf else None


def support_of(dist: Tensor) -> tuple[float | None, float | None]:
    return _overlap(dist, (None, None))


@cache
def _tabulated(prior: Prior, grid: bytes) -> np.ndarray:
    places = np.frombuffer(grid)
    with pm.Model(coords={"place": range(places.size)}, model=None) as model:
        variable = prior.register("x", "place")
    graphs = [*model.replace_rvs_by_values([variable]), *model.logp(sum=False)]
    with np.errstate(all="ignore"):
        table = np.array(pytensor.function(model.value_vars, graphs, mode="FAST_COMPILE")(places))
    return np.nan_to_num(table, nan=-1e9, posinf=-1e9, neginf=-1e9)


def _value(x: Tensor) -> np.ndarray:
    return x.eval(mode="FAST_COMPILE")


_NU_FLOOR, _NU_SCALE = 2.0, 10.0


class _SoftFloor(Transform):
    """Map the line to nu > 2, linearly far out. A log transform makes a wall of the gamma tail."""

    name = "softplus"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        excess = (value - _NU_FLOOR) / _NU_SCALE
        return excess + pt.log1mexp(-excess)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _NU_FLOOR + _NU_SCALE * pt.softplus(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return np.log(_NU_SCALE) - pt.softplus(-value)


DEFAULTS = {
    "tau": Prior("Uniform", (-1.0, 1.0)),
    "nu": Prior("Gamma", (2.0, _NU_SCALE), (_NU_FLOOR, None)),
    **dict.fromkeys(("form", "asymmetry"), Prior("Uniform", (0.0, 1.0))),
    "spread": Prior("HalfNormal", (0.0, 0.5)),
}
DOMAINS: dict[str, tuple[float | None, float | None]] = {
    "tau": (-1.0, 1.0),
    **dict.fromkeys(("form", "asymmetry"), (0.0, 1.0)),
    **dict.fromkeys(("nu", "innovation_nu", "spread", "sigma"), (0.0, None)),
    **dict.fromkeys(("lam", "mu", "phi"), (None, None)),
}


def check_keys(priors: Mapping[str, Any] | None, allowed: list[str]) -> dict[str, Any]:
    """Return the user's priors, all of which the model must have a use for."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors must be a dict with any of the keys {', '.join(allowed)}")
    for key in priors or {}:
        if key not in allowed:
            raise InputError(
                f"this model has no prior {key!r}; it has {', '.join(allowed) or 'none'}"
            )
    return dict(priors or {})


def parameter_prior(name: str, priors: Mapping[str, Any]) -> Prior:
    """Return the user's prior for a parameter, or else the default."""
    return Prior.from_dist(name, priors[name], DOMAINS[name]) if name in priors else DEFAULTS[name]


def lkj_shape(priors: Mapping[str, Any]) -> float:
    eta = priors.get("eta", 1.0)
    if not (isinstance(eta, int | float | np.number) and 0 < eta < np.inf):
        raise InputError(f'priors["eta"] must be a number above 0, not {eta!r}')
    return float(eta)


def own_priors(priors: Any) -> dict[str, Any]:
    """Return a copy, from which each part of a model takes its own."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must be a dict")
    return dict(priors or {})
