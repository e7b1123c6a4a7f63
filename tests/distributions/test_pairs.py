"""The pair copulas as PyMC distributions."""

import arviz as az
import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayescop as bc
from tests import textbook
from tests.evaluation import draw, quickly

CASES = {
    "independence": (bc.Independence, {}),
    "gaussian": (bc.Gaussian, {"rho": -0.8}),
    "studentt": (bc.StudentT, {"tau": 0.4, "nu": 2.5}),
    "clayton": (bc.Clayton, {"theta": 3.0}),
    "clayton90": (bc.Clayton, {"theta": 3.0, "rotation": 90}),
    "gumbel270": (bc.Gumbel, {"tau": -0.6, "rotation": 180}),
    "gumbel, tau 0.99": (bc.Gumbel, {"tau": 0.99}),
    "frank": (bc.Frank, {"theta": -6.0}),
    "frank, theta 98": (bc.Frank, {"theta": 98.11}),
    "amh": (bc.AMH, {"tau": 0.3}),
    "amh, negative": (bc.AMH, {"theta": -0.9}),
    "amh90": (bc.AMH, {"tau": 0.2, "rotation": 90}),
    "inversegaussian90": (bc.InverseGaussian, {"tau": -0.45}),
    "bb1": (bc.BB1, {"theta": 1.5, "delta": 2.0}),
    "bb8, turned": (bc.BB8, {"theta": 4.0, "delta": 0.8, "rotation": 270}),
    "tawn90": (bc.Tawn, {"theta": 4.0, "psi1": 0.4, "psi2": 0.9, "rotation": 90}),
    "tev": (bc.TEV, {"tau": -0.5, "nu": 3.0}),
    "plackett": (bc.Plackett, {"theta": 0.1}),
    "fgm": (bc.FGM, {"theta": -1.0}),
    "joe180": (bc.Joe, {"tau": 0.5, "rotation": 180}),
}
each_case = pytest.mark.parametrize(("family", "options"), CASES.values(), ids=CASES)


@pytest.mark.slow
@each_case
def test_draws_follow_the_cdf_jointly(family, options):
    n, copula = 40_000, family.dist(**options)
    u = draw(family.dist(**options, size=n))
    assert ((u > 0) & (u < 1)).all()
    levels = [0.02, 0.2, 0.5, 0.8, 0.98, 1.0]
    grid = np.array([(a, b) for a in levels for b in levels])
    expected, tau = quickly([bc.cdf(copula, grid), bc.kendall_tau(copula)])
    observed = (u[:, None] <= grid).all(axis=-1).mean(axis=0)
    assert (
        np.abs(observed - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / n) + 1 / n
    ).all()
    assert stats.kendalltau(*u.T).statistic == pytest.approx(tau, abs=0.015 * (1 - tau**2))


def test_the_tau_of_a_frank_copula_that_overflows_elsewhere():
    assert quickly(bc.kendall_tau(bc.Frank.dist(98.11))) == pytest.approx(0.959913, abs=1e-6)


@each_case
def test_the_edge_of_the_cube(family, options):
    copula = family.dist(**options)
    u = np.array([[0, 0], [0, 1], [1, 1], [0, 0.5], [1.5, 0.5], [0.5, 1]])
    logp, cdf, h, inverse = quickly([f(copula, u) for f in (pm.logp, bc.cdf, bc.hfunc, bc.hinv)])
    assert (logp == -np.inf).all()
    np.testing.assert_allclose(cdf, [0, 0, 1, 0, 0.5, 0.5], atol=1e-12)
    for conditional in (h, inverse):
        np.testing.assert_array_equal(conditional[[0, 1, 2, 5]], [0, 1, 1, 1])
        assert ((conditional >= 0) & (conditional <= 1)).all()


@each_case
def test_the_rosenblatt_transform_inverts(family, options):
    copula, w = family.dist(**options), np.random.default_rng(0).random((50, 2))
    np.testing.assert_allclose(
        quickly(bc.rosenblatt(copula, bc.inverse_rosenblatt(copula, w))), w, 1e-9
    )


def test_spearman_rho_against_closed_forms():
    rho = np.array([-0.9999, -0.3, 0.0, 0.6, 0.99])
    found = quickly(bc.spearman_rho(bc.Gaussian.dist(rho)))
    np.testing.assert_allclose(found, 6 / np.pi * np.arcsin(rho / 2), atol=1e-9)
    for theta in (0.5, 7, 398):
        debye = [
            k / theta**k * mp.quad(lambda t, k=k: t**k / mp.expm1(t), [0, 0.4, theta])
            for k in (1, 2)
        ]
        exact = float(1 - 12 * (debye[0] - debye[1]) / theta)
        assert quickly(bc.spearman_rho(bc.Frank.dist(theta))) == pytest.approx(exact, abs=1e-9)
    for theta in (1.2, 4, 100):
        # For an extreme-value copula, rho is an integral of its Pickands function.
        exact = (
            24
            * mp.quad(
                lambda t, p=theta: (1 + (t**p + (1 - t) ** p) ** (1 / mp.mpf(p))) ** -2,
                [0, 0.45, 0.5],
            )
            - 3
        )
        found = quickly(bc.spearman_rho(bc.Gumbel.dist(theta, rotation=270)))
        assert found == pytest.approx(-float(exact), abs=1e-9)


