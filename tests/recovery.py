"""Check that a fit has found the parameters from which its data were drawn."""

import numpy as np
from scipy.special import softmax

from bayescop.mcmc.draws import flat
from tests.evaluation import ONE_CHAIN, assert_weighted

UNTIL_CONVERGED = {"tune": 300, **ONE_CHAIN}
WIDEST = 0.6
"""The largest ratio of a posterior's sd to its prior's. Draws that ignore the data have 1."""


def draws_of(group, name):
    """Return by draw and entry a variable, or a parameter by its label in `Fit.coefficients`."""
    if name in group:
        draws = group[name]
    elif name.startswith("tau ~ "):
        draws = group["dependence"].sel(term=name.removeprefix("tau ~ "))
    else:
        draws = group["margin"].sel(parameter=name)
    return flat(draws).reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)


def sd_ratios(posterior, prior):
    """Return them by entry, on the scale on which the prior is uniform.

    On its own scale, a prior with heavy tails has so large an sd that any draws would look narrow.
    """
    levels = [
        np.mean(own[:, None] > x, axis=1) for own, x in zip(posterior.T, prior.T, strict=True)
    ]
    return np.std(levels, axis=1) * 12**0.5


def assert_recovered(fit, truths, sds=3.5):
    """The fit has converged, each truth is within so many `sds`, and each prior is narrowed.

    No diagnostic can judge an approximation, so its draws need not have converged.
    """
    assert fit.convergence.converged or not fit.convergence.is_mcmc, fit.convergence
    prior = fit._prior(400, np.random.default_rng(0))
    for name, truth in truths.items():
        draws = draws_of(fit._posterior, name)
        means, spreads = draws.mean(axis=0), draws.std(axis=0)
        ratios = sd_ratios(draws, draws_of(prior, name))
        found = f"{name}: mean {means.round(3)}, sd {spreads.round(3)}, ratio {ratios.round(2)}"
        print(found)
        assert np.all(abs(means - truth) < sds * spreads), found
        assert np.all(ratios < WIDEST), found


def assert_matches_the_weighted_prior(fit, names, count):
    """Compare the means of the logs of `names` with importance sampling from the prior.

    This is the check of a positive parameter about which the data say too little to narrow it.
    """
    prior = fit._prior(count, np.random.default_rng(0))
    by_row = fit._specification.log_likelihood(prior, fit._margins)
    weights = softmax(by_row.reshape(count, -1).sum(axis=1))
    assert 1 / np.sum(weights**2) > 100
    for name in names:
        assert_weighted(np.log(flat(fit._posterior[name])), np.log(flat(prior[name])), weights)
