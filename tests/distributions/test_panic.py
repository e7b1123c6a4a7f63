"""Panic copulas against reference values, their draws, and each other."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import stats

import bayescop as bc
from tests.evaluation import (
    assert_draws_follow_density,
    assert_gradient,
    draw,
    quickly,
    with_gradient,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]
RNG = np.random.default_rng(0)


def fitted(q=0.2454, nus=(6.0, 8.0), **options):
    """The thesis's fit to three German stocks."""
    calm = [[1, 0.4860, 0.2344], [0.4860, 1, 0.1688], [0.2344, 0.1688, 1]]
    panic = [[1, 0.7840, 0.6898], [0.7840, 1, 0.6343], [0.6898, 0.6343, 1]]
    parts = bc.StudentT.dist(corr=calm, nu=nus[0]), bc.StudentT.dist(corr=panic, nu=nus[1])
    return bc.Panic.dist(*parts, q, scale="studentt", **options)


def test_reference_values():
    u = [[0.1, 0.2, 0.3], [0.1, 0.3, 0.8], [0.6, 0.7, 0.9]]
    np.testing.assert_allclose(
        quickly(pm.logp(fitted(), u)), [0.85280, -0.36594, 0.43234], atol=2e-5
    )
    assert quickly(bc.break_point(fitted())) == pytest.approx(0.43307, abs=5e-6)
    np.testing.assert_allclose(quickly(bc.tail_dependence(fitted()))[0], 0.14587, atol=1e-5)
    pair = bc.Panic.dist(
        bc.StudentT.dist(0.5, 5), bc.StudentT.dist(0.98, 3), 0.05, scale="studentt"
    )
    found = quickly(pm.logp(pair, [[0.02, 0.03], [0.02, 0.6], [0.5, 0.7]]))
    np.testing.assert_allclose(found, [2.70470, -2.28655, 0.17280], atol=1e-5)
    assert quickly(bc.break_point(pair)) == pytest.approx(0.081011, abs=1e-6)
    again = fitted(None, break_point=quickly(bc.break_point(fitted())))
    assert quickly(again.owner.inputs[2]) == pytest.approx(0.2454)


def test_the_fitted_model_has_the_taus_of_the_data():
    u = draw(fitted(size=40_000))
    taus = [stats.kendalltau(*u[:, pair].T).statistic for pair in ([0, 1], [0, 2], [1, 2])]
    np.testing.assert_allclose(taus, [0.354, 0.223, 0.183], atol=0.012)


def archimedean(d=3, q=0.2, tau=0.6, **size):
    return bc.Panic.dist(bc.Gumbel.dist(tau=0.3, d=d), bc.Clayton.dist(tau=tau, d=d), q, **size)


@pytest.mark.parametrize(
    "make",
    [
        fitted,
        pytest.param(archimedean, marks=pytest.mark.long),
        lambda **size: archimedean(2, **size),
    ],
)
def test_draws_follow_the_density(make):
    assert_draws_follow_density(make, power=12)


def test_without_panic_it_is_calm():
    u = RNG.random((5, 3))
    calm = bc.Gumbel.dist(tau=0.3, d=3)
    np.testing.assert_allclose(*quickly([pm.logp(x, u) for x in (archimedean(q=0.0), calm)]))


def test_tail_dependence_is_the_limit_of_the_draws():
    u, tails = draw(archimedean(2, size=400_000)), quickly(bc.tail_dependence(archimedean(2)))
    assert np.mean((u > 0.997).all(axis=1)) / 0.003 == pytest.approx(tails[1], abs=0.06)
    assert np.mean((u < 0.003).all(axis=1)) / 0.003 == pytest.approx(tails[0], abs=0.07)


def one_factor(calm, panic, q=0.2, **options):
    return bc.Panic.dist(
        *(bc.Factor.dist(bc.Gaussian.dist(x), d=4) for x in (calm, panic)), q, **options
    )


def test_the_one_factor_form_is_the_sum_over_subsets():
    loadings = np.array([[0.6, 0.5, -0.2, 0.7], [0.95, 0.9, 0.8, 0.9]])
    matrices = (np.where(np.eye(4), 1, np.outer(x, x)) for x in loadings)
    exact = bc.Panic.dist(*(bc.Gaussian.dist(corr=x) for x in matrices), 0.2)
    u = np.vstack([draw(one_factor(*loadings, size=30)), RNG.random((10, 4)) ** 3])
    np.testing.assert_allclose(
        *quickly([pm.logp(x, u) for x in (one_factor(*loadings), exact)]), atol=2e-4
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda p: fitted(p[0] / 2, 10 * p[1:]),
        lambda p: fitted(None, 10 * p[1:], break_point=p[0]),
        lambda p: archimedean(2, p[0] / 2, p[1]),
        lambda p: one_factor(p[1], p[2], p[0] / 2),
    ],
)
def test_gradients_between_the_jumps(make):
    dist = make(p := pt.tensor(dtype="float64", shape=(3,)))
    function = with_gradient(pm.logp(dist, RNG.random((8, dist.type.shape[-1]))), [p])
    assert_gradient(function, [np.array([0.5, 0.4, 0.7])], tolerance=1e-5)


def test_only_what_moves_the_threshold_gets_its_step():
    with pm.Model() as model:
        calm, panic = bc.Gaussian.dist(pm.Uniform("rho")), bc.Clayton.dist(2.0)
        bc.Panic("u", calm, panic, pm.Beta("q", 2, 8) / 2, observed=RNG.random((9, 2)))
    chosen = assign_step_methods(model)[1]
    assert {step: [v.name for v in own] for step, own in chosen.items()} == {
        pm.NUTS: ["rho_interval__"],
        bc.ThresholdStep: ["q_logodds__"],
    }


def test_the_worked_example_of_the_cm_algorithm():
    x = np.array([[19, 28, 25, 24], [26, 23, 29, 20]]).T
    grades, margins = bc.separate(x, [0.1, 0.2, 0.4, 0.3])
    np.testing.assert_allclose(grades.T, [[0.08, 0.8, 0.64, 0.32], [0.48, 0.4, 0.8, 0.24]])
    np.testing.assert_allclose(bc.combine(grades, margins), x)
    pareto = np.array([1, 2, 3, 5, 10])
    found = bc.combine(grades, [(pareto, 1 - 1 / pareto)] * 2)
    np.testing.assert_allclose(found.T, [[1.16, 5, 2.84, 1.64], [1.96, 1.8, 5, 1.48]])
    np.testing.assert_allclose(bc.combine(grades, [stats.pareto(1)] * 2), 1 / (1 - grades))
    np.testing.assert_allclose(bc.separate([[1, 1], [1, 2], [3, 3]])[0][:, 0], [0.5, 0.5, 0.75])
    with pytest.raises(bc.InputError, match="weights"):
        bc.separate(x, [1, -1, 1, 1])
