"""The sampler of change points against sums over all segmentations."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import betaln, expit, logit

import bayescop as bc
from bayescop.mcmc.draws import flat
from bayescop.models.hac import tree_target
from bayescop.numerics.archimedean.tree import meeting_nodes, to_parents
from tests.evaluation import ONE_CHAIN, assert_mean, draw, quickly

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def exact(log_densities, features, expected):
    """From prior draws' log-densities by row, return the chances of each number of changes and of
    a change at each row, and the mean features of the first segment."""
    n = log_densities.shape[1]
    sums = np.c_[np.zeros(len(log_densities)), log_densities.cumsum(axis=1)]
    evidence = np.zeros((n + 1, n + 1))
    for a in range(n):
        evidence[a, a + 1 :] = np.exp(sums[:, a + 1 :] - sums[:, [a]]).mean(axis=0)
    powers = [np.linalg.matrix_power(evidence, k) for k in range(n + 1)]
    prior = np.exp(betaln(1 + np.arange(n), (n - 1) / expected + n - 1 - np.arange(n)))
    counts = prior * [power[0, n] for power in powers[1:]]
    at = sum(
        prior[k] * powers[j][0] * powers[k + 1 - j][:, n] for k in range(n) for j in range(1, k + 1)
    )
    rest = sum(prior[k] * powers[k][:, n] for k in range(n))
    first = np.exp(sums[:, 1:]) @ rest[1:]
    return counts / counts.sum(), at / counts.sum(), first @ features / first.sum()


def compare(fit, found, features):
    (counts, at, first), posterior = found, fit.idata.posterior
    for k in range(4):
        assert_mean(flat(posterior["changes"]) == k, counts[k], 0.005)
    assert_mean(flat(posterior["changes"]), counts @ np.arange(len(counts)), 0.01)
    for row in np.argsort(-at)[:3]:
        assert_mean((flat(posterior["start"]) == row).any(axis=1), at[row], 0.005)
    for own, mean in zip(features(flat(posterior["tau"])[:, 0]).T, first, strict=True):
        assert_mean(own, mean, 0.005)


@pytest.mark.slow
def test_a_pair_copula():
    u, taus = draw(bc.Gaussian.dist(tau=np.repeat([0.6, -0.3], 10))), np.linspace(-1, 1, 801)[1::2]
    options = {"dynamics": "change_points", "priors": {"changes": 2}, "draws": 2500}
    fit = bc.fit(u, "gaussian", "uniform", **options, **ONE_CHAIN)
    densities = quickly(pm.logp(bc.Gaussian.dist(tau=taus[:, None]), u))
    compare(fit, exact(densities, taus[:, None], 2), lambda tau: tau)


@pytest.mark.slow
def test_the_tree_of_a_nested_copula():
    trees, rng = [((0, 1), 2), ((1, 2), 0), ((0, 2), 1)], np.random.default_rng(0)
    u = np.vstack([draw(bc.HAC.dist(t, "clayton", tau=[0.1, 0.6], size=7), 1) for t in trees[:2]])
    options = {"families": "clayton", "dynamics": "change_points", "draws": 3000}
    fit, densities, taus = bc.fit(u, "hac", "uniform", **options, **ONE_CHAIN), [], []
    for tree in [(0, 1, 2)] * 3 + trees:
        parents = to_parents(tree)[0]
        for tau in np.sort(expit(rng.logistic(size=(10_000, len(parents) - 3))), axis=1):
            densities.append(tree_target.log_density(logit(u), 0, parents, tau))
            taus.append(tau[meeting_nodes(parents, 3)])

    def features(tau):
        return np.c_[tau, tau[:, 0] > tau[:, 1], np.ptp(tau, axis=1) == 0]

    compare(fit, exact(np.array(densities), features(np.array(taus)), 1), features)
    first = fit.change_points().iloc[0]
    flat_share = np.mean(np.ptp(flat(fit.idata.posterior["tau"])[:, 0], axis=1) == 0)
    assert (first["tree"], first["tree_probability"]) == ((0, 1, 2), pytest.approx(flat_share))