@pytest.mark.parametrize(("family", "name"), [(bc.Clayton, "clayton"), (bc.Joe, "joe")])
def test_spearman_rho_against_the_integral_of_the_cdf(family, name):
    cdf = textbook.COPULAS[name].cdf
    exact = (
        24 * mp.quad(lambda u, s: u * cdf(u, u * s, mp.mpf(2.5)), [0, 1], [0, 1], maxdegree=4) - 3
    )
    assert quickly(bc.spearman_rho(family.dist(2.5))) == pytest.approx(float(exact), abs=1e-9)


def test_spearman_rho_of_the_t_copula_against_draws():
    u = stats.multivariate_t([0, 0], [[1, 0.7], [0.7, 1]], df=2, seed=0).rvs(400_000)
    found = quickly(bc.spearman_rho(bc.StudentT.dist(0.7, 2)))
    assert found == pytest.approx(stats.spearmanr(u).statistic, abs=0.005)


@each_case
def test_tail_dependence_is_the_limit_of_the_cdf(family, options):
    copula, q = family.dist(**options), 1e-100
    lower, cdf = quickly([bc.tail_dependence(copula)[0], bc.cdf(copula, [q, q])])
    # Gumbel's lower tail reaches its limit of zero as a very small power of q.
    assert lower == pytest.approx(cdf / q, abs=0.25 if options.get("tau") == 0.99 else 1e-7)


def test_tau_with_a_rotation():
    taus = [bc.Clayton.dist(tau=tau, rotation=r) for r in (0, 180, 90, 270) for tau in (0.4, -0.4)]
    np.testing.assert_allclose(
        quickly([bc.kendall_tau(c) for c in taus]), [0.4, -0.4] * 2 + [-0.4] * 4
    )
    u = [0.2, 0.7]
    flipped = quickly([pm.logp(c, u) for c in (taus[1], bc.Clayton.dist(4 / 3, rotation=90))])
    assert flipped[0] == pytest.approx(flipped[1])


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({"tau": 0.5}, (2,)),
        ({"tau": [0.1, 0.5]}, (2, 2)),
        ({"tau": [[0.1], [0.5], [0.2]], "size": (3, 4)}, (3, 4, 2)),
        ({"tau": [0.1, 0.5, 0.2], "shape": (5, 3, 2)}, (5, 3, 2)),
    ],
)
def test_shapes(options, shape):
    copula = bc.Gumbel.dist(**options)
    u = draw(copula)
    assert u.shape == copula.type.shape == shape
    assert quickly(pm.logp(copula, u)).shape == shape[:-1]


def test_each_row_is_drawn_with_its_own_parameter():
    u = draw(bc.Joe.dist(tau=[-0.7, 0.0, 0.7], size=(3000, 3)))
    taus = [stats.kendalltau(*u[:, k].T).statistic for k in range(3)]
    np.testing.assert_allclose(taus, [-0.7, 0, 0.7], atol=0.045)


