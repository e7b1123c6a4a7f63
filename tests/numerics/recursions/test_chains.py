"""Hidden and observed Markov chains, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayescop as bc
from bayescop.numerics.recursions import hidden
from tests.evaluation import assert_follows_cdf, assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.usefixtures("interpreted")
RNG = np.random.default_rng(0)
TRANSITION = np.array([[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.3, 0.3, 0.4]])
INITIAL = np.array([0.5, 0.2, 0.3])


def copulas(tau=0.6):
    return [bc.Clayton.dist(tau=tau), bc.Frank.dist(tau=-0.5), bc.Independence.dist()]


def every_path(log_densities):
    paths = np.array(list(product(range(3), repeat=len(log_densities))))
    with np.errstate(divide="ignore"):
        prior = np.log(INITIAL[paths[:, 0]] * TRANSITION[paths[:, :-1], paths[:, 1:]].prod(axis=1))
    return paths, prior + log_densities[np.arange(paths.shape[1]), paths].sum(axis=1)


def test_regimes_are_summed_out():
    u = RNG.random((2, 5, 2))
    found = quickly(pm.logp(bc.RegimeSwitching.dist(TRANSITION, copulas(), INITIAL), u))
    for own, each in zip(
        found, np.stack(quickly([pm.logp(c, u) for c in copulas()]), -1), strict=True
    ):
        expected = [logsumexp(every_path(each[: t + 1])[1]) for t in range(5)]
        np.testing.assert_allclose(own.cumsum(), expected)


def test_the_gradient_of_weighted_rows():
    free, first, tau = inputs = [pt.dmatrix(), pt.dvector(), pt.dscalar()]
    chances = pt.special.softmax(free, axis=1), pt.special.softmax(first, axis=0)
    dist = bc.RegimeSwitching.dist(chances[0], copulas(tau), chances[1])
    function = with_gradient(pm.logp(dist, RNG.random((30, 2))) * RNG.random(30), inputs)
    assert_gradient(function, [TRANSITION, INITIAL, 0.4])


def test_smoothing_leaves_one_row_out_and_draws_the_states():
    densities = RNG.normal(size=(4, 3))
    paths, logs = every_path(densities)
    found = [hidden.smoothed(densities, TRANSITION, INITIAL, RNG.random(4)) for _ in range(20_000)]
    others = [logsumexp(logs - densities[t, paths[:, t]]) for t in range(4)]
    np.testing.assert_allclose(found[0][0], logsumexp(logs) - others)
    shares = np.bincount([path @ 3 ** np.arange(4)[::-1] for _, path in found], minlength=81) / 2e4
    assert (abs(shares - softmax(logs)) <= 4.5 * np.sqrt(softmax(logs) / 2e4)).all()


def test_regime_draws_have_the_joint_law_of_two_steps():
    u = draw(bc.RegimeSwitching.dist(TRANSITION, copulas(), INITIAL, size=(20_000, 2)))

    def cdf(points):
        first, second = (quickly([bc.cdf(c, x) for c in copulas()]) for x in np.split(points, 2, 1))
        return np.einsum("i,in,ij,jn->n", INITIAL, first, TRANSITION, second)

    assert_follows_cdf(u.reshape(-1, 4), cdf)


def test_a_gaussian_chain_is_an_autoregression():
    y, dist = (
        RNG.normal(size=20),
        bc.MarkovChain.dist(bc.Gaussian.dist(0.7), pm.Normal.dist(1, 2), steps=20),
    )
    later = stats.norm.logpdf(y[1:], 1 + 0.7 * (y[:-1] - 1), 2 * 0.51**0.5)
    np.testing.assert_allclose(quickly(pm.logp(dist, y)), [stats.norm.logpdf(y[0], 1, 2), *later])


@pytest.mark.slow
def test_neighbours_of_a_chain_have_its_copula():
    def copula():
        return bc.Gumbel.dist(tau=0.6, rotation=90)

    u = draw(bc.MarkovChain.dist(copula(), steps=4, size=8000))
    assert_follows_cdf(u[:, 2:], lambda points: quickly(bc.cdf(copula(), points)))
    with pm.Model() as model:
        bc.MarkovChain("free", copula(), pm.Gamma.dist(2, 1), shape=5)
    assert np.isfinite(list(model.point_logps().values())).all()


@pytest.mark.parametrize("kind", [bc.Gaussian, bc.StudentT])
def test_one_correlation_by_row_is_its_matrix(kind):
    rho, u = np.array([-0.3, 0.0, 0.5, 0.99]), RNG.random((4, 4))
    extra = {"nu": 4.0} if kind is bc.StudentT else {}
    both = kind.dist(rho, d=4, **extra), kind.dist(corr=bc.exchangeable_corr(rho, 4), **extra)
    for function in pm.logp, bc.rosenblatt, bc.inverse_rosenblatt:
        np.testing.assert_allclose(*quickly([function(dist, u) for dist in both]), atol=1e-10)
