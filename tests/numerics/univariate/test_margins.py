"""Each margin's cdf, quantiles and gradients, against SciPy and mpmath."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from scipy.special import expit

import bayescop as bc
from bayescop.numerics.univariate.from_pymc import read_margin
from tests.evaluation import REWRITTEN, assert_gradient, draw, quickly, with_gradient

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


def custom_by_formulas(rate):
    return pm.CustomDist.dist(
        rate,
        logp=lambda y, rate: pt.switch(y < 0, -np.inf, pt.log(rate) - rate * y),
        logcdf=lambda y, rate: pt.log(pt.maximum(1 - pt.exp(-rate * y), 0)),
    )


def custom_by_draws(mu):
    return pm.CustomDist.dist(
        mu, dist=lambda mu, size: pt.exp(pm.Logistic.dist(mu, 0.5, size=size))
    )


def finite(masses):
    return stats.rv_discrete(values=(np.arange(len(masses)), masses / np.sum(masses)))


K = np.arange(120)
CASES = {
    "normal": (pm.Normal.dist, (1, 2), stats.norm(1, 2)),
    "lognormal": (pm.LogNormal.dist, (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "studentt": (lambda nu, s: pm.StudentT.dist(nu, mu=1, sigma=s), (3.5, 2), stats.t(3.5, 1, 2)),
    "cauchy": (pm.Cauchy.dist, (1, 2), stats.cauchy(1, 2)),
    "logistic": (pm.Logistic.dist, (1, 2), stats.logistic(1, 2)),
    "laplace": (pm.Laplace.dist, (1, 2), stats.laplace(1, 2)),
    "gumbel": (pm.Gumbel.dist, (1, 2), stats.gumbel_r(1, 2)),
    "moyal": (pm.Moyal.dist, (1, 2), stats.moyal(1, 2)),
    "jones_faddy": (pm.SkewStudentT.dist, (2, 5), stats.jf_skew_t(2, 5)),
    "exponential": (pm.Exponential.dist, (2,), stats.expon(scale=0.5)),
    "weibull": (pm.Weibull.dist, (1.5, 2), stats.weibull_min(1.5, scale=2)),
    "pareto": (pm.Pareto.dist, (1.5, 2), stats.pareto(1.5, scale=2)),
    "gamma": (pm.Gamma.dist, (2.5, 2), stats.gamma(2.5, scale=0.5)),
    "gamma_small": (pm.Gamma.dist, (0.2, 2), stats.gamma(0.2, scale=0.5)),
    "gamma_whole": (pm.Gamma.dist, (3, 2), stats.gamma(3, scale=0.5)),
    "gamma_large": (pm.Gamma.dist, (3000, 2), stats.gamma(3000, scale=0.5)),
    "inverse_gamma": (pm.InverseGamma.dist, (2.5, 2), stats.invgamma(2.5, scale=2)),
    "half_normal": (pm.HalfNormal.dist, (2,), stats.halfnorm(0, 2)),
    "half_cauchy": (pm.HalfCauchy.dist, (2,), stats.halfcauchy(0, 2)),
    "half_t": (lambda s: pm.HalfStudentT.dist(1, s), (2,), stats.halfcauchy(0, 2)),
    "uniform": (pm.Uniform.dist, (1, 3), stats.uniform(1, 2)),
    "beta": (pm.Beta.dist, (0.7, 3), stats.beta(0.7, 3)),
    "beta_large": (pm.Beta.dist, (700, 300), stats.beta(700, 300)),
    "kumaraswamy": (lambda b: pm.Kumaraswamy.dist(1, b), (3,), stats.beta(1, 3)),
    "wald": (pm.Wald.dist, (2, 4), stats.invgauss(0.5, scale=4)),
    "triangular": (lambda c: pm.Triangular.dist(0, 1, c), (0.3,), stats.triang(0.3)),
    "lomax": (bc.Lomax.dist, (1.5, 2), stats.lomax(1.5, scale=2)),
    "gev": (bc.GEV.dist, (1, 2, 0.3), stats.genextreme(-0.3, 1, 2)),
    "gev_bounded": (bc.GEV.dist, (1, 2, -0.3), stats.genextreme(0.3, 1, 2)),
    "gev_gumbel": (bc.GEV.dist, (1, 2, 0), stats.gumbel_r(1, 2)),
    "gpd": (bc.GeneralizedPareto.dist, (1, 2, 0.3), stats.genpareto(0.3, 1, 2)),
    "gpd_bounded": (bc.GeneralizedPareto.dist, (1, 2, -0.3), stats.genpareto(-0.3, 1, 2)),
    "skewt": (lambda nu: bc.SkewT.dist(nu, 0, 1, 2), (4,), stats.t(4, 1, 2**0.5)),
    "truncated_normal": (
        lambda mu, s: pm.TruncatedNormal.dist(mu, s, lower=2, upper=6),
        (1, 2),
        stats.truncnorm(0.5, 2.5, 1, 2),
    ),
    "truncated": (
        lambda rate: pm.Truncated.dist(pm.Exponential.dist(rate), None, 3),
        (1,),
        stats.truncexpon(3),
    ),
    "mixture": (
        lambda mu: pm.NormalMixture.dist([0.3, 0.7], pt.stack([mu, 1]), 2),
        (1,),
        stats.norm(1, 2),
    ),
    "custom_by_formulas": (custom_by_formulas, (2,), stats.expon(scale=0.5)),
    "custom_by_draws": (custom_by_draws, (1,), stats.fisk(2, scale=np.e)),
    "poisson": (pm.Poisson.dist, (3.5,), stats.poisson(3.5)),
    "negative_binomial": (pm.NegativeBinomial.dist, (3, 2), stats.nbinom(2, 0.4)),
    "binomial": (lambda p: pm.Binomial.dist(9, p), (0.3,), stats.binom(9, 0.3)),
    "geometric": (pm.Geometric.dist, (0.3,), stats.geom(0.3)),
    "discrete_weibull": (pm.DiscreteWeibull.dist, (0.7, 1), stats.geom(0.3, -1)),
    "discrete_uniform": (lambda _: pm.DiscreteUniform.dist(-2, 4), (0,), stats.randint(-2, 5)),
    "bernoulli": (pm.Bernoulli.dist, (0.3,), stats.bernoulli(0.3)),
    "logit": (lambda x: pm.Bernoulli.dist(logit_p=x), (0.3,), stats.bernoulli(expit(0.3))),
    "beta_binomial": (lambda a: pm.BetaBinomial.dist(a, 2, 9), (3,), stats.betabinom(9, 3, 2)),
    "hypergeometric": (lambda _: pm.HyperGeometric.dist(20, 7, 5), (0,), stats.hypergeom(20, 7, 5)),
    "ordinal": (
        lambda eta: pm.OrderedLogistic.dist(eta, np.array([-1.0, 0.5, 2])),
        (0.5,),
        finite(np.diff(expit([-np.inf, -1.5, 0, 1.5, np.inf]))),
    ),
    "zero_inflated": (
        pm.ZeroInflatedPoisson.dist,
        (0.7, 3),
        finite(0.3 * (K == 0) + 0.7 * stats.poisson(3).pmf(K)),
    ),
    "hurdle": (
        pm.HurdlePoisson.dist,
        (0.7, 3),
        finite(np.where(K == 0, 0.3, 0.7 * stats.poisson(3).pmf(K) / -np.expm1(-3))),
    ),
    "generalized_poisson": (
        bc.GeneralizedPoisson.dist,
        (2.5, 0.2),
        finite(2 / (2 + 0.2 * K) * stats.poisson(2 + 0.2 * K).pmf(K)),
    ),
}
LEVELS = np.array([1e-6, 0.01, 0.2, 0.45, 0.77, 0.98, 1 - 1e-6])


@pytest.mark.parametrize("name", CASES)
def test_a_margin_agrees_with_scipy(name):
    make, values, peer = CASES[name]
    inputs, y = [pt.dscalar() for _ in values], peer.ppf(LEVELS)
    margin, params = read_margin(make(*map(np.float64, values)), name)
    points = pt.constant(np.r_[y, y[0] - 1e9, np.inf].astype(float))
    (lower, upper), log_p = margin.ends(points, params), margin.log_p(pt.constant(1.0 * y), params)
    x = pt.constant(np.log(LEVELS / (1 - LEVELS)))
    lower, upper, log_p, found = quickly([lower, upper, log_p, margin.quantile(x, params)])
    for ours, at in (lower, y - margin.discrete), (upper, y):
        np.testing.assert_allclose(expit(ours[:-2]), peer.cdf(at), rtol=1e-7, atol=1e-15)
        np.testing.assert_allclose(expit(-ours[:-2]), peer.sf(at), rtol=1e-7, atol=1e-15)
        assert expit(ours[-2:]) == pytest.approx([0, 1], abs=1e-8)
    expected = peer.logpmf(y) if margin.discrete else peer.logpdf(y)
    np.testing.assert_allclose(log_p, expected, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(found, y, rtol=1e-6)

    margin, params = read_margin(make(*inputs), name)
    y = pt.constant(1.0 * y[1:-1])
    total = margin.log_p(y, params) + pt.tanh(margin.ends(y, params)[1] / 4) + 0 * sum(inputs)
    assert_gradient(with_gradient(total, inputs), list(map(np.float64, values)), 1e-5, 1e-5)


def gamma_tail(a, x, upper):
    return mp.log(mp.gammainc(a, *((x, mp.inf) if upper else (0, x)), regularized=True))


def beta_tail(a, b, x):
    return mp.log(mp.betainc(a, b, 0, x, regularized=True))


TAILS = {
    "gamma": (lambda a: pm.Gamma.dist(a, 1), 2.5, 900, lambda a: -gamma_tail(a, 900, True)),
    "gamma_low": (lambda a: pm.Gamma.dist(a, 1), 5, 1e-99, lambda a: gamma_tail(a, 1e-99, False)),
    "weibull": (lambda a: pm.Weibull.dist(a, 1), 1.5, 900, lambda a: 900**a),
    "exponential": (pm.Exponential.dist, 1, 900, lambda rate: 900 * rate),
    "poisson": (pm.Poisson.dist, 1, 900, lambda mu: -gamma_tail(901, mu, False)),
    "poisson_low": (pm.Poisson.dist, 2000, 3, lambda mu: gamma_tail(4, mu, True)),
    "negative_binomial": (
        lambda n: pm.NegativeBinomial.dist(n=n, p=0.5),
        2.5,
        2000,
        lambda n: -beta_tail(2001, n, 0.5),
    ),
    "studentt": (
        pm.StudentT.dist,
        5,
        -1e9,
        lambda nu: beta_tail(nu / 2, 0.5, nu / (nu + 1e18)) - mp.log(2),
    ),
    "beta": (lambda a: pm.Beta.dist(a, 3), 40, 1e-30, lambda a: beta_tail(a, 3, 1e-30)),
    "normal": (pm.Normal.dist, 0, 900, lambda mu: -mp.log(mp.ncdf(mu - 900))),
    "logit": (lambda x: pm.Bernoulli.dist(logit_p=x), 900, 0, lambda x: -x),
    "custom": (custom_by_formulas, 1, 900, None),
}


@pytest.mark.parametrize("name", TAILS)
def test_a_far_tail_and_its_gradient_in_the_shape(name):
    (make, value, y, exact), shape = TAILS[name], pt.dscalar()
    margin, params = read_margin(make(shape), name)
    logit = margin.ends(pt.constant(np.float64(y)), params)[1]
    found, slope = with_gradient(logit, [shape], REWRITTEN)(value)
    if exact is None:
        # The gradient of a tail that the distribution's own cdf has lost is that of the density.
        assert (found, slope) == pytest.approx((900, 899), rel=1e-6)
        return
    with mp.workdps(40):
        assert found == pytest.approx(float(exact(mp.mpf(value))), rel=1e-10)
        assert slope == pytest.approx(float(mp.diff(exact, mp.mpf(value))), rel=1e-8)


def test_the_skew_t_has_its_mean_and_sd_and_a_cdf_to_match():
    dist, y = bc.SkewT.dist(7, -0.4, 1, 2), np.sinh(np.linspace(-9, 9, 20_001))
    logp, logcdf, logccdf = quickly([f(dist, y) for f in (pm.logp, pm.logcdf, pm.logccdf)])
    below = integrate.cumulative_simpson(np.exp(logp), x=y, initial=0)
    np.testing.assert_allclose(np.exp([logcdf, logccdf]), [below, 1 - below], atol=1e-8)
    moments = [integrate.simpson(np.exp(logp) * (y - 1) ** k, x=y) for k in (1, 2)]
    assert moments == pytest.approx([0, 4], abs=1e-6)
    middle = slice(6000, 14_000, 500)
    np.testing.assert_allclose(quickly(pm.icdf(dist, np.exp(logcdf[middle]))), y[middle], atol=1e-6)


@pytest.mark.parametrize("name", ["lomax", "gev", "gpd_bounded", "skewt", "generalized_poisson"])
def test_a_shipped_margin_draws_from_its_cdf_and_refuses_bad_parameters(name):
    make, values, peer = CASES[name]
    with pm.Model() as model:
        model.register_rv(make(*values), "y")
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    y = draw(pm.distributions.shape_utils.change_dist_size(make(*values), 4000))
    points = peer.ppf(LEVELS)
    np.testing.assert_allclose(np.mean(y <= points[:, None], axis=1), peer.cdf(points), atol=0.03)
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        draw(make(*(-abs(v) for v in values)))
