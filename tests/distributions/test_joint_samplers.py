"""A joint model by hand, under each of PyMC's NUTS samplers."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import bayescop as bc

Z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 5000)
Y = np.c_[Z[:, 0], stats.expon.isf(stats.norm.sf(Z[:, 1]))]


def loss(x):
    rho, mu, sigma, rate = x
    a, b = (Y[:, 0] - mu) / sigma, stats.norm.isf(np.exp(-rate * Y[:, 1]))
    given = stats.norm.logpdf(a, rho * b, np.sqrt(1 - rho**2)) - np.log(sigma)
    return -np.sum(given + np.log(rate) - rate * Y[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_strong_dependence_converges_from_default_starts(sampler):
    pytest.importorskip(sampler)
    with pm.Model():
        copula = bc.Gaussian.dist(pm.Uniform("rho", -1, 1))
        normal = pm.Normal.dist(pm.Normal("mu", 0, 3), pm.HalfNormal("sigma", 3))
        bc.Joint("y", copula, [normal, pm.Exponential.dist(pm.HalfNormal("rate", 3))], observed=Y)
        idata = pm.sample(
            400, tune=300, chains=2, cores=1, nuts_sampler=sampler, random_seed=1, progressbar=False
        )
    table = az.summary(idata, round_to="none").loc[["rho", "mu", "sigma", "rate"]].astype(float)
    best = optimize.minimize(loss, [0.9, 0, 1, 1], bounds=[(0.8, 0.95), (-1, 1), *[(0.5, 2)] * 2]).x
    assert np.all(abs(table["mean"] - best) < 0.4 * table["sd"])
    assert table["r_hat"].max() < 1.05
    assert not idata.sample_stats["diverging"].any()
