"""Khoudraji's device, mixtures, and vines with such edges or with edges that are not simplified."""

import json

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayescop as bc
from tests.evaluation import assert_follows_cdf, assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.slow
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (12, 2))
PATH = bc.VineStructure.dvine([1, 0, 2])
COMPOSED = {
    "khoudraji": lambda **k: bc.Khoudraji.dist(
        bc.Clayton.dist(4), 0.9, 0.4, bc.Frank.dist(-3), **k
    ),
    "mixture": lambda **k: bc.Mixture.dist(
        [0.3, 0.7], [bc.Joe.dist(tau=-0.7), bc.FGM.dist(1)], **k
    ),
    "nested": lambda **k: bc.Mixture.dist(
        [0.5, 0.5], [bc.Khoudraji.dist(bc.Gumbel.dist(5), 1, 0.3), bc.Independence.dist()], **k
    ),
}
each_copula = pytest.mark.parametrize("make", COMPOSED.values(), ids=COMPOSED)


@pytest.fixture
def _uncompiled_loops():
    with pytensor.config.change_flags(mode="FAST_COMPILE"), np.errstate(all="ignore"):
        yield


bisects = pytest.mark.usefixtures("_uncompiled_loops")


@bisects
def test_khoudraji_on_gumbel_is_tawn():
    ours, tawn = bc.Khoudraji.dist(bc.Gumbel.dist(2.5), 0.4, 0.9), bc.Tawn.dist(2.5, 0.4, 0.9)
    for function in (pm.logp, bc.cdf, bc.hfunc, bc.hinv, lambda c, u: bc.hfunc(c, u, given=1)):
        np.testing.assert_allclose(*quickly([function(c, POINTS) for c in (ours, tawn)]), rtol=1e-9)
    for measure in (bc.kendall_tau, bc.spearman_rho):
        np.testing.assert_allclose(*quickly([measure(c) for c in (ours, tawn)]), atol=1e-6)


@each_copula
def test_the_density_and_h_are_derivatives_of_the_cdf(make):
    copula, step = make(), 1e-4
    corners = step * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, None]
    c, h, logp = quickly(
        [bc.cdf(copula, POINTS + corners), bc.hfunc(copula, POINTS), pm.logp(copula, POINTS)]
    )
    np.testing.assert_allclose(h, (c[0] + c[1] - c[2] - c[3]) / (4 * step), atol=1e-5)
    np.testing.assert_allclose(np.exp(logp), (c[0] - c[1] - c[2] + c[3]) / (4 * step**2), rtol=1e-4)


@each_copula
def test_draws_follow_the_cdf(make):
    u = draw(make(size=30_000))
    assert_follows_cdf(u, lambda points: quickly(bc.cdf(make(), points)))
    assert quickly(bc.spearman_rho(make())) == pytest.approx(
        stats.spearmanr(u).statistic, abs=0.025
    )


@bisects
def test_gradients_and_invalid_parameters():
    p = pt.dvector()
    parts = [bc.Khoudraji.dist(bc.Clayton.dist(p[0]), p[1], 1), bc.Frank.dist(p[2])]
    copula = bc.Mixture.dist(pt.stack([p[3], 1 - p[3]]), parts)
    for value in (pm.logp(copula, POINTS), bc.hinv(copula, POINTS[:3])):
        assert_gradient(with_gradient(value, [p]), [np.array([2, 0.6, -3, 0.4])])
    for copula in (
        bc.Khoudraji.dist(bc.FGM.dist(1), 1.1, 1),
        bc.Mixture.dist([0.5], [bc.FGM.dist(1)]),
    ):
        with pytest.raises(ParameterValueError):
            quickly(pm.logp(copula, POINTS))
    with pytest.raises(ValueError, match=r"copulas\[1\] must have as many variables"):
        bc.Mixture.dist([0.5, 0.5], [bc.FGM.dist(1), bc.Joe.dist(2, d=3)])


