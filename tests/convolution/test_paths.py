"""Simulated paths, and the public functions around the C-convolution."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import compile
from scipy import integrate, stats

import bayescop as bc
from tests.convolution.test_likelihood import spreads
from tests.evaluation import quickly

# Tables 1.2 and 1.3 of Cherubini and Gobbi (2013): by lam, the mean and sd at each mu.
MUS = [-1, -0.5, 0.5, 1]
TABLES = {
    25: {
        -1: [(-5.7230, 3.0074), (-9.6669, 2.9626), (9.6872, 2.9725), (5.7518, 3.0782)],
        0.5: [(-2.1679, 2.9415), (-0.9118, 2.0527), (0.9390, 2.0446), (2.2648, 2.9183)],
        1: [(-1.7532, 2.6831), (-0.4469, 1.4292), (0.4932, 1.4184), (1.6792, 2.7001)],
    },
    75: {
        -1: [(-9.0376, 5.1798), (-13.7802, 5.1562), (13.7844, 5.1717), (9.0399, 5.2144)],
        0.5: [(-4.2716, 4.9981), (-1.2801, 2.8565), (1.3897, 2.9864), (4.3986, 5.0711)],
        1: [(-3.3821, 4.7324), (-0.4672, 1.4817), (0.5256, 1.5886), (3.3468, 4.5971)],
    },
}


def test_the_published_tables():
    lam, mu, count = pt.dscalar(), pt.dscalar(), 10_000
    process = bc.ConvolutionAR.dist(bc.Independence.dist(), 1, lam=lam, mu=mu, shape=(count, 75))
    simulate, noise = compile([lam, mu], process, random_seed=0), np.sqrt(1 / 5000 + 1 / count)
    for lam in TABLES[25]:
        for k, mu in enumerate(MUS):
            paths = simulate(lam, mu)
            for t, table in TABLES.items():
                y, (mean, sd) = paths[:, t - 1], table[lam][k]
                assert y.mean() == pytest.approx(mean, abs=4 * noise * y.std())
                assert y.std() == pytest.approx(
                    sd, abs=2 * noise * y.std() * np.sqrt(stats.kurtosis(y) + 2)
                )


@pytest.mark.parametrize("martingale", [False, True])
def test_paths_have_the_marginals_and_the_implied_copula(martingale):
    options = {
        "innovation": pm.Logistic.dist(0.1, 0.6),
        "lam": 0.5,
        "mu": 1,
        "y0": 2,
        "martingale": martingale,
    }
    process = bc.ConvolutionAR.dist(bc.Gumbel.dist(tau=-0.4), **options, shape=(10_000, 30))
    paths = pm.draw(process, random_seed=0)
    u = quickly(bc.marginal_cdf(process, paths))
    for t in (0, 1, 9, 29):
        assert stats.kstest(u[:, t], "uniform").pvalue > 1e-4
    points = np.array([[0.1, 0.1], [0.5, 0.5], [0.9, 0.3], [0.3, 0.9], [0.95, 0.95]])
    cdf = quickly(bc.implied_copula(process, 30, points)[0])
    observed = (u[:, None, -2:] <= points).all(axis=-1).mean(axis=0)
    assert (abs(observed - cdf) < 4.5 * np.sqrt(cdf * (1 - cdf) / len(u))).all()


def test_a_martingale_has_no_drift_at_any_level():
    process = bc.ConvolutionAR.dist(bc.Clayton.dist(tau=0.6), 1, martingale=True, shape=(20_000, 6))
    paths = pm.draw(process, random_seed=0)
    level, change = paths[:, -2], paths[:, -1] - paths[:, -2]
    low = change[level < np.quantile(level, 0.1)]
    assert abs(low.mean()) < 4 * low.std() / np.sqrt(len(low))
    assert low.std() > 1.4


def test_the_implied_copula_of_a_gaussian_process_is_gaussian():
    rho, sds = 0.3, spreads(0.3, 2.0, 40)
    process = bc.ConvolutionAR.dist(bc.Gaussian.dist(rho), 2.0, steps=40)
    u = np.array([[0.3, 0.32], [0.001, 0.002], [0.9, 0.85], [0.4, 1.0]])
    exact = bc.Gaussian.dist((sds[-2] + rho * 2.0) / sds[-1])
    found = quickly([*bc.implied_copula(process, 40, u), bc.cdf(exact, u), pm.logp(exact, u)])
    np.testing.assert_allclose(found[:2], found[2:], rtol=1e-4, atol=1e-6)


def test_the_c_convolution_of_two_margins():
    y = np.array([-30.0, 0.5, 4.0, 200.0])
    for sigma in (0.01, 2.0, 100.0):
        found = bc.c_convolution(
            bc.Gaussian.dist(-0.9), pm.Normal.dist(1, 1), pm.Normal.dist(0, sigma), y
        )
        np.testing.assert_allclose(
            quickly(found), stats.norm.cdf(y, 1, np.sqrt(1 + sigma**2 - 1.8 * sigma)), atol=1e-9
        )

    def clayton(w, total):
        v = stats.expon.cdf(total - stats.expon.ppf(w), scale=0.5)
        return w**-3 * (w**-2 + v**-2 - 1) ** -1.5

    totals = [0.3, 1.0, 5.0]
    expected = [integrate.quad(clayton, 0, stats.expon.cdf(t), (t,))[0] for t in totals]
    found = bc.c_convolution(
        bc.Clayton.dist(2.0), pm.Exponential.dist(1), pm.Exponential.dist(2), totals
    )
    np.testing.assert_allclose(quickly(found), expected, atol=1e-6)
