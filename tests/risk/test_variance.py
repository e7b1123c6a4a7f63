"""The examples of Mai and Scherer (2017), chapter 7, and risk measures with a closed form."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescop as bc
from bayescop.risk.measures import risk_table
from tests.evaluation import quickly

pytestmark = pytest.mark.usefixtures("interpreted")


def product(u):
    return u.prod(axis=1)


@pytest.mark.parametrize(
    ("rho", "gain"), [(-1 + 1e-9, 1.0), (-0.5, 2.13), (0, 2.61), (0.5, 3.22), (1 - 1e-9, 4.03)]
)
def test_antithetic_variates_shorten_the_intervals_of_table_7_1(rho, gain):
    plain, paired = (
        bc.expectation(bc.Gaussian.dist(rho), product, antithetic=own, random_seed=0)
        for own in (False, True)
    )
    assert abs(paired["estimate"] - 1 / 4 - np.arcsin(rho / 2) / (2 * np.pi)) < 4 * paired["se"]
    # Both ratios come from 10,000 draws, and each has an error of about 1.3%.
    assert plain["se"] / paired["se"] == pytest.approx(gain, rel=0.06)


def test_antithetic_variates_are_unbiased_without_symmetry():
    found = bc.expectation(
        bc.Clayton.dist(2.0), lambda u: (u < 0.1).all(axis=1), antithetic=True, random_seed=0
    )
    assert abs(found["estimate"] - 199**-0.5) < 4 * found["se"]


def defaults(rho, first, second):
    return bc.Joint.dist(
        bc.Gaussian.dist(rho), [pm.Bernoulli.dist(first), pm.Bernoulli.dist(second)]
    )


def test_the_joint_probabilities_of_table_7_4():
    rows = {
        (0.5, 0.5): {0.01: 0.2516, 0.3: 0.2985, 0.9: 0.4282, -0.99: 0.0225, 0.999: 0.4929},
        (0.1, 0.9): {0.01: 0.0903, -0.99: 0.0099, 0.999: 0.1},
    }
    for (p, q), printed in rows.items():
        cells = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
        found = np.exp(quickly(pm.logp(defaults(np.array(list(printed)), p, q), cells)))
        both = np.array(list(printed.values()))
        np.testing.assert_allclose(found, [1 - p - q + both, q - both, p - both, both], atol=5e-5)


def test_a_proposal_and_a_control_keep_the_mean_and_cut_the_error():
    def alike(y):
        return y[:, 0] == y[:, 1]

    def mean(function, **options):
        return bc.expectation(defaults(-0.99, 0.5, 0.5), function, 1000, random_seed=0, **options)

    # Table 7.3 has the chance that the two are equal, though it says that both are 1.
    plain, weighted = mean(alike), mean(alike, proposal=defaults(0.999, 0.5, 0.5))
    assert abs(weighted["estimate"] - 0.04505) < 4 * weighted["se"] < plain["se"] / 4
    found = bc.expectation(
        bc.Gaussian.dist(0.5), product, control=(lambda u: u.sum(axis=1), 1), random_seed=0
    )
    assert abs(found["estimate"] - 0.29022) < 4 * found["se"] < 4 * 0.0008


def test_intervals_leave_out_the_noise_that_the_error_reports():
    levels, rng, tables = np.array([0.95]), np.random.default_rng(0), []
    for _ in range(40):
        losses = rng.normal(0, 0.08, (400, 1)) + rng.normal(size=(400, 500))
        tables.append(risk_table(losses, np.ones(losses.shape), np.ones(400), levels, 0.9))
    mean, z = sum(tables) / 40, stats.norm.ppf(0.95)
    exact = np.array([z, stats.norm.pdf(z) / 0.05])
    np.testing.assert_allclose(mean["estimate"], exact * np.hypot(1, 0.08), atol=0.005)
    np.testing.assert_allclose(mean["upper"] - mean["lower"], 2 * z * 0.08, rtol=0.08)
    spread = np.std([own["estimate"] for own in tables], axis=0, ddof=1)
    np.testing.assert_allclose(mean["mcse"], spread, rtol=0.35)