def test_r_copula_khoudraji(shared_data):
    case = json.loads((shared_data / "fixtures/rscopulas/khoudraji_pair_case01.json").read_text())
    copula = bc.Khoudraji.dist(bc.Clayton.dist(2), 0.35, 0.8, bc.Gaussian.dist(0.45))
    found = quickly(pm.logp(copula, np.c_[case["u1"], case["u2"]]))
    np.testing.assert_allclose(found, case["expected_log_pdf"], atol=1e-9)


@bisects
def test_a_vine_with_a_composed_edge_matches_the_kernels():
    others, u = [bc.Frank.dist(-2), bc.Clayton.dist(1, rotation=90)], np.c_[POINTS, POINTS[::-1, 0]]
    vines = [
        bc.Vine.dist(PATH, pairs=[first, *others])
        for first in (bc.Khoudraji.dist(bc.Gumbel.dist(3), 0.5, 0.9), bc.Tawn.dist(3, 0.5, 0.9))
    ]
    for function in (pm.logp, bc.rosenblatt, bc.inverse_rosenblatt):
        np.testing.assert_allclose(*quickly([function(vine, u) for vine in vines]), atol=1e-9)
    np.testing.assert_allclose(*quickly([bc.kendall_tau(vine) for vine in vines]), atol=1e-5)


def test_a_turned_amh_edge_keeps_the_sign_of_its_theta():
    pair = bc.AMH.dist(-0.8, rotation=90)
    vine = bc.Vine.dist(bc.VineStructure.dvine([0, 1]), pairs=[pair])
    np.testing.assert_allclose(*quickly([pm.logp(c, POINTS) for c in (vine, pair)]))


def not_simplified(slope, covariate=0.0):
    def last(middle):
        return bc.Gaussian.dist(rho=pt.tanh(slope * (middle - 0.5) + covariate))

    return [bc.Independence.dist(), bc.Gaussian.dist(rho=0.6), last]


def test_an_edge_that_depends_on_its_conditioning_variable_and_a_covariate():
    covariate = np.repeat([-0.5, 0.5], 10_000)
    vine = bc.Vine.dist(PATH, pairs=not_simplified(3.0, covariate))
    u = draw(vine)
    middle, first, last = stats.norm.ppf(u).T
    rho, rest = np.tanh(3 * (u[:, 0] - 0.5) + covariate), (last - 0.6 * middle) / 0.8
    white = (rest - rho * first) / np.sqrt(1 - rho**2)
    assert stats.kstest(white, "norm").pvalue > 1e-3
    assert abs(np.mean(white * first * rho)) < 0.02
    expected = (
        stats.norm.logpdf(white) - np.log(0.8 * np.sqrt(1 - rho**2)) - stats.norm.logpdf(last)
    )
    logp, forward = quickly([pm.logp(vine, u), bc.rosenblatt(vine, u)])
    np.testing.assert_allclose(logp, expected, atol=1e-8)
    np.testing.assert_allclose(forward[:, 2], stats.norm.cdf(white), atol=1e-9)
    assert draw(bc.Vine.dist(PATH, pairs=not_simplified(3.0))).shape == (3,)
    with pytest.raises(ValueError, match="conditional on nothing"):
        bc.Vine.dist(PATH, pairs=not_simplified(1)[::-1])


def test_such_an_edge_is_fitted_and_predicted():
    u = draw(bc.Vine.dist(PATH, pairs=not_simplified(3.0), size=200))
    with pm.Model():
        bc.Vine("u", PATH, pairs=not_simplified(pm.Normal("slope", 0, 3)), observed=u)
        options = {"random_seed": 1, "progressbar": False}
        idata = pm.sample(200, tune=150, chains=1, nuts_sampler="pymc", **options)
        predicted = pm.sample_posterior_predictive(
            idata, compile_kwargs={"mode": "FAST_COMPILE"}, **options
        )
    slope = idata.posterior["slope"]
    assert abs(slope.mean() - 3) < 3 * slope.std() < 1
    new = predicted.posterior_predictive["u"].to_numpy().reshape(-1, 3)
    high, low = (np.corrcoef(new[rows, 1:].T)[0, 1] for rows in (new[:, 0] > 0.8, new[:, 0] < 0.2))
    assert high > 0.6 > -0.6 > low
