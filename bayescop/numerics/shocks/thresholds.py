"""The probability of k defaults among n obligors under a one-factor Gaussian or t copula."""

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad
from bayescop.numerics.archimedean.log_polynomials import log_sum
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.special.student import score_logit
from bayescop.numerics.structured.ops import log_integral

_STEP = 0.4
_STEPS = _STEP * np.arange(-14, 11)


def _log_normal(z: Tensor) -> Tensor:
    return -(pt.square(z) + np.log(2 * np.pi)) / 2


def log_probability(k: Tensor, n: Tensor, limit: Tensor, rho: Tensor, nu: Tensor = None) -> Tensor:
    """An obligor defaults if its score is below `limit`. All arguments have one shape."""
    shared, own = pt.sqrt(rho), pt.sqrt(1 - rho)

    def binomial(x: Tensor) -> Tensor:
        logit = score_logit(x / own)
        return -k * pt.softplus(-logit) - (n - k) * pt.softplus(logit)

    def log_mixed(x: Tensor) -> Tensor:
        """Return the density of limit * sqrt(chi-square / nu) + the factor's part."""
        # In the log of that root, the integrand's mode and curvature have closed forms.
        square, pull = nu + limit**2 / rho, x * limit / rho / 2
        root = pt.sqrt(pull**2 + square * nu)
        mode = pt.switch(pull > 0, (root + pull) / square, nu / (root + pt.abs(pull)))
        mode, sd = map(disconnected_grad, (mode, 1 / pt.sqrt(square * mode**2 + nu)))
        steps = pt.shape_padright(_STEPS, x.ndim)
        logs = pt.log(mode) + 2 * sd * pt.sinh(steps / 2)
        excess = pt.expm1(logs)
        terms = nu * (logs - excess - excess**2 / 2) + _log_normal(
            (x - limit - limit * excess) / shared
        )
        constant = (
            nu / 2 * (pt.log(nu / 2) - 1) - pt.gammaln(nu / 2) + pt.log(2 * sd * _STEP / shared)
        )
        return log_sum(terms + pt.log(pt.cosh(steps / 2)), 0) + constant

    ways = pt.gammaln(n + 1) - pt.gammaln(k + 1) - pt.gammaln(n - k + 1)
    if nu is None:
        reach = pt.minimum(8 + (4 + pt.abs(limit)) / (shared + 0.02), 40.0)
        return ways + log_integral(
            lambda z: binomial(limit + shared * z) + _log_normal(z), reach, 160, 8.0
        )
    return ways + log_integral(
        lambda x: binomial(x) + log_mixed(x), 4 + 1.5 * pt.abs(limit), 80, 8.0
    )
