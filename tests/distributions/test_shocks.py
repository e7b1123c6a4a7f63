"""Shock models against closed forms, high precision, and the published fit of the UEFA goals."""

import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import bayescop as bc
from tests.evaluation import assert_follows_cdf, assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.usefixtures("interpreted")
EXPONENTS = {
    "compound_poisson": lambda x, theta: x / (x + theta),
    "gamma": lambda x, theta: mp.log1p(x / theta),
    "inverse_gaussian": lambda x, theta: mp.sqrt(2 * x + theta**2) - theta,
    "stable": lambda x, theta: x**theta,
}


@pytest.mark.parametrize("name", EXPONENTS)
@pytest.mark.parametrize("d", [2, 125])
def test_levy_rates_are_the_exponents_differences(name, d):
    thetas = [0.01, 0.5, 0.99] if name == "stable" else [1e-4, 2.0, 1e3]
    found = quickly(bc.LevyFrailty.dist(name, thetas, 0.2, d=d).owner.inputs[2])
    with mp.workdps(700):
        for theta, logs in zip(map(mp.mpf, thetas), found, strict=True):
            jumps = [EXPONENTS[name](mp.mpf(k), theta) for k in range(d + 1)]
            psi = [mp.mpf(k) / 5 + 4 * x / jumps[1] / 5 for k, x in enumerate(jumps)]
            for b in {1, 2, d // 2, d - 1, d}:
                rate = sum(
                    (-1) ** (i + 1) * mp.binomial(b, i) * psi[d - b + i] for i in range(b + 1)
                )
                assert logs[b - 1] == pytest.approx(float(mp.log(rate)), abs=1e-8)


def test_the_books_closed_forms():
    alpha, u = 0.3, np.array([[0.2, 0.7], [0.4, 0.4]])
    pair = bc.CuadrasAuge.dist(alpha)
    expected = [(1 - alpha) * 0.7**-alpha, alpha * 0.4 ** (1 - alpha)]
    np.testing.assert_allclose(np.exp(quickly(pm.logp(pair, u))), expected)
    for copula, tau, rho, tails in [
        (pair, alpha / (2 - alpha), 3 * alpha / (4 - alpha), [0, alpha]),
        (bc.DirichletCopula.dist(alpha), alpha * (alpha + 2) / 3, alpha, [alpha] * 2),
        (bc.MarshallOlkinCopula.dist([1, 2, 4]), 4 / 7, 12 / 18, [0, 4 / 6]),
        (
            bc.ExchangeableShock.dist(pair, pair),
            alpha / (2 - alpha),
            3 * alpha / (4 - alpha),
            [0, alpha],
        ),
    ]:
        found = quickly([f(copula) for f in (bc.kendall_tau, bc.spearman_rho, bc.tail_dependence)])
        np.testing.assert_allclose(np.hstack(found), [tau, rho, *tails], atol=1e-12)
    mixed = bc.ScaleMixture.dist("clayton", bc.CuadrasAuge.dist(0.5), 2.0)
    np.testing.assert_allclose(quickly(bc.tail_dependence(mixed)), [0.8165, 0.5], atol=1e-4)
    assert quickly(bc.cdf(bc.BC2.dist(1 / 2, 1 / 3), [0.75, 0.75])) == pytest.approx(
        0.715, abs=5e-4
    )
    # Ewens's formula, for the groups of 2, 1 and 3 under c = 3.
    ewens = 3**3 * 2 / np.prod(np.arange(3, 9))
    row = [0.2, 0.5, 0.5, 0.9, 0.5, 0.2]
    assert np.exp(quickly(pm.logp(bc.DirichletCopula.dist(0.25, d=6), row))) == pytest.approx(ewens)


@pytest.mark.parametrize(("rates", "triple"), [((1, 1, 1), 1 / 7), ((3, 2, 3), 1 / 6)])
def test_equal_pairs_can_have_different_triple_ties(rates, triple):
    w = np.multiply(rates, [1, 2, 1]) / np.dot(rates, [1, 2, 1])
    copula = bc.ExchangeableMarshallOlkin.dist(w)
    assert quickly(bc.tail_dependence(copula))[1] == pytest.approx(0.5)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    density = np.exp(quickly(pm.logp(copula, np.outer(nodes + 1, [0.5] * 3))))
    assert weights @ density / 2 == pytest.approx(triple, abs=1e-5)


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"])
def test_without_shocks_a_scale_mixture_is_archimedean(family):
    u, plain = np.random.default_rng(0).random((5, 4)), bc.HAC.dist((0, 1, 2, 3), family, tau=[0.3])
    found = quickly([pm.logp(x, u) for x in (plain, bc.Armageddon.dist(family, 1.0, tau=0.3, d=4))])
    np.testing.assert_allclose(*found, atol=1e-9)


LARGE = {
    "levy": lambda **n: bc.LevyFrailty.dist("compound_poisson", 2.0, 0.2, d=125, **n),
    "stable": lambda **n: bc.LevyFrailty.dist("stable", 0.7, d=125, **n),
    "sato": lambda **n: bc.SatoFrailty.dist(2.0, d=125, **n),
    "dirichlet": lambda **n: bc.DirichletCopula.dist(0.3, d=125, **n),
    "mixture": lambda **n: bc.ScaleMixture.dist("frank", bc.CuadrasAuge.dist(0.2, 125), 3.0, **n),
    "armageddon": lambda **n: bc.Armageddon.dist("clayton", 0.8, 1.0, d=125, **n),
    "changing": lambda **n: bc.ExchangeableShock.dist(
        bc.CuadrasAuge.dist(0.1, 125), bc.CuadrasAuge.dist(0.6, 125), **n
    ),
    "hierarchy": lambda **n: bc.HierarchicalMarshallOlkin.dist(
        np.arange(125) % 5, bc.CuadrasAuge.dist(0.2, 125), bc.CuadrasAuge.dist(0.5, 25), 0.5, **n
    ),
}


@pytest.mark.parametrize("name", LARGE)
@pytest.mark.slow
def test_samplers_and_likelihoods_are_stable_with_125_variables(name):
    u, dist = draw(LARGE[name](size=3000)), LARGE[name]()
    for size in 1, 5, 125:
        levels = np.quantile(u[:, -size:].max(axis=1), shares := np.linspace(0.05, 0.95, 19))
        points = np.where(np.arange(125) < 125 - size, 1.0, levels[:, None])
        assert stats.kstwo.sf(abs(quickly(bc.cdf(dist, points)) - shares).max(), len(u)) > 1e-4
    assert np.isfinite(quickly(pm.logp(dist, u[:40]))).all()


def test_lifetimes_follow_their_copula():
    rates, hits = (
        np.arange(1.0, 8.0),
        np.array([[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1], [0, 0, 1, 0, 1, 1, 1]]),
    )
    t = draw(bc.MarshallOlkin.dist(rates, baseline="weibull", theta=2.0, size=8000))
    copula = bc.MarshallOlkinCopula.dist(rates)
    assert_follows_cdf(np.exp(-(t**2) * (hits @ rates)), lambda u: quickly(bc.cdf(copula, u)))


def test_the_lifetimes_likelihood_follows_the_shocks_in_turn():
    # The shocks are 0, 1, 2, 01, 02, 12 and 012, and the last variable is censored at 3 or at 1.5.
    r = np.arange(1.0, 8.0) / 10
    rows, upper = (
        np.array([[1, 2, 2], [1, 1, 3], [1, 2, 1.5]]),
        np.array([[9] * 3, [9, 9, 3], [9, 9, 1.5]]),
    )
    expected = [
        np.log(r[0] * (r[5] + r[6])) - r.sum() - (r.sum() - r[0]),
        np.log(r[3]) - r.sum() - 2 * (r[2] + r[4] + r[5] + r[6]),
        np.log(r[0] * (r[1] + r[3] + r[5] + r[6])) - r @ [1, 2, 1.5, 2, 1.5, 2, 2],
    ]
    np.testing.assert_allclose(
        quickly(pm.logp(bc.MarshallOlkin.dist(r, upper=upper), rows)), expected
    )
    rates, theta = pt.dvector(), pt.dscalar()
    dist = bc.MarshallOlkin.dist(rates, baseline="weibull", theta=theta, upper=upper, d=3)
    assert_gradient(with_gradient(pm.logp(dist, rows), [rates, theta]), [r, 1.3])


@pytest.mark.parametrize(
    ("baseline", "published", "best"),
    [
        ("exponential", [0.0072, 0.0164, 0.0177], -299.067),
        ("generalized_exponential", [1.4452, 0.4681, 1.1704, 0.0390], -296.901),
    ],
)
def test_the_uefa_goals_have_the_published_maximum(shared_data, baseline, published, best):
    goals, logs = (
        pd.read_csv(shared_data / "uefa.csv").to_numpy(float),
        pt.vector(shape=(len(published),)),
    )
    theta = pt.exp(logs[3]) if len(published) > 3 else None
    dist = bc.MarshallOlkin.dist(pt.exp(logs[:3]), baseline=baseline, theta=theta)
    function = with_gradient(-pm.logp(dist, goals), [logs])
    found = optimize.minimize(function, np.full(len(published), -2.0), jac=True)
    assert -found.fun == pytest.approx(best, abs=1e-3)
    np.testing.assert_allclose(np.exp(found.x), published, atol=1e-4)


def test_a_shared_margin_counts_once_for_a_tie():
    y, rate = np.array([[1.0, 1.0], [0.5, 2.0]]), pt.constant(0.7)
    margins, pair = [pm.Exponential.dist(rate), pm.Exponential.dist(rate)], bc.CuadrasAuge.dist(0.3)
    law = stats.expon(scale=1 / 0.7)
    expected = quickly(pm.logp(pair, law.cdf(y))) + law.logpdf(y).sum(axis=1) / [2, 1]
    np.testing.assert_allclose(
        quickly(pm.logp(bc.Joint.dist(pair, margins), y)), expected, rtol=1e-6
    )


def test_what_would_hide_the_ties_is_refused():
    pair, y = bc.CuadrasAuge.dist(0.3), np.array([[1.0, 1.0]])
    separate = bc.Joint.dist(pair, [pm.Exponential.dist(1.0), pm.Exponential.dist(2.0)])
    with pytest.raises(NotImplementedError, match="separate margins"):
        pm.logp(separate, y)
    with pytest.raises(NotImplementedError, match="needs every value"):
        pm.logp(pair, np.array([0.3, np.nan]))
    with pytest.raises(NotImplementedError, match="components has a singular part"):
        pm.logp(bc.Mixture.dist([0.5, 0.5], [pair, bc.Gumbel.dist(2.0)]), y / 2)
    with pytest.raises(ValueError, match="calm must have a density"):
        bc.Panic.dist(pair, bc.Gumbel.dist(2.0), 0.1)
    with pm.Model() as model:
        bc.CuadrasAuge("u", 0.3)
    with pytest.raises(NotImplementedError, match="must be observed"):
        model.logp()
    assert quickly(pm.logp(bc.Armageddon.dist("joe", 0.5, 2.0, d=3), [0.2, 0.6, 0.6])) == -np.inf


@pytest.mark.slow
def test_compiled_draws_keep_their_ties():
    with pytensor.config.change_flags(mode="NUMBA"):
        u = pm.draw(bc.Armageddon.dist("clayton", 0.5, 2.0, d=7, size=4001), random_seed=0)
    # All are equal if the first shock is the common one: it has the rate 0.5, against 7 * 0.5.
    assert stats.binomtest(int((np.ptp(u, axis=1) == 0).sum()), len(u), 1 / 8).pvalue > 1e-3
    assert not ((np.ptp(u, axis=1) > 0) & (np.ptp(u, axis=1) < 1e-12)).any()
