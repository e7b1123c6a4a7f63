"""Gaussian and Student t copulas in any dimension, and their correlation matrices."""

import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescop as bc
from tests.evaluation import assert_gradient, draw, quickly, with_gradient

CORR = np.array([[1, 0.6, -0.3, 0.1], [0.6, 1, 0.2, 0.4], [-0.3, 0.2, 1, 0.5], [0.1, 0.4, 0.5, 1]])
NUS = [np.inf, 0.7, 4.5]


def make(nu, **options):
    return bc.Gaussian.dist(**options) if nu is np.inf else bc.StudentT.dist(nu=nu, **options)


def joint_and_margin(nu):
    if nu is np.inf:
        return stats.multivariate_normal(cov=CORR), stats.norm
    return stats.multivariate_t(shape=CORR, df=nu), stats.t(nu)


@pytest.mark.parametrize("nu", NUS)
def test_density_against_scipy(nu):
    u = np.vstack([np.random.default_rng(0).random((5, 4)), [1e-12, 1e-9, 0.5, 1 - 1e-7]])
    joint, margin = joint_and_margin(nu)
    expected = joint.logpdf(margin.ppf(u)) - margin.logpdf(margin.ppf(u)).sum(axis=1)
    for copula in (make(nu, corr=CORR), make(nu, chol=np.linalg.cholesky(CORR))):
        np.testing.assert_allclose(quickly(pm.logp(copula, u)), expected, rtol=1e-8)


def test_extremes_agree_with_the_pair_and_the_normal_limit():
    u = np.array([[1e-300, 1e-290], [1e-200, 0.5], [0.3, 0.8]])
    for nu in (0.3, 3.0):
        both = [bc.StudentT.dist(0.7, nu), bc.StudentT.dist(nu=nu, corr=bc.ar1_corr(0.7, 2))]
        np.testing.assert_allclose(*quickly([pm.logp(c, u) for c in both]), rtol=1e-9)
        np.testing.assert_allclose(*quickly([bc.hfunc(c, u) for c in both]), rtol=1e-9)
    u = np.linspace(0.1, 0.9, 100)
    limit = [bc.Gaussian.dist(0.4, d=100), bc.StudentT.dist(0.4, 1e14, d=100)]
    np.testing.assert_allclose(*quickly([pm.logp(c, u) for c in limit]), rtol=1e-9)


@pytest.mark.slow
def test_the_values_of_r(shared_data):
    cases = json.loads((shared_data / "fixtures" / "rcopula" / "elliptical.json").read_text())
    cases = [c for c in cases.values() if c.get("dim", 0) > 2 and c["dispstr"] != "un"]
    assert len(cases) > 20
    for case in cases:
        corr = {"ex": bc.exchangeable_corr, "ar1": bc.ar1_corr}[case["dispstr"]]
        nu = np.inf if case["family"] == "normal" else case["df"]
        copula = make(nu, corr=corr(np.ravel(case["rho"])[0], case["dim"]))
        np.testing.assert_allclose(quickly(pm.logp(copula, case["u"])), case["logpdf"], atol=1e-8)


@pytest.mark.parametrize("nu", NUS)
def test_draws_match_scipys_and_the_rosenblatt_transform_inverts(nu):
    (joint, margin), n = joint_and_margin(nu), 10_000
    ours, theirs = draw(make(nu, corr=CORR, size=n)), margin.cdf(joint.rvs(n, random_state=0))
    for summary in (np.min, np.max, np.prod, lambda u, axis: u[:, 0] - u[:, 3]):
        assert stats.ks_2samp(summary(ours, axis=1), summary(theirs, axis=1)).pvalue > 1e-4
    copula = make(nu, corr=CORR)
    back, tau = quickly(
        [bc.inverse_rosenblatt(copula, bc.rosenblatt(copula, ours[:99])), bc.kendall_tau(copula)]
    )
    np.testing.assert_allclose(back, ours[:99], rtol=1e-8)
    np.testing.assert_allclose(tau, 2 / np.pi * np.arcsin(CORR), atol=1e-12)


def test_block_correlation_and_its_gradient():
    corr = quickly(bc.block_corr("abab", [0.7, 0.5], 0.2))
    np.testing.assert_array_equal(corr[:2], [[1, 0.2, 0.7, 0.2], [0.2, 1, 0.2, 0.5]])
    x, params = pt.dmatrix(), pt.dvector()
    copula = bc.StudentT.dist(nu=params[3], corr=bc.block_corr("abab", params[:2], params[2]))
    u = np.random.default_rng(0).uniform(0.05, 0.95, (6, 4))
    assert_gradient(
        with_gradient(pm.logp(copula, x), [x, params]), [u, np.array([0.7, 0.5, 0.2, 4])]
    )


def test_a_correlation_per_row():
    rho, u = np.array([0.0, 0.3, 0.8]), np.random.default_rng(0).random((3, 3))
    alone = [pm.logp(bc.Gaussian.dist(r, d=3), row) for r, row in zip(rho, u, strict=True)]
    np.testing.assert_allclose(
        quickly(pm.logp(bc.Gaussian.dist(rho, d=3), u)), quickly(alone), atol=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corr": 2 * CORR}, "corr must give"),
        ({"corr": np.tril(CORR)}, "corr must give"),
        ({"chol": CORR}, "chol must give"),
        ({"rho": -0.6, "d": 3}, "rho must give"),
        ({"corr": CORR, "d": 3}, "of 3 variables"),
        ({"corr": CORR, "rho": 0.5}, "exactly one"),
    ],
)
def test_bad_matrices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bc.Gaussian.dist(**options)


def test_the_lkj_prior_has_its_known_margins_and_volume():
    chol = draw(bc.LKJCholesky.dist(5, 2.0, size=4000))
    corr = chol @ chol.swapaxes(1, 2)
    for i, j in [(1, 0), (4, 3), (3, 1)]:
        assert stats.kstest((corr[:, i, j] + 1) / 2, stats.beta(3.5, 3.5).cdf).pvalue > 1e-4
    # The 3 by 3 correlation matrices have the volume pi^2 / 2, and the factor's Jacobian is L_22.
    factor = np.linalg.cholesky(CORR[:3, :3])
    assert quickly(pm.logp(bc.LKJCholesky.dist(3), factor)) == pytest.approx(
        np.log(factor[1, 1] * 2 / np.pi**2)
    )


def test_the_lkj_transform_keeps_the_law_and_every_start_is_positive_definite():
    with pm.Model() as model:
        chol = bc.LKJCholesky("chol", 10, 1.5)
    value, transform = model.rvs_to_values[chol], model.rvs_to_transforms[chol]
    factor = transform.backward(value)
    function = model.compile_fn(
        [factor, transform.forward(factor), model.logp()], inputs=[value], mode="FAST_COMPILE"
    )
    shapes = 1.5 + (8 - np.tril_indices(10, -1)[1]) / 2
    for y in (
        np.random.default_rng(0).uniform(-1, 1, (6, 45)) * np.array([1, 1, 1, 2, 3, 4])[:, None]
    ):
        lower, back, logp = function({value.name: y})
        assert np.linalg.eigvalsh(lower @ lower.T).min() > 0
        np.testing.assert_allclose(back, y, atol=1e-9)
        partial = np.tanh(y / np.sqrt(10))
        each = stats.beta.logpdf((partial + 1) / 2, shapes, shapes) + np.log(
            (1 - partial**2) / 2 / np.sqrt(10)
        )
        assert logp == pytest.approx(each.sum())
