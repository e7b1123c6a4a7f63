"""The default priors of a process. They take their scales from the series.

Each is sampled on a scale on which the posterior is nearly round, whether or not the data identify
the parameter.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform
from scipy.special import logsumexp

from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS, Prior

_SHAPES = "nu", "form", "asymmetry"
DESCRIPTIONS = {
    "tau": "uniform on the family's range",
    **{name: DEFAULTS[name] for name in _SHAPES},
    "innovation_nu": DEFAULTS["nu"],
    "sigma": "log(sigma cos(pi tau / 2)) is Normal(log(the sd of the changes), 1)",
    "phi": "Normal(0.5, 1)",
    "mu": "with r the series' root mean square, asinh(mu r) is Normal(0, 2.5) if the series comes "
    "near 0; else log(1 - mu r / 3) is Normal(0, 1), where r has the series' sign",
    "lam": "above 0; the log of the root mean square of lam exp(-mu y) y over the sd of the "
    "changes is Normal(-3, 2.5)",
}


def sigmoid_phi(log_lam: Tensor, mu: Tensor) -> Callable[[Tensor], Tensor]:
    """Return the logistic phi from log(lam), which stays in range for a series far from 0."""
    return lambda y: pt.sigmoid(mu * y - log_lam)


class _NearZero(Transform):
    """Map the line to an interval around 0, and stretch the middle.

    In a long series, a tau near 0 moves the marginals a lot, and a larger one much less.
    """

    name = "stretched"
    ndim_supp = 0

    def __init__(self, width: float) -> None:
        self.width = width

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arcsinh(value / pt.sqrt(1 - value**2) / self.width)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        odds = self.width * pt.sinh(value)
        return odds / pt.sqrt(1 + odds**2)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.width * pt.cosh(value)) - 1.5 * pt.log1p(
            (self.width * pt.sinh(value)) ** 2
        )


def add_priors(
    names: Sequence[str],
    priors: Mapping[str, Prior],
    tau_range: tuple[float, float],
    dependent: Tensor,
    y: np.ndarray,
) -> dict[str, Tensor]:
    """Add the parameters to the current model, and return them. A default lam is ``log_lam``.

    Where the family is not `dependent`, tau has no part in sigma.
    """
    values = {name: prior.register(name) for name, prior in priors.items()}
    missing, change = set(names) - set(priors), np.diff(y).std()
    if "tau" in missing:
        whole = tau_range == (-1, 1)
        options = {"default_transform": _NearZero(1 / np.sqrt(len(y)))} if whole else {}
        values["tau"] = pm.Uniform("tau", *tau_range, **options)
    for name in sorted(missing & {"innovation_nu", *_SHAPES}):
        values[name] = DEFAULTS[name.removeprefix("innovation_")].register(name)
    if "sigma" in missing:
        conditional = change * pt.exp(pm.Normal("log_scale"))
        values["sigma"] = pm.Deterministic(
            "sigma", conditional / pt.cos(dependent * values.get("tau", 0.0) * (np.pi / 2))
        )
    if "phi" in missing:
        values["phi"] = pm.Normal("phi", 0.5, 1.0)
    if "mu" in missing:
        values["mu"] = pm.Deterministic("mu", _mu(y))
    if "lam" in missing:
        levels = y[y != 0]
        squares = pt.logsumexp(2 * (np.log(abs(levels) / change) - values["mu"] * levels))
        log_lam = pm.Normal("log_pull", -3.0, 2.5) - (squares - np.log(len(y))) / 2
        values["log_lam"] = pm.Deterministic("log_lam", log_lam)
    return values


def sampled(missing: Collection[str], posterior: xr.Dataset, y: np.ndarray) -> dict[str, Any]:
    """Invert `add_priors`: return the variables behind the parameters that have a default prior."""
    found, change, size = {}, np.diff(y).std(), np.sqrt(np.mean(y**2))
    if "sigma" in missing:
        conditional = posterior["sigma"] * np.cos(posterior.get("tau", 0.0) * (np.pi / 2))
        found["log_scale"] = np.log(conditional / change)
    if "mu" in missing and _comes_near_zero(y):
        found["steepness"] = np.arcsinh(posterior["mu"] * size)
    elif "mu" in missing:
        found["steepness"] = np.log1p(-posterior["mu"] * np.copysign(size, y.mean()) / 3)
    if "lam" in missing:
        levels, mu = y[y != 0], posterior["mu"].to_numpy()[..., None]
        squares = logsumexp(2 * (np.log(abs(levels) / change) - mu * levels), axis=-1)
        found["log_pull"] = posterior["log_lam"] + (squares - np.log(len(y))) / 2
    return found


def _comes_near_zero(y: np.ndarray) -> bool:
    return np.abs(y).min() < 3 * np.diff(y).std()


def _mu(y: np.ndarray) -> Tensor:
    size = np.sqrt(np.mean(y**2))
    if _comes_near_zero(y):
        return pt.sinh(pm.Normal("steepness", 0.0, 2.5)) / size
    # A phi that fell steeply towards 0 would make the process collapse, in a tail that runs away.
    return -3 * pt.expm1(pm.Normal("steepness")) / np.copysign(size, y.mean())


def guesses(model: pm.Model) -> list[np.ndarray]:
    """Return points near the narrow modes that the default priors allow, on the sampler's scale.

    In those, a large tau pushes the series away, and phi pulls it back as hard. Its rank then
    follows its level, and so does the innovations' variance.
    """
    names, points = [x.name for x in model.continuous_value_vars], []
    if not {"tau_stretched__", "log_pull"} <= set(names):
        return []
    width = model.rvs_to_transforms[model["tau"]].width
    for tau, steepness in ((0.75, 2.0), (0.95, 0.0), (0.99, 1.0), (0.996, 1.0)):
        given = {
            "tau_stretched__": np.arcsinh(tau / np.sqrt(1 - tau**2) / width),
            "log_pull": np.log(0.6 / np.cos(np.pi / 2 * tau)),
            "steepness": steepness,
        }
        points.append(np.array([given.get(name, 0.0) for name in names]))
    return points
