"""The prior on the taus of a tree's nodes."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescop as bc
from tests.evaluation import ONE_CHAIN, assert_gradient, assert_mean, draw, quickly, with_gradient

TREE = ((0, (1, 2)), (3, 4))


def by_rejection(alpha, beta):
    x = np.random.default_rng(0).beta(alpha, beta, (200_000, 4))
    nested = (x[:, 1] > x[:, 0]) & (x[:, 2] > x[:, 1]) & (x[:, 3] > x[:, 0])
    return x[nested], nested.mean()


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (2, 5)])
def test_draws_and_density_are_those_of_rejection(alpha, beta):
    kept, share = by_rejection(alpha, beta)
    draws = 3 * draw(bc.NestedTau.dist(TREE, alpha, beta, 1 / 3, size=5000))
    assert (draws[:, 1:] > draws[:, [0, 1, 0]]).all()
    for node in range(4):
        assert stats.ks_2samp(draws[:, node], kept[:, node]).pvalue > 1e-4
    logp = quickly(
        pm.logp(bc.NestedTau.dist(TREE, alpha, beta), np.array([kept[0], kept[0, ::-1]]))
    )
    expected = stats.beta.logpdf(kept[0], alpha, beta).sum() - np.log(share)
    assert list(logp) == [pytest.approx(expected, abs=0.03), -np.inf]


@pytest.mark.slow
def test_nuts_recovers_the_prior_through_the_transform():
    with pm.Model() as model:
        bc.NestedTau("tau", TREE, upper=0.5)
        draws = pm.sample(2000, tune=300, **ONE_CHAIN).posterior["tau"].to_numpy()[0]
    for node, expected in enumerate(by_rejection(1, 1)[0].mean(axis=0)):
        assert_mean(2 * draws[:, node], expected, slack=0.004)
    assert_gradient(with_gradient(model.logp(), model.value_vars), [np.array([0.3, -1, 2, 0.5])])


def test_a_chain_can_start_on_the_samplers_scale():
    with pm.Model() as model:
        bc.NestedTau("tau", ((0, 1), 2))
    start = {model.value_vars[0].name: np.array([0.3, 0.8])}
    point = pm.initial_point.make_initial_point_fn(model=model, overrides=start, jitter_rvs=set())
    np.testing.assert_allclose(*point(0).values(), [0.3, 0.8])