@pytest.mark.parametrize(
    "copula",
    [
        bc.Gumbel.dist(0.9),
        bc.Clayton.dist(-0.5),
        bc.Gaussian.dist(tau=1.2),
        bc.Gaussian.dist(-1.0),
        bc.StudentT.dist(0.5, 0.0),
        bc.Frank.dist(np.nan),
        bc.BB8.dist(2, 1.1),
        bc.FGM.dist(tau=0.3),
        bc.Plackett.dist(-1),
    ],
)
def test_invalid_parameters_raise_everywhere(copula):
    for graph in (pm.logp(copula, [0.3, 0.4]), bc.cdf(copula, [0.3, 0.4]), bc.kendall_tau(copula)):
        with pytest.raises(ParameterValueError):
            quickly(graph)
    with pytest.raises(ParameterValueError):
        draw(copula)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.Gumbel.dist(), "exactly one of theta and tau"),
        (lambda: bc.Gumbel.dist(2, tau=0.5), "exactly one of theta and tau"),
        (lambda: bc.Gumbel.dist(2, rotation=45), "rotation"),
        (lambda: bc.StudentT.dist(0.5), "needs nu"),
        (lambda: bc.Independence.dist(d=3, shape=(5, 4)), "3 variables"),
        (lambda: pm.logp(bc.Gumbel.dist(2), [0.1, 0.2, 0.3]), "2 variables"),
        (lambda: bc.hfunc(bc.Gumbel.dist(2), [0.1, 0.2], given=2), "given"),
        (lambda: bc.Gumbel("u", 2, observed=np.array([[0.1, 0.2], [0.5, 1.0]])), "row 1, column 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_a_model_with_data_dims_and_predictive_draws():
    u = draw(bc.StudentT.dist(tau=0.5, nu=3, size=300))
    with pm.Model(coords={"row": range(300), "side": ["a", "b"]}) as model:
        tau, nu = pm.Uniform("tau", -1, 1), pm.Gamma("nu", 2, 0.1)
        bc.StudentT(
            "u",
            tau=tau,
            nu=nu,
            observed=pm.Data("data", u, dims=("row", "side")),
            dims=("row", "side"),
        )
        prior = pm.sample_prior_predictive(5, random_seed=1)
        idata = pm.sample(
            400, tune=300, chains=1, random_seed=1, progressbar=False, nuts_sampler="pymc"
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        pm.set_data({"data": u[:7]}, coords={"row": range(7)})
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert prior.prior_predictive["u"].shape == (1, 5, 300, 2)
    assert predicted.posterior_predictive["u"].shape == (1, 400, 7, 2)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (300,)
    assert "StudentT" in model.str_repr()

    # The same posterior on a grid, from SciPy's densities.
    taus, nus = np.linspace(0.35, 0.65, 25), np.geomspace(1.2, 30, 30)
    log = np.empty((25, 30))
    for j, n in enumerate(nus):
        x = stats.t.ppf(u, n)
        for i, rho in enumerate(np.sin(np.pi * taus / 2)):
            joint = stats.multivariate_t([0, 0], [[1, rho], [rho, 1]], df=n).logpdf(x).sum()
            log[i, j] = (
                joint - stats.t.logpdf(x, n).sum() + stats.gamma.logpdf(n, 2, scale=10) + np.log(n)
            )
    weights = np.exp(log - log.max()) / np.exp(log - log.max()).sum()
    assert float(idata.posterior["tau"].mean()) == pytest.approx(weights.sum(1) @ taus, abs=0.008)
    assert float(np.log(idata.posterior["nu"]).mean()) == pytest.approx(
        weights.sum(0) @ np.log(nus), abs=0.08
    )


@pytest.mark.slow
def test_an_unobserved_copula_is_sampled_by_nuts():
    with pm.Model():
        bc.Frank("u", tau=0.4, shape=(4, 2))
        idata = pm.sample(
            1000, tune=300, chains=1, random_seed=1, progressbar=False, nuts_sampler="pymc"
        )
    u = idata.posterior["u"].to_numpy().reshape(-1, 2)
    assert stats.kendalltau(*u.T).statistic == pytest.approx(0.4, abs=0.04)
    np.testing.assert_allclose(np.quantile(u, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.03)


def test_a_solved_tau_keeps_its_gradient_inside_a_model():
    with pm.Model() as model:
        tau = pm.Uniform("tau", 0, 1, default_transform=None)
        bc.Galambos("u", tau=tau, observed=np.array([[0.2, 0.4], [0.9, 0.7]]))
    with np.errstate(all="ignore"):
        logp, slope = (f(mode="FAST_COMPILE") for f in (model.compile_logp, model.compile_dlogp))
        expected = (logp({"tau": 0.400001}) - logp({"tau": 0.399999})) / 2e-6
        assert slope({"tau": 0.4})[0] == pytest.approx(expected, rel=1e-6)


def test_a_mixture():
    parts = [bc.Clayton.dist(tau=0.7), bc.Gumbel.dist(tau=-0.5)]
    u = draw(pm.Mixture.dist([0.3, 0.7], parts, size=20_000))
    assert np.mean((u < 0.5).all(axis=1)) == pytest.approx(
        np.dot([0.3, 0.7], quickly([bc.cdf(c, [0.5, 0.5]) for c in parts])), abs=0.012
    )
    mixed, *each = quickly(
        [pm.logp(c, u[:5]) for c in (pm.Mixture.dist([0.3, 0.7], parts), *parts)]
    )
    np.testing.assert_allclose(np.exp(mixed), np.dot([0.3, 0.7], np.exp(each)))


def test_one_variable_can_serve_as_two_parameters():
    x = pt.as_tensor(0.5) * pt.constant(1.0, dtype="float64")
    u = draw(bc.StudentT.dist(rho=x, nu=4 * x, size=5))
    np.testing.assert_allclose(u, draw(bc.StudentT.dist(rho=0.5, nu=2.0, size=5)))
