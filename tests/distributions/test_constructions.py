"""Constructed copulas against the closed forms of the literature, and their special cases."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayescop as bc
from bayescop.catalogue import ENTRIES
from tests.evaluation import assert_follows_cdf, draw, quickly

pytestmark = pytest.mark.usefixtures("interpreted")
U = np.array([[0.3, 0.6], [0.9, 0.85], [1e-9, 3e-9], [1 - 1e-7, 1 - 3e-7], [1e-5, 0.7]])
EQUAL = {
    "Archimax on Gumbel's is BB1": lambda: (
        bc.Archimax.dist("clayton", bc.Gumbel.dist(1.7), 0.8),
        bc.BB1.dist(0.8, 1.7),
    ),
    "Archimax without a frailty": lambda: (
        bc.Archimax.dist("gumbel", bc.Galambos.dist(1.2), 1.0),
        bc.Galambos.dist(1.2),
    ),
    "Liouville with shapes of 1": lambda: (bc.Liouville.dist("joe", [1, 1], 2.0), bc.Joe.dist(2.0)),
    "a power of Clayton's": lambda: (
        bc.Distorted.dist(bc.Clayton.dist(3.0), 2.0, "power"),
        bc.Clayton.dist(1.5),
    ),
    "distorted odds are AMH": lambda: (
        bc.Distorted.dist(bc.Independence.dist(), 4.0),
        bc.AMH.dist(0.75),
    ),
    "Clayton's is invariant": lambda: (
        bc.Conditioned.dist(bc.Clayton.dist(2.0), 0.1),
        bc.Clayton.dist(2.0),
    ),
    "DJM is invariant": lambda: (
        bc.Conditioned.dist(bc.DJM.dist("clayton", 1.0), 0.3),
        bc.DJM.dist("clayton", 1.0),
    ),
    "conditions multiply": lambda: (
        bc.Conditioned.dist(bc.Conditioned.dist(bc.Frank.dist(5.0), 0.5), 0.4),
        bc.Conditioned.dist(bc.Frank.dist(5.0), 0.2),
    ),
    "two Liebscher factors": lambda: (
        bc.Liebscher.dist([bc.Joe.dist(2.0), bc.Clayton.dist(1.0)], [0.3, 0.7], [0.8, 0.2]),
        bc.Khoudraji.dist(bc.Joe.dist(2.0), 0.3, 0.8, bc.Clayton.dist(1.0)),
    ),
}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            x,
            marks=pytest.mark.long
            if x.startswith(("conditions", "Liouville"))
            else pytest.mark.slow,
        )
        for x in EQUAL
    ],
)
def test_special_cases(case):
    ours, known = (quickly([pm.logp(x, U), bc.cdf(x, U)]) for x in EQUAL[case]())
    np.testing.assert_allclose(ours[0], known[0], atol=1e-6)
    np.testing.assert_allclose(ours[1], known[1], rtol=1e-6)


@pytest.mark.parametrize(("kernel", "expected"), [("linear", 1.54385), ("log", 1.49678)])
def test_the_extendible_examples_pickands_function(kernel, expected):
    value = quickly(bc.cdf(bc.ExtendibleEV.dist(0.5, kernel, d=3), np.exp([-0.3, -0.7, -1.2])))
    assert -np.log(value) == pytest.approx(expected, abs=1e-5)


def test_extendible_draws_with_many_variables():
    u = draw(bc.ExtendibleEV.dist(0.5, d=125, size=1000))
    level = np.median(u.max(axis=1))
    assert quickly(bc.cdf(bc.ExtendibleEV.dist(0.5, d=125), np.full(125, level))) == pytest.approx(
        0.5, abs=0.06
    )


@pytest.mark.parametrize(("alpha", "theta"), [(0.5, 1.0), (0.3, 0.6)])
def test_the_singular_mixtures_closed_forms(alpha, theta):
    copula, (x, y) = bc.SingularMixture.dist(alpha, spread=theta), (0.42, 0.4)
    tau = 1 - alpha * theta * (1 + 4 * (alpha - 1) ** 2) / (9 * (1 - alpha))
    rho, tail = 1 - alpha * theta**2 / (15 * (1 - alpha)), 1 - alpha * theta / 2
    density = (
        ((1 - alpha) ** 2 / alpha + alpha) / (2 * theta) * (y**2 - 2 * x * y + x) / (y**2 - y) ** 2
    )
    found = [f(copula) for f in (bc.kendall_tau, bc.spearman_rho, bc.tail_dependence)]
    found = np.hstack(quickly([*found, pm.logp(copula, [[x, y], [0.1, 0.9]])]))
    np.testing.assert_allclose(found, [tau, rho, tail, tail, np.log(density), -np.inf])


def test_the_extremal_copulas_of_the_frechet_bounds():
    u = U[:2]
    np.testing.assert_allclose(quickly(bc.cdf(bc.Frechet.dist(1.0), u)), u.min(axis=1))
    for lowest in bc.Frechet.dist(lower=1.0), bc.DiscreteRadial.dist([3.0]):
        np.testing.assert_allclose(quickly(bc.cdf(lowest, u)), [0, 0.75], atol=1e-9)


@pytest.mark.parametrize("d", [2, 5])
@pytest.mark.slow
def test_a_gamma_radius_gives_independence_and_a_ratio_of_gammas_claytons(d):
    u = np.vstack([special.expit(np.random.default_rng(0).normal(0, s, (20, d))) for s in (1, 8)])
    found = quickly(pm.logp(bc.Radial.dist(pm.Gamma.dist(d, 3.0), d=d), u))
    np.testing.assert_allclose(found, 0, atol=1e-4)
    if d == 2:
        # Gamma(2) over Gamma(1) has the cdf (r / (1 + r))^2.
        ratio = pm.CustomDist.dist(
            logp=lambda r: pm.math.switch(r > 0, np.log(2 * r) - 3 * np.log1p(r), -np.inf),
            logcdf=lambda r: pm.math.switch(r > 0, -2 * np.log1p(1 / r), -np.inf),
        )
        found = quickly([pm.logp(x, u) for x in (bc.Radial.dist(ratio), bc.Clayton.dist(1.0))])
        np.testing.assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize("sigma", [0.05, 0.5, 4.0])
@pytest.mark.slow
def test_a_log_normal_radius_against_its_closed_form(sigma):
    t = np.exp(sigma * np.array([[-3, -1.0], [0.3, -2], [1, 2], [-6, 3]])) / 2
    z = np.log(t) / sigma
    slopes = np.exp(sigma**2 / 2) * special.ndtr(-z - sigma)
    u, total = special.ndtr(-z) - t * slopes, t.sum(axis=1)
    expected = stats.lognorm.logpdf(total, sigma) - np.log(total * slopes.prod(axis=1))
    np.testing.assert_allclose(
        quickly(pm.logp(bc.Radial.dist(pm.LogNormal.dist(0, sigma)), u)), expected, atol=1e-4
    )


@pytest.mark.slow
def test_a_liouville_copula_with_a_large_shape():
    # Under Clayton's frailty, a time t makes t / (1 + t) a beta variable.
    shapes, u = np.array([1, 20]), U[[0, 1, 2, 4]]
    t = 1 / stats.beta.ppf(u, 0.5, shapes) - 1
    joint = special.gammaln(21.5) - special.gammaln(0.5) - 21.5 * np.log1p(t.sum(axis=1))
    margins = special.gammaln(shapes + 0.5) - special.gammaln(0.5) - (shapes + 0.5) * np.log1p(t)
    found = quickly(pm.logp(bc.Liouville.dist("clayton", shapes, 2.0), u))
    np.testing.assert_allclose(found, joint - margins.sum(axis=1), atol=1e-7)


def test_the_periodic_cdf_under_strong_dependence():
    copula = bc.Periodic.dist(0.99, 0.3)
    for u, v in (0.5, 0.6), (2e-4, 0.3), (0.9, 2e-3):
        nodes = np.linspace(0, u, 20_001)
        heights = quickly(bc.hfunc(copula, np.c_[nodes, np.full_like(nodes, v)]))
        assert quickly(bc.cdf(copula, [u, v])) == pytest.approx(
            integrate.simpson(heights, x=nodes), rel=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DJM", "Archimax", "SingularMixture", "Distorted", "Periodic"])
def test_both_h_functions_are_the_cdfs_slopes(name):
    copula, u = ENTRIES[name].example(), np.array([[0.3, 0.33], [0.8, 0.76]])
    for given, step in enumerate(1e-6 * np.eye(2)):
        up, down, h = quickly(
            [bc.cdf(copula, u + step), bc.cdf(copula, u - step), bc.hfunc(copula, u, given)]
        )
        np.testing.assert_allclose(h, (up - down) / 2e-6, atol=1e-6)


@pytest.mark.slow
def test_a_construction_is_a_vines_edge():
    edge = bc.DJM.dist("gumbel", 1.5)
    vine = bc.Vine.dist(
        bc.VineStructure.dvine([0, 1, 2]).truncate(1), pairs=[edge, bc.Joe.dist(2.0)], size=4000
    )
    assert_follows_cdf(draw(vine)[:, :2], lambda u: quickly(bc.cdf(edge, u)))


@pytest.mark.slow
def test_the_stressed_tau_of_a_fit(saved_fit):
    table = saved_fit.stressed_tau("gdp", 0.2, random_seed=0)
    rows = saved_fit.simulate(40_000, scale="uniform", random_seed=0)
    stressed = (
        rows[rows["gdp"] <= 0.2].corr("kendall").to_numpy()[np.triu_indices(rows.shape[1], 1)]
    )
    np.testing.assert_allclose(table["stressed"], stressed, atol=0.03)
    assert ((table["lower"] < table["stressed"]) & (table["stressed"] < table["upper"])).all()
    with pytest.raises(bc.InputError, match="no column 'oil'"):
        saved_fit.stressed_tau("oil")
