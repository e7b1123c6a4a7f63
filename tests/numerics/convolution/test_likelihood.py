"""The recursion against the Gaussian closed form, and against simulation that does not use it."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescop as bc
from tests.evaluation import assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.slow


def spreads(rho, sigma, steps):
    sds = [sigma]
    for _ in range(steps - 1):
        sds.append(np.sqrt(sds[-1] ** 2 + sigma**2 + 2 * rho * sigma * sds[-1]))
    return np.array(sds)


def gaussian_series(rho, sigma, steps):
    noise = sigma * np.random.default_rng(0).normal(size=steps)
    y = [noise[0]]
    for sd, e in zip(spreads(rho, sigma, steps), noise[1:], strict=False):
        y.append(y[-1] * (1 + rho * sigma / sd) + np.sqrt(1 - rho**2) * e)
    return np.array(y)


def gaussian_logp(rho, sigma, y):
    means = y[:-1] * (1 + rho * sigma / spreads(rho, sigma, len(y))[:-1])
    later = stats.norm.logpdf(y[1:], means, sigma * np.sqrt(1 - rho**2))
    return stats.norm.logpdf(y[0], 0, sigma) + later.sum()


@pytest.fixture(scope="module")
def gaussian():
    params, y = pt.dvectors("params", "y")
    process = bc.ConvolutionAR.dist(
        bc.Gaussian.dist(params[0]), params[1], y0=params[2], shape=y.shape
    )
    return with_gradient(pm.logp(process, y), [params, y])


@pytest.mark.parametrize("rho", [-0.95, -0.5, -0.1, -0.02, 0.0, 0.03, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("steps", [1, 2, 250, 1300])
def test_the_gaussian_closed_form(gaussian, rho, steps):
    y, point = gaussian_series(rho, 0.7, steps), np.array([rho, 0.7, 5.0])
    value, gradient, _ = gaussian(point, y + 5)
    assert value == pytest.approx(gaussian_logp(rho, 0.7, y), abs=1e-4)

    def exact(rho, sigma, y0):
        return gaussian_logp(rho, sigma, y + 5 - y0)

    expected = [(exact(*(point + h)) - exact(*(point - h))) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradient, expected, rtol=2e-3, atol=0.01 * np.sqrt(steps / 250))


def particle_quantiles(hinv, phi, innovation, martingale, times, levels):
    """Follow many paths at once, with their own ranks as the marginal."""
    count, rng, found = 200_000, np.random.default_rng(0), []
    y = innovation.rvs(count, random_state=rng)
    for t in range(2, times[-1] + 1):
        u = (y.argsort().argsort() + 0.5) / count
        e = innovation.ppf(hinv(u, rng.random(count)))
        y = phi(y) * y + e * (rng.choice([-1, 1], count) if martingale else 1)
        found += [np.quantile(y, levels)] * (t in times)
    return np.array(found)


def clayton(theta, flip=False):
    """Return the inverse h-function, as textbooks print it."""
    return lambda u, p: (
        (1 + (1 - u if flip else u) ** -theta * (p ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
    )


def frank(theta):
    return lambda u, p: -np.log1p(p * np.expm1(-theta) / (p + (1 - p) * np.exp(-theta * u))) / theta


@pytest.mark.parametrize(
    ("copula", "hinv", "options", "innovation"),
    [
        (lambda: bc.Clayton.dist(0.5), clayton(0.5), {"sigma": 1}, stats.norm()),
        (lambda: bc.Frank.dist(-2.0), frank(-2.0), {"sigma": 1}, stats.norm()),
        (
            lambda: bc.Frank.dist(1.0),
            frank(1.0),
            {"innovation": pm.StudentT.dist(4)},
            stats.t(4),
        ),
        (
            lambda: bc.Clayton.dist(2.0, rotation=90),
            clayton(2.0, flip=True),
            {"innovation": pm.Gumbel.dist(0.3, 0.8), "martingale": True},
            stats.gumbel_r(0.3, 0.8),
        ),
    ],
    ids=["clayton", "frank", "student innovations", "martingale with given innovations"],
)
def test_the_marginal_against_simulation(copula, hinv, options, innovation):
    times, levels = [2, 5, 20, 45], np.array([0.002, 0.05, 0.3, 0.5, 0.7, 0.95, 0.998])
    found = particle_quantiles(
        hinv,
        lambda y: 1 / (1 + 0.5 * np.exp(-np.maximum(y, -99))),
        innovation,
        "martingale" in options,
        times,
        levels,
    )
    y = np.zeros((len(levels), times[-1]))
    y[:, np.array(times) - 1] = found.T
    process = bc.ConvolutionAR.dist(copula(), lam=0.5, mu=1, steps=times[-1], **options)
    cdf = quickly(bc.marginal_cdf(process, y))[:, np.array(times) - 1].T
    assert (abs(cdf - levels) < 4.5 * np.sqrt(levels * (1 - levels) / 200_000)).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda p: {"copula": bc.Clayton.dist(tau=p[0]), "sigma": p[1], "lam": p[2], "mu": p[3]},
        lambda p: {
            "copula": bc.StudentT.dist(tau=-p[0], nu=8 * p[2]),
            "innovation": pm.StudentT.dist(6 * p[3], mu=p[0], sigma=p[1]),
            "phi": lambda y: 0.9 + p[2] / 10 * pt.tanh(y),
        },
        lambda p: {
            "copula": bc.AMH.dist(tau=p[0]),
            "innovation": pm.SkewNormal.dist(alpha=p[3], sigma=p[1]),
            "phi": p[2],
            "martingale": True,
        },
    ],
    ids=["logistic phi", "given phi", "given innovation"],
)
def test_the_gradient_goes_through_the_recursion(make):
    params, y, values = pt.dvector(), pt.dvector(), np.array([0.1, 0.9, 0.5, 1.0])
    series = np.sin(np.arange(60) / 3) * np.sqrt(np.arange(60) / 8)
    function = with_gradient(
        pm.logp(bc.ConvolutionAR.dist(**make(params), steps=60), y), [params, y]
    )
    assert_gradient(function, [values, series], step=1e-3, tolerance=3e-3)


def test_each_transition_density_integrates_to_one():
    process = bc.ConvolutionAR.dist(bc.Joe.dist(2.0), 1.5, lam=1, mu=-0.5, martingale=True, steps=4)
    last, y = np.linspace(-15, 15, 601), pt.dmatrix()
    series = np.column_stack([np.tile([0.4, 1.9, 2.5], (601, 1)), last])
    longer, shorter = (
        pm.logp(process, y).eval({y: x}, mode="FAST_COMPILE") for x in (series, series[:, :3])
    )
    assert np.trapezoid(np.exp(longer - shorter), last) == pytest.approx(1, abs=1e-6)


def test_independence_skips_the_recursion():
    y = np.random.default_rng(0).normal(size=30)
    process = bc.ConvolutionAR.dist(bc.Independence.dist(), 2.0, phi=0.6, y0=1.0, steps=30)
    function = with_gradient(pm.logp(process, x := pt.dvector()), [x])
    assert function(y)[0] == pytest.approx(stats.norm.logpdf(y, 0.6 * np.r_[1, y[:-1]], 2).sum())
    assert not any("Quantile" in str(node.op) for node in function.maker.fgraph.apply_nodes)


def test_a_coarse_grid_and_a_series_that_leaves_it_are_reported():
    y = gaussian_series(0.2, 1.0, 50)
    process = bc.ConvolutionAR.dist(bc.Gaussian.dist(0.2), 1.0, steps=50)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.GridWarning)
        assert bc.check_grid(process, y) < 1e-4
    with pytest.warns(bc.GridWarning, match="leaves the grid"):
        pm.logp(process, y + 9)
    # Most of the mass is held near 0, and the rest runs off: the quantiles have a gap.
    trap = bc.ConvolutionAR.dist(
        bc.Gaussian.dist(0.8), 1.0, phi=lambda y: pt.sigmoid(9 * (y - 2)), steps=200
    )
    with pytest.warns(bc.GridWarning, match="too coarse"):
        bc.check_grid(trap, np.r_[1, 2, 3:201] * 0.8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of sigma and innovation"),
        ({"sigma": 1, "lam": 1}, "both lam and mu"),
        ({"sigma": [1, 2]}, "sigma must have scalar"),
        ({"innovation": pm.Exponential.dist(1)}, "whole real line"),
        ({"innovation": pm.Poisson.dist(1)}, "continuous"),
        ({"sigma": 1, "steps": None}, "steps"),
        ({"sigma": 1, "shape": (2, 7)}, "steps is 5"),
        ({"sigma": 1, "resolution": 0}, "resolution"),
        ({"sigma": 1, "copula": bc.Gumbel.dist(2, d=3)}, "pair copula"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bc.ConvolutionAR.dist(**{"copula": bc.Frank.dist(1), "steps": 5, **options})


def test_invalid_parameters_are_refused_when_evaluated():
    for copula, sigma in [(bc.Gumbel.dist(0.5), 1), (bc.Gumbel.dist(2), -1)]:
        process = bc.ConvolutionAR.dist(copula, sigma, steps=3)
        with pytest.raises(ValueError, match="sigma"):
            pm.logp(process, y := pt.dvector()).eval({y: np.ones(3)}, mode="FAST_COMPILE")
        with pytest.raises(ValueError, match="sigma"):
            draw(process)
