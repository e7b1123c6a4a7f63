"""The likelihood under a phi that varies, against a plain solver and the Gaussian closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.distributions.convolution_ar import as_process
from tests.evaluation import assert_gradient, quickly, with_gradient
from tests.numerics.convolution import plain_solver
from tests.numerics.convolution.test_likelihood import gaussian_logp, gaussian_series, spreads

pytestmark = pytest.mark.slow
COPULAS = {"gaussian": bc.Gaussian, "frank": bc.Frank, "clayton": bc.Clayton}


def logistic(family, y, tau, sigma, mu, log_lam):
    return bc.ConvolutionAR.dist(
        COPULAS[family].dist(tau=tau), sigma, lam=pt.exp(log_lam), mu=mu, y0=y[0], steps=len(y) - 1
    )


def logp(family, y, *point):
    return bc.logp_by_step(logistic(family, y, *point), y[1:]).sum()


@pytest.fixture(scope="module")
def dax(shared_data):
    return np.log(pd.read_csv(shared_data / "eustockmarkets.csv")["DAX"].to_numpy())


@pytest.mark.parametrize(
    "point",
    # In the last, phi throws the highest values back below the series.
    [(0.74, 0.026, -2.4, -28.0), (0.989, 0.62, -0.708, -8.42), (0.9944, 1.22, -0.881, -9.24)],
    ids=str,
)
def test_prices_beside_a_pile_of_mass(dax, point):
    params = pt.dvector()
    function = with_gradient(logp("frank", dax, *(params[k] for k in range(4))), [params])
    value, gradient = function(point := np.array(point))
    assert value == pytest.approx(plain_solver.logistic("frank", dax, *point), abs=0.1)
    steps = np.diag(1e-6 * abs(point))
    expected = [(function(point + h)[0] - function(point - h)[0]) / (2 * h.sum()) for h in steps]
    # The tables' points move with sigma, and their interpolation error has no gradient.
    np.testing.assert_allclose(gradient, expected, rtol=1e-3)


@pytest.mark.long
def test_mass_that_phi_throws_back_from_beyond_the_even_nodes(shared_data):
    cac = np.log(pd.read_csv(shared_data / "eustockmarkets.csv")["CAC"].to_numpy())
    point = 0.978, 0.418, -1.782, -19.754
    # Clayton's upper tail lets mass stray far, and the solver's cells must reach all that returns.
    expected = plain_solver.logistic("clayton", cac, *point, margin=350)
    assert quickly(logp("clayton", cac, *point)) == pytest.approx(expected, abs=0.05)


@pytest.mark.long
def test_prices_over_a_whole_posterior(dax):
    fit = bc.fit(dax, "convolution_ar", families="frank", random_seed=1, progressbar=False)
    assert fit.convergence.converged
    assert abs(plain_solver.errors_of(fit, "frank")).max() < 0.1


@pytest.mark.parametrize(
    ("family", "point"),
    [
        ("clayton", (0.6, 1.5, -0.3, -6.0)),
        ("clayton", (-0.05, 1.0, 0.1, -4.0)),
        ("frank", (0.02, 1.1, -0.2, -7.0)),
        ("gaussian", (0.8, 3.0, 0.2, -3.0)),
    ],
    ids=str,
)
def test_a_random_walk_against_the_plain_solver(family, point):
    y = np.r_[0, np.random.default_rng(0).normal(size=150).cumsum()]
    expected = plain_solver.logistic(family, y, *point, fineness=4)
    assert quickly(logp(family, y, *point)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("log_lam", "settles"), [(-1.0, True), (-30.0, False)])
def test_a_screen_stops_only_once_the_marginal_has_settled(log_lam, settles):
    y = np.r_[0, np.random.default_rng(0).normal(size=400)]
    process, values = as_process(logistic("frank", y, 0.05, 1.0, 0.1, log_lam)), pt.as_tensor(y[1:])
    screen = replace(process, rough=1)
    exact, rough, *saved = quickly(
        [own.log_densities(values).sum() for own in (process, screen)]
        + [own.steps_saved(values) for own in (process, screen)]
    )
    assert saved[0] == 0
    assert saved[1] > 300 if settles else saved[1] < 100
    assert rough == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("step", [0.5, 0.57])
def test_a_step_in_phi_is_placed_within_its_cell(step):
    y, tau = np.random.default_rng(0).normal(size=60), np.arcsin(-0.6) * 2 / np.pi
    process = bc.ConvolutionAR.dist(
        bc.Gaussian.dist(-0.6),
        1.3,
        phi=lambda y: pt.sigmoid(200 * (step - y)),
        resolution=2,
        steps=60,
    )
    # The plain solver reads phi at each cell's middle, so its cells must be as narrow as the step.
    expected = plain_solver.log_likelihood(
        "gaussian", np.r_[0, y], tau, 1.3, lambda y: y * special.expit(200 * (step - y)), 40, 8
    )
    assert quickly(bc.logp_by_step(process, y)).sum() == pytest.approx(expected, abs=0.02)


def on_window(rho, steps, **options):
    """Any function counts as a phi that varies."""
    return bc.ConvolutionAR.dist(bc.Gaussian.dist(rho), phi=pt.ones_like, steps=steps, **options)


@pytest.mark.parametrize("rho", [-0.95, -0.5, -0.02, 0.0, 0.03, 0.5, 0.9, 0.995])
@pytest.mark.parametrize(("resolution", "tolerance"), [(1, 0.05), (2, 0.005)])
def test_the_gaussian_closed_form(rho, resolution, tolerance):
    y = gaussian_series(rho, 0.7, 500)
    found = quickly(bc.logp_by_step(on_window(rho, 500, sigma=0.7, resolution=resolution), y))
    for steps in (1, 2, 500):
        expected = gaussian_logp(rho, 0.7, y[:steps])
        assert found[:steps].sum() == pytest.approx(expected, abs=tolerance)


def test_a_continuation_follows_the_closed_form():
    y, noise = gaussian_series(0.6, 1.0, 80), np.random.default_rng(1).normal(size=(5, 40))
    logits = special.logit(stats.norm.cdf(noise))
    process = as_process(on_window(0.6, 80, sigma=1.0))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        found = quickly(process.paths(*map(pt.as_tensor, (logits, logits, y))))
    expected = [np.full(5, y[-1])]
    for sd, e in zip(spreads(0.6, 1.0, 119)[79:], noise.T, strict=True):
        expected.append(expected[-1] * (1 + 0.6 / sd) + 0.8 * e)
    np.testing.assert_allclose(found.T, expected[1:], atol=0.01)


def test_the_gradient_is_that_of_the_scheme_for_a_martingale_with_heavy_tails():
    p, y = pt.dvector(), np.random.default_rng(0).standard_t(5, size=(2, 40)).cumsum(axis=1)
    process = bc.ConvolutionAR.dist(
        bc.Gumbel.dist(tau=p[0]),
        innovation=pm.StudentT.dist(p[1], mu=p[2], sigma=p[3]),
        phi=lambda y: 0.9 + p[4] * pt.tanh(y),
        martingale=True,
        y0=p[5],
        steps=40,
    )
    function = with_gradient(pm.logp(process, y), [p])
    assert_gradient(function, [np.array([0.4, 5, 0.2, 1.1, 0.08, 0.3])], 1e-7, 1e-5)
