"""`Joint` against closed forms, its draws against its likelihood, and its errors."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescop as bc
from tests.evaluation import (
    assert_follows_cdf,
    assert_gradient,
    draw,
    quickly,
    with_gradient,
)

pytestmark = pytest.mark.usefixtures("interpreted")


def logp(copula, margins, y, **options):
    return quickly(pm.logp(bc.Joint.dist(copula, margins, **options), np.array(y, dtype=float)))


def test_a_far_tail_of_both_margins():
    found = logp(bc.Gaussian.dist(0.5), [pm.Normal.dist(), pm.Normal.dist()], [9, 9])
    assert found - 2 * stats.norm.logpdf(9) == pytest.approx(27.1438410, abs=1e-7)


def test_independence_and_normal_margins_with_parameters_by_row():
    rng = np.random.default_rng(0)
    mu, y, sd = rng.normal(size=(6, 3)), rng.normal(size=(6, 3)), np.array([1, 2, 0.5])
    margins = [pm.Normal.dist(mu[:, j], sd[j]) for j in range(3)]
    expected = stats.norm.logpdf(y, mu, sd).sum(axis=1)
    np.testing.assert_allclose(logp(bc.Independence.dist(3), margins, y), expected)
    corr = bc.ar1_corr(np.linspace(-0.8, 0.9, 6), 3)
    expected = quickly(pm.logp(pm.MvNormal.dist(mu, corr * np.outer(sd, sd)), y))
    np.testing.assert_allclose(logp(bc.Gaussian.dist(corr=corr), margins, y), expected)


@pytest.mark.slow
def test_discrete_cells():
    coins = [pm.Bernoulli.dist(0.5), pm.Bernoulli.dist(0.5)]
    cells = np.exp(logp(bc.Clayton.dist(2), coins, [[0, 0], [0, 1], [1, 0], [1, 1], [2, 0]]))
    assert (cells[0], cells.sum(), cells[-1]) == pytest.approx((0.3779645, 1, 0), abs=1e-7)
    counts = [pm.Poisson.dist(1), pm.Poisson.dist(1)]
    assert logp(bc.Clayton.dist(2), counts, [30, 0]) == pytest.approx(-78.6582363, abs=1e-7)


def test_a_missing_cell_is_integrated_out():
    u = np.array([[0.3, np.nan, 0.6], [np.nan] * 3, [np.nan, 0.2, np.nan]])
    with pm.Model() as model:
        bc.Clayton("u", 2, observed=u)
    (found,) = quickly(model.logp(sum=False))
    np.testing.assert_allclose(found, [-0.1479065, 0, 0], atol=1e-7)
    np.testing.assert_allclose(quickly(pm.logp(bc.Clayton.dist(2, d=3), u)), found, atol=1e-12)


def test_censoring_on_either_side_with_limits_by_row():
    limited = pm.Censored.dist(pm.Uniform.dist(), np.array([0, 0.6, 0]), np.array([0.6, 1, 1]))
    found = logp(bc.Clayton.dist(2), [pm.Uniform.dist(), limited], [[0.3, 0.6]] * 3)
    expected = [-1.6114947, np.log1p(-np.exp(-1.6114947)), -0.1479065]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.slow
def test_gradients_in_every_margin_far_into_both_tails():
    x = pt.tensor(shape=(7,))
    margins = [
        pm.Gamma.dist(x[0], x[1]),
        pm.Beta.dist(x[2], 2),
        pm.Censored.dist(pm.StudentT.dist(x[3]), None, 1e4),
        pm.ZeroInflatedNegativeBinomial.dist(0.7, x[4], x[5]),
    ]
    y = [[1, 0.4, 0, 0], [900, 1e-40, -1e9, 500], [1e-70, 1 - 1e-12, 1e4, np.nan], [np.nan] * 4]
    vine = bc.Gaussian.dist(corr=bc.ar1_corr(x[6], 4))
    total = with_gradient(pm.logp(bc.Joint.dist(vine, margins), pt.constant(np.array(y))), [x])
    assert_gradient(total, [np.array([2.5, 1, 3, 4, 2, 1.5, 0.5])], tolerance=1e-5)


VINE = bc.VineStructure.dvine([1, 0, 2])
DISCRETE = {
    "recursion": lambda: bc.Vine.dist(VINE, ["gumbel", "clayton90", "frank"], tau=[0.7, -0.6, 0.7]),
    "studentt": lambda: bc.StudentT.dist(corr=bc.ar1_corr(0.7, 3), nu=4),
    "fgm": lambda: bc.MultivariateFGM.dist([0.5, -0.5], [(0, 1), (0, 1, 2)]),
    "normal_mixture": lambda: bc.NormalMixture.dist(0.3, [1, -2, 0.5]),
}


@pytest.mark.parametrize("name", DISCRETE)
@pytest.mark.slow
def test_discrete_draws_follow_the_likelihood(name):
    margins = [pm.Bernoulli.dist(0.3), pm.Categorical.dist([0.2, 0.5, 0.3]), pm.Bernoulli.dist(0.6)]
    cells, n = np.array(list(product(range(2), range(3), range(2)))), 8000
    expected = np.exp(logp(DISCRETE[name](), margins, cells))
    assert expected.sum() == pytest.approx(1, abs=1e-4)
    y = draw(bc.Joint.dist(DISCRETE[name](), margins, size=n))
    observed = np.mean(np.all(y[:, None] == cells, axis=-1), axis=0)
    assert np.all(abs(observed - expected) < 4 * np.sqrt(expected / n))


@pytest.mark.parametrize(
    "make",
    [
        lambda **size: bc.MultivariateFGM.dist([0.3, -0.3, 0.4], **size),
        lambda **size: bc.NormalMixture.dist(0.3, [1, -2, 0.5], **size),
        lambda **size: bc.MaxIdMixture.dist(
            "clayton", bc.Gumbel.dist([1, 2, 4]), 1, v=[0, 1, 0.5], **size
        ),
    ],
)
@pytest.mark.slow
def test_the_copulas_for_discrete_data_draw_from_their_cdfs(make):
    assert_follows_cdf(draw(make(size=6000)), lambda u: quickly(bc.cdf(make(), u)), points=15)


@pytest.mark.slow
def test_kendalls_tau_with_ties():
    def joint(**size):
        return bc.Joint.dist(bc.Frank.dist(4), [pm.Poisson.dist(2), pm.Poisson.dist(3)], **size)

    plain, rescaled = quickly([bc.kendall_tau(joint(), variant) for variant in "ab"])
    assert plain == pytest.approx(0.353705, abs=1e-6)
    assert rescaled == pytest.approx(stats.kendalltau(*draw(joint(size=4000)).T)[0], abs=0.03)


def test_predictive_draws_follow_new_data_and_keep_the_limits():
    with pm.Model() as model:
        x, y = pm.Data("x", np.zeros(3)), pm.Data("values", np.array([[0, 1], [3, 2], [1, 0.5]]))
        limited = pm.Censored.dist(bc.Lomax.dist(2, 3), None, 2)
        margins = [pm.Normal.dist(pm.Normal("slope", 5, 0.01) * x, 0.1), limited]
        bc.Joint("y", bc.Gumbel.dist(tau=0.6), margins, observed=y, shape=y.shape)
        assert model.compile_logp(sum=False)(model.initial_point())[-1].shape == (3,)
        pm.set_data({"x": np.ones(500), "values": np.ones((500, 2))})
        (drawn,) = pm.sample_prior_predictive(1, random_seed=1).prior_predictive["y"][0].to_numpy()
    assert drawn[:, 0].mean() == pytest.approx(5, abs=0.05)
    assert (drawn[:, 1].max(), np.mean(drawn[:, 1] == 2)) == pytest.approx((2, 0.36), abs=0.08)
    assert stats.kendalltau(*drawn.T)[0] > 0.45


def test_an_unobserved_joint_has_a_density_on_the_copula_scale():
    with pm.Model() as model:
        bc.Joint("y", bc.Clayton.dist(2), [pm.Exponential.dist(1), pm.Bernoulli.dist(0.3)])
    u = np.array([0.3, 0.6])
    found = model.compile_logp()({"y_copula__": np.log(u / (1 - u))})
    assert found == pytest.approx(-0.1479065 + np.log(u * (1 - u)).sum(), abs=1e-7)


@pytest.mark.slow
def test_latent_positions_average_to_the_integrated_likelihood():
    margins, y = [pm.Bernoulli.dist(0.3), pm.Normal.dist(), pm.Normal.dist()], [[1, 0.5, np.nan]]
    with pm.Model() as model:
        bc.Joint("y", bc.Gaussian.dist(0.4, d=3), margins, observed=y, latent=True)
    function, (z, w) = model.compile_logp([model["y"]]), np.polynomial.hermite_e.hermegauss(14)
    values = np.array([[function({"y_latent": np.array([a, b])}) for b in z] for a in z])
    expected = logp(bc.Gaussian.dist(0.4, d=3), margins, y)
    assert np.log(w @ np.exp(values) @ w / (2 * np.pi)) == pytest.approx(expected[0], abs=1e-5)


@pytest.mark.parametrize(
    ("margins", "observed", "message"),
    [
        (lambda: [pm.Normal.dist()] * 3, None, "3 entries, but the copula has 2"),
        (lambda: [pm.Normal.dist()] * 2, np.ones((4, 3)), r"2 margins, .* shape \(4, 3\)"),
        (lambda: [pm.Normal.dist(), pm.Flat.dist()], None, r"margins\[1\] is Flat"),
        (lambda: [pm.VonMises.dist(), pm.Normal.dist()], None, r"margins\[0\] is VonMises"),
        (lambda: [pm.Dirichlet.dist([1, 1])] * 2, None, "Dirichlet, which is not univariate"),
        (lambda: [pm.Normal.dist(), "gamma"], None, r"margins\[1\] must be a distribution"),
        (lambda: [pm.Normal("a"), pm.Normal.dist()], None, "already registered"),
        (lambda: [pm.Poisson.dist(1)] * 2, [[1, 1], [2.5, 1]], "row 1, column 0 .* whole numbers"),
    ],
)
def test_errors_name_the_margin(margins, observed, message):
    with pm.Model(), pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
        bc.Joint("y", bc.Gumbel.dist(2), margins(), observed=observed)
