"""Calls as users make them: mistaken shapes, other float types, printing, and limits."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
import pyvinecopulib as pv
from scipy import stats

import bayescop as bc
from tests.evaluation import draw, quickly

U = np.random.default_rng(0).random((12, 2))


@pytest.mark.parametrize(
    ("make", "observed", "silencer"),
    [
        (lambda **own: bc.Gumbel("u", tau=0.5, **own), U[:, 0], {"d": 12}),
        (lambda **own: bc.Gumbel("u", tau=0.5, **own), U.T, {"d": 12}),
        (lambda **own: bc.Gaussian("u", 0.5, **own), pd.Series(U[:, 0]), {"d": 12}),
        (
            lambda **own: bc.ConvolutionAR("y", bc.Frank.dist(1), 1.0, **own),
            pd.DataFrame(U[:, :1]),
            {"steps": 1},
        ),
        (lambda **own: bc.MarkovChain("y", bc.Frank.dist(1), **own), U[:, :1], {"steps": 1}),
    ],
)
def test_a_shape_that_looks_mistaken_is_named(make, observed, silencer):
    with pm.Model(), pytest.warns(bc.DataWarning, match=r"have the shape \((2, )?12"):
        make(observed=observed)
    with pm.Model(), warnings.catch_warnings(action="error", category=bc.DataWarning):
        make(observed=observed, **silencer)


def test_a_matrix_settles_the_number_of_variables():
    with pm.Model(), warnings.catch_warnings(action="error", category=bc.DataWarning):
        bc.Gaussian("u", corr=np.eye(12), observed=U.T)


def test_another_librarys_table_is_checked_too():
    with pm.Model(), pytest.raises(ValueError, match="row 0, column 0"):
        bc.Gumbel("u", 2, observed=pl.DataFrame(U + 1))


def test_a_tau_for_each_pair_points_to_corr():
    for tau in [0.1, 0.2, 0.3], pm.Uniform.dist(shape=3):
        with pm.Model(), pytest.raises(ValueError, match=r"tau is shared by all pairs.*corr"):
            bc.Gaussian("u", tau=tau, observed=np.c_[U, U[::-1, 0]])


def test_a_model_prints_as_it_was_written():
    with pm.Model() as model:
        tau = pm.Uniform("tau")
        u = bc.Gumbel("u", tau=tau, observed=U)
        copula = bc.Clayton.dist(tau=tau / 2, rotation=180)
        bc.Joint("y", copula, [pm.Normal.dist(tau), bc.Lomax.dist(2.0)], observed=U)
    assert u.str_repr() == "u ~ Gumbel(tau=tau)"
    assert [line.strip() for line in model.str_repr().splitlines()] == [
        "tau ~ Uniform(0, 1)",
        "u ~ Gumbel(tau=tau)",
        "y ~ Joint(Clayton(tau=f(tau), rotation=180), [Normal(tau, 1), Lomax(2, 1)])",
    ]
    assert r"\operatorname{Gumbel}(\text{tau=tau})" in model._repr_latex_()


@pytest.mark.slow
def test_nuts_takes_the_model_under_float32(interpreted):
    u, tree, found = np.c_[U, U[::-1, 0]], ((0, 1), 2), []
    for kind in "float32", "float64":
        with pytensor.config.change_flags(floatX=kind), pm.Model() as model:
            bc.HAC("u", tree, "gumbel", tau=bc.NestedTau("tau", tree), observed=u)
            bc.Gaussian("v", chol=bc.LKJCholesky("chol", 3), observed=u)
            found.append(model.compile_logp()(point := model.initial_point()))
            assert np.isfinite(pm.NUTS().step(point)[1][0]["energy"])
    assert found[0] == pytest.approx(found[1], rel=1e-4)


@pytest.mark.parametrize(
    ("margin", "law"),
    [
        (lambda x: pm.BetaBinomial.dist(n=5, alpha=x, beta=2), stats.betabinom(5, 7, 2)),
        (lambda x: pm.HyperGeometric.dist(N=20, k=x, n=5), stats.hypergeom(20, 7, 5)),
    ],
)
def test_tabulated_margins_with_random_parameters_and_no_rewrites(margin, law):
    margins = [margin(pm.DiscreteUniform.dist(7, 7)), margin(7)]
    y = draw(bc.Joint.dist(bc.Gaussian.dist(0.5), margins, size=4000))
    for column in y.T:
        np.testing.assert_allclose(
            np.bincount(column.astype(int), minlength=6) / 4000, law.pmf(range(6)), atol=0.03
        )
    joint = bc.Joint.dist(bc.Gaussian.dist(0.0), [margin(7), margin(7)])
    found = pytensor.function([], pm.logp(joint, y[:5]), mode=pytensor.Mode("py", None))()
    np.testing.assert_allclose(found, law.logpmf(y[:5]).sum(axis=1), atol=1e-7)


@pytest.mark.parametrize(
    ("copula", "family"),
    [(lambda: bc.Frank.dist(0.0), "indep"), (lambda: bc.BB1.dist(0.0, 1.5, rotation=90), "gumbel")],
)
def test_a_limit_goes_to_pyvinecopulib_as_its_own_family(copula, family):
    found = bc.to_pyvinecopulib(copula())
    assert found.family.name == family
    np.testing.assert_allclose(np.log(found.pdf(U)), quickly(pm.logp(copula(), U)), atol=1e-9)


def test_a_parameter_on_pyvinecopulibs_bound_comes_back():
    edge = pv.Bicop(family=pv.BicopFamily.tawn, parameters=np.array([[0.5], [0.7], [60.0]]))
    vine = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[edge]])
    np.testing.assert_allclose(
        bc.to_pyvinecopulib(bc.from_pyvinecopulib(vine)).pdf(U), vine.pdf(U), rtol=1e-6
    )
