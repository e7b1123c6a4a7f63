"""Bernstein copulas, trees, networks and structured correlations, against closed forms."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayescop as bc
from tests.evaluation import (
    assert_draws_follow_density,
    assert_follows_cdf,
    assert_gradient,
    draw,
    quickly,
    with_gradient,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]
RNG = np.random.default_rng(0)
LOGS = {d: 2 * RNG.normal(size=(4,) * d) for d in (2, 3)}


def bernstein(d, **size):
    return bc.Bernstein.dist(bc.balanced_weights(LOGS[d]), **size)


@pytest.mark.parametrize("d", [2, 3])
def test_a_bernstein_copula_is_a_mixture_of_betas_with_uniform_margins(d):
    weights, u = quickly(bc.balanced_weights(LOGS[d])), RNG.random((6, d))
    cells = np.indices(weights.shape).reshape(d, -1).T
    exact = stats.beta.pdf(u[:, None], cells + 1, 4 - cells).prod(axis=-1) @ weights.ravel()
    np.testing.assert_allclose(quickly(pm.logp(bernstein(d), u)), np.log(exact))
    sample = draw(bernstein(d, size=20_000))
    assert_follows_cdf(sample, lambda points: quickly(bc.cdf(bernstein(d), points)))
    np.testing.assert_allclose(quickly(bc.cdf(bernstein(d), np.where(np.eye(d), 0.3, 1))), 0.3)
    for ours, theirs in (bc.kendall_tau, stats.kendalltau), (bc.spearman_rho, stats.spearmanr):
        found = np.ravel(quickly(ours(bernstein(d))))[0]
        assert found == pytest.approx(theirs(*sample[:, :2].T).statistic, abs=0.025)
    logs = pt.tensor(dtype="float64", shape=(4,) * d)
    function = with_gradient(pm.logp(bc.Bernstein.dist(bc.balanced_weights(logs)), u), [logs])
    assert_gradient(function, [LOGS[d]], 1e-5)


def test_a_bernstein_copula_is_an_edge_of_a_vine():
    def make(**size):
        pairs = [bernstein(2), bc.Clayton.dist(1.0), bernstein(2)]
        return bc.Vine.dist(bc.VineStructure.dvine([0, 1, 2]), pairs=pairs, **size)

    assert_draws_follow_density(make, 5000, 12)
    with pytest.raises(pm.logprob.utils.ParameterValueError, match="sum 1 / m"):
        draw(bc.Bernstein.dist([[0.5, 0.2], [0.2, 0.1]]))


@pytest.mark.parametrize(
    ("make", "printed"),
    [
        (lambda: bc.Gaussian.dist(0.55), [6.444, 4.523, 3.469, 2.596, 1.604]),
        (lambda: bc.Gaussian.dist(0.75), [6.623, 4.732, 3.685, 2.809, 1.795]),
        (lambda: bc.StudentT.dist(0.55, 6), [6.423, 4.490, 3.433, 2.563, 1.583]),
        (
            lambda: bc.Bernstein.dist(bc.bernstein_weights(bc.Gaussian.dist(0.55), 50)),
            [6.425, 4.503, 3.448, 2.575, 1.583],
        ),
        (
            lambda: bc.Bernstein.dist(bc.bernstein_weights(bc.Gaussian.dist(0.75), 50)),
            [6.599, 4.706, 3.659, 2.783, 1.769],
        ),
    ],
)
def test_the_basket_calls_of_table_13_2(make, printed):
    prices = [stats.lognorm(s / 2, scale=100 * np.exp(-(s**2) / 8)) for s in (0.208, 0.188)]
    calls = {k: lambda s, k=k: np.maximum(s.mean(axis=1) - k, 0) for k in (95, 98, 100, 102, 105)}
    table = bc.option_prices(make(), calls, prices, discount=0.9975, random_seed=0)
    assert (abs(table["estimate"] - printed) < 0.001 + 3 * table["mcse"]).all()
    assert table["mcse"].max() < 0.001


def test_a_fit_gives_an_option_price_an_interval():
    fit = bc.load(Path(__file__).parents[1] / "saved_fits" / "elliptical_v1.nc")
    margins, posterior = [stats.norm()] * fit.data.shape[1], fit.idata.posterior
    row = bc.option_prices(fit, lambda s: s[:, 0] * s[:, 1], margins, random_seed=0).iloc[0]
    exact = np.quantile(posterior["rho"][..., 0], [0.05, 0.95])
    np.testing.assert_allclose(row[["lower", "upper"]], exact, atol=0.005)


PAIRS = list(combinations(range(4), 2))
WEIGHTS, TAUS = np.array([3, 0.2, 1, 1, 0.01, 2]), np.array([0.5, -0.3, 0.2, 0.6, 0.4, 0.1])


def averaged(weights=WEIGHTS, taus=TAUS, **size):
    return bc.TreeAverage.dist(weights, bc.Clayton.dist(tau=taus), d=4, **size)


def test_the_average_is_the_sum_over_all_16_trees():
    u = np.vstack([RNG.random((5, 4)), [1e-200, 2e-200, 0.5, 1 - 1e-12]])
    trees = [
        list(t) for t in combinations(range(6), 3) if len({v for e in t for v in PAIRS[e]}) == 4
    ]
    each = [
        pm.logp(bc.Tree.dist([PAIRS[e] for e in t], bc.Clayton.dist(tau=TAUS[t])), u) for t in trees
    ]
    chances = np.array([WEIGHTS[t].prod() for t in trees])
    exact = logsumexp(quickly(each), axis=0, b=chances[:, None] / chances.sum())
    assert len(trees) == 16
    np.testing.assert_allclose(quickly(pm.logp(averaged(), u)), exact)
    inputs = [pt.dvector(), pt.dvector()]
    assert_gradient(with_gradient(pm.logp(averaged(*inputs), u[:5]), inputs), [WEIGHTS, TAUS])


def mixture(**size):
    paths = [(0, 1), (1, 2)], [(0, 2), (2, 1)]
    trees = [
        bc.Tree.dist(path, [bc.Gumbel.dist(tau=0.5), bc.Frank.dist(tau=-0.4)]) for path in paths
    ]
    return bc.Mixture.dist([0.3, 0.7], trees, **size)


def network(**size):
    """The parents 0 and 1 have the copula that their child's gives them."""
    copulas = {2: bc.Clayton.dist(1.0, d=3), 1: bc.Clayton.dist(1.0), 3: bc.Frank.dist(-3.0)}
    return bc.Network.dist({2: [0, 1], 1: [0], 3: [2]}, copulas, **size)


