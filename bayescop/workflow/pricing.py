"""The prices of options on several assets, under a copula or a fit's posterior."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from scipy.special import expit, logit, ndtri, softmax
from scipy.stats import qmc

from bayescop.distributions.base import unpack_dense
from bayescop.errors import InputError, check_probability
from bayescop.mcmc.draws import some_draws, spaced_draws
from bayescop.numerics.special.logs import as_float
from bayescop.numerics.special.normal import logits_of_scores, scores_of_logits
from bayescop.results import offers
from bayescop.results.fitted import Fitted

_SCRAMBLES, _DRAWS, _FEWEST_EFFECTIVE = 8, 200, 200


def _weighing(copula: Any, rng: np.random.Generator) -> tuple[np.ndarray, Callable, int]:
    """Return the scores' rough correlation, the log-density by draw, and a scramble's size."""
    if not isinstance(copula, Fitted):
        op, params = unpack_dense(copula)
        if copula.ndim != 1:
            raise InputError("copula must have one set of parameters")
        u = pm.draw(change_dist_size(copula, (4096,)), random_seed=rng)
        corr = np.corrcoef(scores_of_logits(logit(u)).T)
        return corr, lambda x: op.log_density(as_float(x), *params).eval()[None], 2**14
    offers.COPULA.check("option_prices", copula._specification, len(copula._columns))
    model = copula._specification.copula_part
    if (margins := copula._margins).groups is not None or "dependence" in copula._posterior:
        raise InputError(
            "option_prices needs one copula for all rows, without groups or covariates"
        )
    posterior = some_draws(copula._posterior, spaced_draws(copula._posterior, _DRAWS))
    model, (posterior,) = model.ahead(posterior, 1, rng)
    points = 2 ** min(9 + margins.values.shape[1], 12)
    return (
        model.rough_correlation(posterior, rng),
        lambda x: model.log_density(posterior, x),
        points,
    )


def option_prices(
    copula: Any,
    payoffs: Callable | Mapping[Hashable, Callable],
    margins: Sequence[Any],
    *,
    discount: float = 1.0,
    prob: float = 0.9,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Return the discounted expected payoffs of options on a few assets.

    All posterior draws weigh the same quasi-random scenarios by their density, so the interval
    holds the uncertainty about the copula and almost no noise. A fitted copula is the historical
    one; taking it as risk-neutral is an assumption.

    Parameters
    ----------
    copula : Fit or a copula's ``.dist()``
    payoffs : callable, or a dict of them
        Each takes the assets' prices, with a scenario in each row, and returns a payoff for each.
    margins : sequence of frozen SciPy distributions
        Each asset's risk-neutral price at expiry, in the order of the columns.
    discount : float
    prob : float
        Of the equal-tailed credible interval.
    random_seed : int or Generator, optional

    Returns
    -------
    DataFrame
        By option: the `estimate`, `lower` and `upper`, and the scenarios' error, `mcse`.

    Examples
    --------
    >>> def best_of_two(prices):
    ...     return np.maximum(prices.max(axis=1) - 100, 0)
    >>> bc.option_prices(bc.Gumbel.dist(2.0), best_of_two, [scipy.stats.lognorm(0.2, scale=98)] * 2)

    References
    ----------
    Tavin (2013), *Application of Bernstein Copulas to the Pricing of Multi-Asset Derivatives*.
    """
    check_probability("prob", prob)
    corr, log_density, points = _weighing(copula, rng := np.random.default_rng(random_seed))
    if len(margins) != (d := len(corr)) or not all(hasattr(own, "ppf") for own in margins):
        raise InputError(f"margins must be {d} frozen SciPy distributions, one for each variable")
    noise = ndtri(
        [qmc.Sobol(d, seed=rng).random(points) + 2.0**-32 for _ in range(_SCRAMBLES)]
    ).reshape(-1, d)
    z = noise @ np.linalg.cholesky((1 + 0.5 / d) * corr + 0.4 / d * np.eye(d)).T
    logits = logits_of_scores(z)
    weights = softmax(log_density(logits) + np.sum(noise**2 - z**2, axis=1) / 2, axis=1)
    if not np.median(1 / np.sum(weights**2, axis=1)) > _FEWEST_EFFECTIVE:
        raise InputError(
            "too few scenarios carry weight under this copula; average over its draws instead"
        )
    u = np.clip(expit(logits), 2.0**-53, 1 - 2.0**-53)
    prices, rows = np.transpose([own.ppf(x) for own, x in zip(margins, u.T, strict=True)]), {}
    for name, payoff in (payoffs if isinstance(payoffs, Mapping) else {"price": payoffs}).items():
        values = discount * np.asarray(payoff(prices.copy()), dtype=float)
        if values.shape != (len(prices),) or not np.isfinite(values).all():
            raise InputError(f"the payoff {name!r} must return a finite number for each row")
        each, parts = weights @ values, weights.mean(axis=0).reshape(_SCRAMBLES, -1)
        error = np.average(values.reshape(parts.shape), 1, parts).std(ddof=1) / _SCRAMBLES**0.5
        rows[name] = each.mean(), *np.quantile(each, [(1 - prob) / 2, (1 + prob) / 2]), error
    return pd.DataFrame(
        list(rows.values()),
        pd.Index(list(rows), name="option"),
        ["estimate", "lower", "upper", "mcse"],
    )
