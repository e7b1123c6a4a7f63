"""The probability of k defaults among n obligors under a one-factor Gaussian or t copula."""

import numpy as np
import pytensor.tensor as pt

from bayescop.special.logs import Tensor
from bayescop.special.student import score_logit
from bayescop.structured.ops import log_integral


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

        def integrand(z: Tensor) -> Tensor:
            log_scale = pt.minimum(z / pt.sqrt(2 * nu), 100.0)
            chance = nu * (log_scale - pt.expm1(2 * log_scale) / 2)
            return chance + _log_normal((x - limit * pt.exp(log_scale)) / shared)

        constant = nu / 2 * (pt.log(nu / 2) - 1) - pt.gammaln(nu / 2) - pt.log(nu * rho / 2) / 2
        return log_integral(integrand, 9 + pt.zeros_like(x), 48, 20.0) + constant

    ways = pt.gammaln(n + 1) - pt.gammaln(k + 1) - pt.gammaln(n - k + 1)
    if nu is None:
        reach = pt.minimum(8 + (4 + pt.abs(limit)) / (shared + 0.02), 40.0)
        return ways + log_integral(
            lambda z: binomial(limit + shared * z) + _log_normal(z), reach, 160, 8.0
        )
    return ways + log_integral(
        lambda x: binomial(x) + log_mixed(x), 4 + 1.5 * pt.abs(limit), 80, 8.0
    )
