"""GARCH and MEM against the arch package and plain loops, and their samplers against their logp."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from arch import univariate
from scipy import stats

import bayescop as bc
from tests.evaluation import assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.usefixtures("interpreted")
RNG = np.random.default_rng(0)
RETURNS, POSITIVE = RNG.standard_t(5, 600), RNG.gamma(2, 0.5, (600, 3))


def variance(process, params, errors, initial):
    out, bounds = np.empty(errors.size), np.tile([0, np.inf], (errors.size, 1))
    return process.compute_variance(np.array(params), errors, out, initial, bounds)


@pytest.mark.parametrize(
    ("ours", "theirs", "shapes"),
    [
        (lambda: None, univariate.Normal(), []),
        (lambda: pm.StudentT.dist(6, sigma=(4 / 6) ** 0.5), univariate.StudentsT(), [6.0]),
        (lambda: bc.SkewT.dist(5.0, -0.3), univariate.SkewStudent(), [5.0, -0.3]),
    ],
)
@pytest.mark.parametrize(("alpha", "beta"), [([0.1], [0.8]), ([0.1, 0.05], [0.3, 0.1, 0.4])])
def test_garch_agrees_with_arch(ours, theirs, shapes, alpha, beta):
    errors = RETURNS - 0.2 - 0.3 * np.r_[0, RETURNS[:-1] - 0.2]
    h = variance(univariate.GARCH(len(alpha), 0, len(beta)), [0.15, *alpha, *beta], errors, 1.3)
    dist = bc.GARCH.dist(0.15, alpha, beta, mu=0.2, ar=0.3, innovation=ours(), initial=1.3, steps=9)
    expected = theirs.loglikelihood(np.array(shapes), errors, h, individual=True)
    np.testing.assert_allclose(quickly(pm.logp(dist, RETURNS)), expected, rtol=1e-7)


def test_a_fractional_mem_has_the_filter_of_figarch():
    x, (omega, phi, delta, beta) = POSITIVE[:, 0], (0.1, 0.2, 0.4, 0.5)
    mean = variance(univariate.FIGARCH(truncation=400), [omega, phi, delta, beta], x**0.5, 0.9)
    dist = bc.MEM.dist(omega, phi - beta, beta, delta=delta, initial=0.9, steps=600)
    np.testing.assert_allclose(quickly(pm.logp(dist, x)), stats.expon.logpdf(x, scale=mean))
    short, none = (bc.MEM.dist(0.1, 0.2, 0.5, delta=d, steps=9) for d in (None, 0.0))
    np.testing.assert_allclose(*quickly([pm.logp(short, x), pm.logp(none, x)]))


def by_loop(x, omega, a, b, start):
    xs, means = [start] * 2 + list(x), [start] * 2
    for t in range(2, len(xs)):
        lagged = [m[..., k] @ s[t - 1 - k] for m, s in ((a, xs), (b, means)) for k in range(2)]
        means.append(omega + sum(lagged))
    return np.array(means[2:])


def test_a_vector_mem_joins_its_errors_and_is_its_own_sampler():
    omega, shapes, (a, b) = np.array([0.1, 0.2, 0.3]), [1.5, 2, 3], RNG.random((2, 3, 3, 2)) / 8
    start = np.linalg.solve(np.eye(3) - a.sum(axis=-1) - b.sum(axis=-1), omega)

    def copula():
        return bc.HAC.dist(((0, 1), 2), "gumbel", tau=[0.2, 0.6])

    error = pm.Weibull.dist(shapes, 1.1)
    dist = bc.MEM.dist(omega, a, b, innovation=error, copula=copula(), steps=1500, size=2)
    x, law = draw(dist), stats.weibull_min(shapes, scale=1.1)
    mean = np.array([by_loop(own, omega, a, b, start) for own in x])
    u = law.cdf(x / mean)
    expected = (law.logpdf(x / mean) - np.log(mean)).sum(-1) + quickly(pm.logp(copula(), u))
    np.testing.assert_allclose(quickly(pm.logp(dist, x)), expected, rtol=1e-8)
    for column in quickly(bc.rosenblatt(copula(), u.reshape(-1, 3))).T:
        assert stats.kstest(column, "uniform").pvalue > 0.001


def test_garch_draws_have_the_innovations_that_the_filter_finds():
    ar, ma, copula = [[0.5, -0.2], [0.1, 0.1]], [0.4, -0.6], bc.Clayton.dist(tau=0.5)
    dist = bc.GARCH.dist([0.1, 2], 0.15, 0.8, mu=[1, -3], ar=ar, ma=ma, copula=copula, steps=3000)
    y, z = draw(dist), []
    for j, (omega, mu) in enumerate([(0.1, 1), (2, -3)]):
        x, errors = np.r_[0, 0, y[:, j] - mu], [0.0]
        for t in range(2, len(x)):
            errors.append(x[t] - ar[j][0] * x[t - 1] - ar[j][1] * x[t - 2] - ma[j] * errors[-1])
        errors = np.array(errors[1:])
        z.append(
            errors / variance(univariate.GARCH(), [omega, 0.15, 0.8], errors, omega * 20) ** 0.5
        )
        assert stats.kstest(z[-1], "norm").pvalue > 0.001
    assert stats.kendalltau(*z).statistic == pytest.approx(0.5, abs=0.035)
    cells = dist.owner.op.cells(pt.as_tensor(y), dist.owner.inputs[2:])
    np.testing.assert_allclose(quickly(pt.sigmoid(cells.lower)).T, stats.norm.cdf(z), rtol=1e-7)


@pytest.mark.parametrize("kind", ["garch", "matrices", "fractional"])
def test_gradients(kind):
    a, b, c, start = inputs = [pt.dtensor3(), pt.dtensor3(), pt.dvector(), pt.dvector()]
    shared = {"initial": start, "copula": bc.Frank.dist(tau=0.3, d=3), "steps": 40}
    if kind == "garch":
        dist = bc.GARCH.dist(c, a[:, 0], b[:, 0, 0], mu=c, ar=a[:, 1], ma=b[:, 1, 0], **shared)
    elif kind == "matrices":
        dist = bc.MEM.dist(c, a, b, innovation=pm.Gamma.dist(3 * c, 2), **shared)
    else:
        dist = bc.MEM.dist(c, a[:, 0, 0], b[:, 0, 0], delta=c, lags=60, **shared)
    values = [*(0.02 + RNG.random((2, 3, 3, 2)) / 10), np.array([0.2, 0.3, 0.4]), np.ones(3)]
    assert_gradient(with_gradient(pm.logp(dist, POSITIVE[:40]), inputs), values)


def test_in_a_model():
    with pm.Model() as model:
        bc.GARCH("seen", pm.HalfNormal("omega"), 0.1, 0.9, observed=RETURNS[:30])
        bc.MEM("free", 0.1, 0.2, 0.7, copula=bc.Gumbel.dist(tau=0.3), shape=(5, 2))
        bc.MEM("one", 0.1, 0.2, 0.7, shape=4)
    assert np.isfinite(list(model.point_logps().values())).all()
    assert [draw(model[name]).shape for name in ("seen", "free", "one")] == [(30,), (5, 2), (4,)]


def test_bad_arguments_are_named():
    for make, message in [
        (lambda: bc.GARCH.dist(0.1, 0.1, 0.8), "steps"),
        (lambda: bc.GARCH.dist([0.1, 0.2], 0.1, steps=5), "omega must be a scalar"),
        (lambda: bc.MEM.dist(1, np.ones((3, 1)), copula=bc.Joe.dist(2), steps=5), "alpha must"),
        (lambda: bc.MEM.dist(1, 0.1, innovation=pm.Poisson.dist(1), steps=5), "continuous"),
        (lambda: draw(bc.GARCH.dist(0.1, 0.3, 0.8, steps=5)), "stationary"),
        (lambda: draw(bc.MEM.dist(0.1, -0.5, 0.6, delta=0.2, steps=5)), "negative weight"),
    ]:
        with pytest.raises((ValueError, pm.logprob.utils.ParameterValueError), match=message):
            make()
    with pm.Model(), pytest.raises(ValueError, match=r"nan at the index \[1\]"):
        bc.GARCH("y", 0.1, 0.1, 0.8, observed=[0.1, np.nan, 0.3])
