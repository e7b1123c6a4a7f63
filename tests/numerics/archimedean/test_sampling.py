"""Frailties against their Laplace transforms, and draws against the cdf."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import bayescop as bc
from bayescop.numerics.archimedean.frailties import draw_logits
from bayescop.numerics.archimedean.tree import to_parents
from bayescop.numerics.families.registry import encode_generator
from bayescop.numerics.special import counts, stable
from tests.evaluation import assert_follows_cdf, draw, quickly

pytestmark = pytest.mark.slow
DEEP = ((0, (1, 2, 3)), (4, 5), 6)
DRAWS = 20_000


def assert_transform(sampler, arguments, log_transform):
    """Compare E exp(-t X) at three t that the draws' own quartiles suggest."""
    rng = np.random.default_rng(0)
    logs = np.array([sampler(rng, *arguments) for _ in range(DRAWS)])
    low, high = np.quantile(logs, [0.25, 0.75])
    # Only a t near 1 / sd tests the shape of a concentrated law.
    for log_t in (
        -high,
        -low,
        -low - np.log(np.clip(2 * (high - low), 1e-5, 1) if high > low else 1),
    ):
        with mp.workdps(400):
            shift = float(log_transform(mp.exp(log_t)))
        terms = np.exp(-np.exp(np.minimum(logs + log_t, 700)) - shift)
        assert terms.mean() == pytest.approx(1, abs=4.5 * terms.std() / np.sqrt(DRAWS) + 1e-9)


@pytest.mark.parametrize("alpha", [0.005, 0.5, 0.999])
def test_stable(alpha):
    assert_transform(stable.log_stable, [alpha], lambda t: -(t**alpha))


@pytest.mark.parametrize("alpha", [1e-12, 1e-6, 0.01, 0.5, 0.98])
@pytest.mark.parametrize("mean", [0.01, 1.1, 3.0, 50.0, 1e8])
def test_tilted_stable(alpha, mean):
    assert_transform(
        stable.log_tilted_stable,
        [alpha, np.log(mean)],
        lambda t: -mean / alpha * ((1 + t) ** alpha - 1),
    )


@pytest.mark.parametrize("alpha", [0.005, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("count", [1, 7, 5000, 10**9, 10**80])
def test_sibuya_sums(alpha, count):
    assert_transform(
        counts.log_sibuya_sum,
        [alpha, np.log(float(count))],
        lambda t: count * mp.log1p(-((-mp.expm1(-t)) ** alpha)),
    )


@pytest.mark.parametrize(
    ("parent", "theta", "count"),
    [(0, 0.5, 1), (0, 398, 1), (0.8, 3, 4), (2, 5, 30), (12, 13, 3e5), (200, 398, 1e87)],
)
def test_logarithmic_draws_and_their_nested_sums(parent, theta, count):
    def log_transform(t):
        base = 1 + mp.expm1(-theta) * mp.exp(-t)
        one = (
            (1 - base ** (mp.mpf(parent) / theta)) / -mp.expm1(-parent)
            if parent
            else -mp.log(base) / theta
        )
        return count * mp.log(one)

    arguments = [float(parent), float(theta), np.log(count)]
    assert_transform(counts.log_tilted_sibuya_sum, arguments, log_transform)


@pytest.mark.parametrize("rate", [2.0, 1e9])
def test_poisson(rate):
    assert_transform(
        lambda rng: np.logaddexp(counts.log_poisson(rng, np.log(rate)), 0),
        [],
        lambda t: rate * mp.expm1(-t) - t,
    )


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "joe", "amh"])
@pytest.mark.parametrize(
    "shares", [[0, 0.3, 0.3, 0.05], [0.3, 0.5, 0.8, 0.6], [0.9, 0.97, 0.99, 0.99]]
)
def test_nested_draws_follow_the_cdf(family, shares):
    tau = np.array(shares) / (3 if family == "amh" else 1)
    copula = bc.HAC.dist(DEEP, family, tau=tau)
    theta, rng = quickly(copula.owner.inputs[-1]), np.random.default_rng(0)
    u = expit(draw_logits(rng, encode_generator(family), to_parents(DEEP)[0], theta, DRAWS))
    assert_follows_cdf(u, lambda grid: quickly(bc.cdf(copula, grid)))
    for node, pair in enumerate([(0, 6), (0, 1), (2, 3), (4, 5)]):
        assert stats.kendalltau(*u[:, pair].T).statistic == pytest.approx(
            tau[node], abs=0.025 * (1 - tau[node] ** 2)
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: bc.HAC.dist(((0, 2), 1, 3), "gumbel180", tau=[0.3, 0.7], **k),
        lambda **k: bc.InverseGaussian.dist(tau=0.4, d=4, **k),
        lambda **k: bc.Frank.dist(tau=0.99, d=3, **k),
    ],
    ids=["survival", "inverse Gaussian", "frank"],
)
def test_draws_through_pymc_follow_the_cdf_and_the_rosenblatt_transform(make):
    u = pm.draw(make(size=DRAWS), random_seed=0)
    assert_follows_cdf(u, lambda grid: quickly(bc.cdf(make(), grid)))
    w = quickly(bc.rosenblatt(make(), u[:5000]))
    assert_follows_cdf(w, lambda grid: grid.prod(axis=1))
    np.testing.assert_allclose(quickly(bc.inverse_rosenblatt(make(), w[:50])), u[:50], atol=1e-8)


def test_a_parameter_per_row_reaches_its_row():
    u = draw(bc.Clayton.dist(tau=[0.0, 0.99], d=3, size=(200, 2)))
    assert u.shape == (200, 2, 3)
    assert np.ptp(u[:, 1], axis=-1).max() < 0.1 < np.ptp(u[:, 0], axis=-1).mean()
