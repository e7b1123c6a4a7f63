"""Factor copulas against Gaussian closed forms, a fine grid and published fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import integrate, stats
from scipy.special import expit, log_expit, logit, logsumexp

import bayescop as bc
from bayescop.distributions.functions import as_bivariate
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


def gaussian(loadings):
    corr = loadings @ loadings.T
    return bc.Gaussian.dist(corr=corr + np.diag(1 - corr.diagonal()))


def points(dist, d):
    """Typical rows, rows from anywhere, and rows in the far tails."""
    rng = np.random.default_rng(0)
    return np.vstack([draw(dist), rng.random((10, d)), expit(rng.uniform(-25, 25, (10, d)))])


@pytest.mark.parametrize(
    ("d", "low", "high"), [(2, -0.3, 0.3), (5, 0.99, 0.9999), (100, -0.5, 0.95)]
)
def test_gaussian_links_give_a_gaussian_copula(d, low, high):
    rho = RNG.uniform(low, high, d)
    u = points(bc.Factor.dist(bc.Gaussian.dist(rho), size=30), d)
    found = quickly(
        [pm.logp(x, u) for x in (bc.Factor.dist(bc.Gaussian.dist(rho)), gaussian(rho[:, None]))]
    )
    np.testing.assert_allclose(*found, atol=1e-6, rtol=1e-8)


def test_two_gaussian_factors_do_too():
    first, second = np.array([0.9, 0.5, -0.3, 0.99]), np.array([0.2, 0.95, 0.6, -0.4])
    links = [bc.Gaussian.dist(rho) for rho in (first, second)]
    u, exact = (
        points(bc.Factor.dist(*links, size=10), 4),
        gaussian(np.c_[first, second * (1 - first**2) ** 0.5]),
    )
    np.testing.assert_allclose(
        *quickly([pm.logp(x, u) for x in (bc.Factor.dist(*links), exact)]), atol=1e-6
    )


def mixed_links(tau):
    return [
        bc.Gumbel.dist(tau=tau[0]),
        bc.StudentT.dist(tau=tau[1], nu=3),
        bc.Clayton.dist(tau=tau[2], rotation=90),
        bc.Gumbel.dist(tau=tau[3], rotation=180),
    ]


def on_a_grid(links, u, step):
    z = np.arange(-60, 60, step)[:, None]
    each = [
        as_bivariate(link).log_density(pt.as_tensor(x), pt.as_tensor(z))
        for link, x in zip(links, logit(u).T, strict=True)
    ]
    return logsumexp(sum(quickly(each)) + log_expit(z) + log_expit(-z), axis=0) + np.log(step)


@pytest.mark.parametrize("tau", [0.1, 0.6, 0.95])
def test_strong_and_tail_dependent_links_against_a_fine_grid(tau):
    for links in mixed_links([tau] * 4), [bc.StudentT.dist(tau=tau, nu=2)] * 3:
        u = points(bc.Factor.dist(links, size=15), len(links))
        found, exact = quickly(pm.logp(bc.Factor.dist(links), u)), on_a_grid(links, u, 0.01)
        np.testing.assert_allclose(found[:15], exact[:15], atol=1e-7)
        np.testing.assert_allclose(found[15:25], exact[15:25], atol=1e-5)
        np.testing.assert_allclose(found[25:], exact[25:], atol=1e-5, rtol=1e-5)


def test_a_composed_link_takes_the_plain_graph():
    def make(**size):
        link = bc.Mixture.dist([0.5, 0.5], [bc.Clayton.dist(tau=0.7), bc.Frank.dist(tau=0.2)])
        links = [link, bc.Clayton.dist(tau=0.5), bc.Clayton.dist(tau=0.8)]
        return bc.Factor.dist(links, **size), links

    u = draw(make(size=3000)[0])
    np.testing.assert_allclose(
        quickly(pm.logp(make()[0], u[:40])), on_a_grid(make()[1], u[:40], 0.02), atol=1e-4
    )
    assert stats.kendalltau(*u[:, 1:].T).statistic == pytest.approx(0.47, abs=0.04)


@pytest.mark.parametrize("factors", [1, 2])
def test_the_gradient_with_exact_and_discrete_cells(factors):
    tau, mu = inputs = [pt.tensor(dtype="float64", shape=(2, 4)), pt.dvector()]
    copula = bc.Factor.dist(*[mixed_links(tau[k]) for k in range(factors)])
    margins = [
        pm.Poisson.dist(mu[0]),
        pm.Normal.dist(mu[1]),
        pm.Bernoulli.dist(mu[2]),
        pm.Normal.dist(),
    ]
    y = np.c_[[0, 1, 4], RNG.normal(size=3), [1, 0, 1], [0.3, np.nan, -2]]
    function = with_gradient(pm.logp(bc.Joint.dist(copula, margins), y), inputs)
    assert_gradient(
        function, [RNG.uniform(0.2, 0.6, (2, 4)), np.array([1.5, 0.2, 0.4])], 1e-4, 1e-4
    )


@pytest.mark.parametrize("factors", [1, 2])
def test_draws_follow_the_cdf(factors):
    def make(**size):
        return bc.Factor.dist(*[mixed_links([0.6, 0.5, 0.4, 0.3])] * factors, **size)

    assert_follows_cdf(draw(make(size=20_000)), lambda u: quickly(bc.cdf(make(), u)))


def test_a_list_of_links_makes_no_larger_a_graph():
    def size(d):
        tau = pt.tensor(dtype="float64", shape=(d,))
        dist = bc.Factor.dist([bc.Gumbel.dist(tau=tau[j]) for j in range(d)])
        return sum(x.owner is not None for x in ancestors(dist.owner.inputs))

    assert size(12) == size(3)


@pytest.mark.parametrize(
    ("family", "params", "published"),
    [
        (bc.Gumbel, [1.467, 1.071, 1.590, 2.477, 1.050, 1.191, 1.507], 2992.566),
        (bc.Gaussian, [0.482, -0.018, 0.545, 0.802, -0.023, 0.138, 0.502], 3001.652),
    ],
)
def test_the_likelihoods_of_the_science_items(shared_data, family, params, published):
    y = pd.read_csv(shared_data / "science_items.csv")
    margins = [pm.Categorical.dist(np.bincount(y[x]) / len(y)) for x in y]
    found = quickly(
        pm.logp(bc.Joint.dist(bc.Factor.dist(family.dist(params)), margins), y.to_numpy())
    )

    def by_fixed_nodes(count):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        terms = weights / 2
        for param, (_, x) in zip(params, y.items(), strict=True):
            cuts = np.r_[0, np.bincount(x).cumsum()] / len(y)
            grid = np.stack(np.broadcast_arrays(cuts[:, None], (nodes + 1) / 2), axis=-1)
            terms = terms * np.diff(quickly(bc.hfunc(family.dist(param), grid, given=1)), axis=0)[x]
        return -np.log(terms.sum(axis=1)).sum()

    assert by_fixed_nodes(21) == pytest.approx(published, abs=0.01)
    assert -found.sum() == pytest.approx(by_fixed_nodes(2000), abs=0.001)


def test_a_normal_additive_factor_is_gaussian():
    loadings = np.array([0.0, 0.1, -1.0, 3.0])
    exact, u = (
        gaussian((loadings / np.hypot(1, loadings))[:, None]),
        expit(RNG.normal(0, 3, (40, 4))),
    )
    dist = bc.AdditiveFactor.dist(loadings, pm.Normal.dist(), pm.Normal.dist())
    np.testing.assert_allclose(*quickly([pm.logp(x, u) for x in (dist, exact)]), atol=2e-3)


def additive(loadings=(0.5, 1.0, -2.0), nu=4.0, skew=-0.4, **size):
    return bc.AdditiveFactor.dist(loadings, bc.SkewT.dist(nu, skew), pm.StudentT.dist(nu), **size)


@pytest.mark.parametrize(
    ("nu", "skew", "far"),
    [(4.0, -0.4, [-9, -20, 30]), (5.0, -0.98, [3, 4, -6]), (25.0, 0.99, [-3, -3, 5])],
)
def test_a_skewed_additive_factor_against_quadrature(nu, skew, far):
    w, x = np.sinh(np.linspace(-9, 9, 200_001)), np.array([[-0.3, 1, 2], far, [4, 0.1, -1]])
    density = np.exp(quickly(pm.logp(bc.SkewT.dist(nu, skew), w)))
    gaps, noise = x[..., None] - np.array([0.5, 1, -2])[:, None] * w, stats.t(nu)
    u, margins, joint = (
        integrate.trapezoid(own * density, w)
        for own in (noise.cdf(gaps), noise.pdf(gaps), noise.pdf(gaps).prod(1))
    )
    found = quickly(pm.logp(additive(nu=nu, skew=skew), u))
    np.testing.assert_allclose(found, np.log(joint / margins.prod(1)), atol=1e-3)
    inputs = [pt.tensor(dtype="float64", shape=(3,)), pt.dscalar(), pt.dscalar()]
    laws = bc.SkewT.dist(*inputs[1:]), bc.SkewT.dist(inputs[1], 0)
    function = with_gradient(
        pm.pytensorf.rewrite_pregrad(pm.logp(bc.AdditiveFactor.dist(inputs[0], *laws), u)), inputs
    )
    assert_gradient(function, [np.array([0.5, 1, -2]), nu, skew], 1e-5, 1e-3)


def test_an_additive_factors_draws():
    assert_draws_follow_density(additive, power=11)


def grouped(nu=(2.0, 12.0), **size):
    return bc.GroupedT.dist("aba", nu, corr=[[1, 0.5, 0.7], [0.5, 1, 0.2], [0.7, 0.2, 1]], **size)


@pytest.mark.parametrize("nu", [1.0, 4.0, 300.0])
def test_groups_with_one_nu_are_a_t_copula(nu):
    exact = bc.StudentT.dist(corr=[[1, 0.5, 0.7], [0.5, 1, 0.2], [0.7, 0.2, 1]], nu=nu)
    u = expit(np.vstack([RNG.normal(0, 2, (20, 3)), RNG.uniform(-20, 20, (10, 3))]))
    np.testing.assert_allclose(*quickly([pm.logp(x, u) for x in (grouped(nu), exact)]), atol=1e-4)


def test_a_grouped_t_copula():
    assert_draws_follow_density(grouped)
    function = with_gradient(pm.logp(grouped(nu := pt.dvector()), RNG.random((5, 3))), [nu])
    assert_gradient(function, [np.array([3.0, 9.0])])