@pytest.mark.parametrize("make", [averaged, mixture, network])
def test_draws_follow_the_density(make):
    assert_draws_follow_density(make, 10_000)


def test_a_network_is_a_product_of_conditionals():
    u = RNG.random((5, 4))
    exact = pm.logp(bc.Clayton.dist(1.0, d=3), u[:, :3]) + pm.logp(bc.Frank.dist(-3.0), u[:, 2:])
    np.testing.assert_allclose(*quickly([pm.logp(network(), u), exact]))
    np.testing.assert_allclose(
        quickly(bc.inverse_rosenblatt(network(), bc.rosenblatt(network(), u))), u
    )
    with pytest.raises(ValueError, match="no cycle"):
        bc.Network.dist({0: [1], 1: [0]}, dict.fromkeys([0, 1], bc.Frank.dist(1.0)))


def test_sparse_entries_become_partial_correlations():
    entries = np.array([0.3, 0, -5, 2, 0, 0.1])
    precision = np.linalg.inv(corr := quickly(bc.sparse_corr(entries, 4)))
    partials = -(precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)))[np.triu_indices(4, 1)]
    np.testing.assert_allclose(partials, entries * partials[0] / 0.3, atol=1e-9)
    assert np.linalg.eigvalsh(corr).min() > 0
    x = pt.dvector()
    assert_gradient(with_gradient(bc.sparse_corr(x, 4), [x]), [entries / 5])


@pytest.mark.parametrize("size", [1e3, np.inf])
def test_entries_that_make_it_singular_raise_no_error(size):
    """A sampler may try them while it tunes."""
    corr = quickly(bc.sparse_corr(np.array([size, 0, 0]), 3))
    assert not abs(corr[0, 1]) < 1 - 1e-9


@pytest.mark.parametrize(
    ("name", "kernel"),
    [("matern32", pm.gp.cov.Matern32), ("squared_exponential", pm.gp.cov.ExpQuad)],
)
def test_kernels_are_those_of_pymc(name, kernel):
    sites = RNG.random((5, 2))
    expected = 0.9 * kernel(2, 0.4)(sites) + 0.1 * np.eye(5)
    np.testing.assert_allclose(
        *quickly([bc.kernel_corr(sites, 0.4, 0.1, name), expected]), atol=1e-6
    )
