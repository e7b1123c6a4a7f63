"""Nested and flat Archimedean densities against high-precision differentiation of the cdf."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError

import bayescop as bc
from tests import textbook_nested as textbook
from tests.evaluation import assert_gradient, draw, quickly, with_gradient

DEEP = ((0, (1, 2, 3)), (4, 5), 6)
NESTING = ["clayton", "gumbel", "frank", "joe", "amh"]
CLASSES = {
    name.lower(): getattr(bc, name)
    for name in ["Clayton", "Gumbel", "Frank", "Joe", "AMH", "InverseGaussian"]
}
REACH = {"amh": 1 / 3, "inversegaussian": 1 / 2}


def thetas(family, shares):
    """Return theta at these shares of the largest tau."""
    copula = CLASSES[family].dist(tau=np.array(shares) * REACH.get(family, 1))
    return quickly(copula.owner.inputs[2])


def exact(tree, family, theta, u, function=textbook.log_density):
    generators = [textbook.generator(family, value) for value in theta]
    digits = 120 + int(max(theta) / 2) * (family == "frank")
    return [function(tree, generators, row, digits) for row in u]


@pytest.mark.slow
def test_the_nested_case_from_other_libraries():
    copula = bc.HAC.dist(((0, 1), (2, 3)), "clayton", [2, 5, 6])
    assert quickly(pm.logp(copula, [0.3, 0.5, 0.4, 0.6])) == pytest.approx(0.0611639, abs=1e-7)


@pytest.mark.parametrize(("family", "theta"), [("clayton", [1.5, 3, 3]), ("gumbel", [2, 5, 5])])
@pytest.mark.slow
def test_the_values_of_copulas_jl(shared_data, family, theta):
    table = pd.read_csv(shared_data / "fixtures" / "copulas_jl" / f"nested_{family}_d10.csv")
    copula = bc.HAC.dist(((0, 1, 2, 3, 4), (5, 6, 7, 8, 9)), family, theta)
    np.testing.assert_allclose(
        quickly(pm.logp(copula, table.to_numpy()[:, :10])), table["logpdf"], 1e-11
    )


@pytest.mark.slow
def test_the_values_of_r(shared_data):
    cases = json.loads((shared_data / "fixtures" / "rcopula" / "archimedean.json").read_text())
    cases = [c for c in cases.values() if c.get("dim", 0) > 2 or c.get("family") == "amh"]
    assert len(cases) > 40
    for case in cases:
        copula, u = CLASSES[case["family"]].dist(case["theta"], d=case["dim"]), np.array(case["u"])
        logp, cdf, tau = quickly([pm.logp(copula, u), bc.cdf(copula, u), bc.kendall_tau(copula)])
        np.testing.assert_allclose(logp, case["logpdf"], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(cdf, case["cdf"], rtol=1e-7)
        assert tau == pytest.approx(case["tau"], abs=1e-7)


@pytest.mark.parametrize("family", NESTING)
@pytest.mark.parametrize(
    "shares",
    [[1e-6, 2e-6, 0.1, 0.01], [0.2, 0.5, 0.7, 0.6], [0.5, 0.5, 0.5, 0.9], [0.9, 0.95, 0.99, 0.98]],
)
@pytest.mark.slow
def test_a_deep_tree_far_into_the_tails(family, shares):
    theta = thetas(family, shares)
    u = draw(bc.HAC.dist(DEEP, family, theta, size=2))
    spread = np.linspace(1, 2, 7)
    u = np.vstack([u, 1e-12 * spread, 1 - 1e-3 * spread, [0.9, 1e-6, 0.5, 0.99, 0.2, 0.3, 0.01]])
    if shares[0] < 0.9:
        u = np.vstack([u, 1 - 1e-12 * spread])
    copula, x, parameter = bc.HAC.dist(DEEP, family, theta), pt.dmatrix(), pt.dvector()
    logp, cdf = quickly([pm.logp(copula, u), bc.cdf(copula, u)])
    np.testing.assert_allclose(logp, exact(DEEP, family, theta, u), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(cdf, exact(DEEP, family, theta, u, textbook.cdf), rtol=1e-9)
    function = with_gradient(pm.logp(bc.HAC.dist(DEEP, family, parameter), x), [x, parameter])
    assert all(np.isfinite(part).all() for part in function(u, theta))


@pytest.mark.parametrize("family", CLASSES)
@pytest.mark.parametrize(("d", "share"), [(40, 0.001), (100, 0.5), (20, 0.99)])
@pytest.mark.slow
def test_a_flat_copula_in_high_dimension(family, d, share):
    theta = thetas(family, [share])
    u = np.vstack([draw(CLASSES[family].dist(theta[0], d=d)), np.linspace(0.01, 0.7, d)])
    logp = quickly(pm.logp(CLASSES[family].dist(theta[0], d=d), u))
    np.testing.assert_allclose(logp, exact(tuple(range(d)), family, theta, u), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("family", NESTING)
def test_large_groups(family):
    tree, theta = (tuple(range(16)), tuple(range(16, 25))), thetas(family, [0.3, 0.8, 0.31])
    u = draw(bc.HAC.dist(tree, family, theta, size=1))
    logp = quickly(pm.logp(bc.HAC.dist(tree, family, theta), u))
    np.testing.assert_allclose(logp, exact(tree, family, theta, u), rtol=1e-9)


@pytest.mark.parametrize("family", [*NESTING, "gumbel180"])
def test_gradients_with_a_tau_per_row(family):
    x, tau, rng = pt.dmatrix(), pt.dmatrix(), np.random.default_rng(0)
    copula, u = bc.HAC.dist(DEEP, family, tau=tau), rng.uniform(0.05, 0.95, (40, 7))
    values = np.array([0.05, 0.15, 0.3, 0.2]) * rng.choice([0.5, 1.0], (40, 1))
    weights = rng.normal(size=40)
    assert_gradient(with_gradient(weights * pm.logp(copula, x), [x, tau]), [u, values])
    assert_gradient(with_gradient(weights * bc.cdf(copula, x), [x, tau]), [u, values])
    together = pm.logp(copula, u).eval({tau: values}, mode="FAST_COMPILE")
    alone = quickly([pm.logp(bc.HAC.dist(DEEP, family, tau=values[k]), u[k]) for k in range(3)])
    np.testing.assert_allclose(together[:3], alone, rtol=1e-12)


@pytest.mark.parametrize("family", NESTING)
def test_the_gradient_survives_at_independence_and_at_equal_nodes(family):
    theta, u = pt.dvector(), np.array([0.3, 0.5, 0.4, 0.6, 0.2, 0.7, 0.45])
    function = with_gradient(pm.logp(bc.HAC.dist(DEEP, family, theta), u), [theta])
    direction = np.array([1.0, 2.0, 4.0, 3.0])
    for share in (0.0, 0.4):
        start = thetas(family, [share] * 4)
        value, gradient = function(start)
        change = function(start + 1e-8 * direction)[0] - value
        assert gradient @ direction == pytest.approx(change / 1e-8, rel=1e-4, abs=1e-5)
        flat = quickly(pm.logp(CLASSES[family].dist(start[0], d=7), u))
        assert value == pytest.approx(flat if share else 0.0, abs=1e-11)


def test_a_survival_copula_mirrors_the_points():
    u = np.random.default_rng(0).random((5, 3))
    turned, upright = bc.Joe.dist(2.5, d=3, rotation=180), bc.Joe.dist(2.5, d=3)
    first, second, tails = quickly(
        [pm.logp(turned, u), pm.logp(upright, 1 - u), bc.tail_dependence(turned)]
    )
    np.testing.assert_allclose(first, second, rtol=1e-10)
    np.testing.assert_allclose(tails, [2 - 2 ** (1 / 2.5), 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((((0, 1), 2), "clayton", [3, 2]), r"node 1, \(0, 1\), has theta 2, below the 3 .* node 0"),
        ((((0, 1), 2), "gumbel", [0.5, 2]), r"node 0, \(\(0, 1\), 2\), has theta 0.5"),
        ((((0, 1), 2), "amh", [0.5, 1]), "node 1"),
        ((((0, 1), 2), "gumbel", [2, 3, 4]), "3 entries, but the tree has 2 nodes"),
        ((((0, 1), 2), "gumbel", 2), "1 entry"),
        ((((0, 1), 1), "gumbel", [2, 3]), "variable 1 twice"),
        ((((0, 1), 3), "gumbel", [2, 3]), "lacks the variable 2"),
        ((((0,), 1), "gumbel", [2, 3]), "at least 2 members"),
        ((((0, 1), 2), "gumbel90", [2, 3]), "rotation of 180"),
        ((((0, 1), 2), "gaussian", [2, 3]), "cannot use the family 'gaussian'"),
        ((((0, 1), 2), "inversegaussian", [2, 3]), "LevyHAC"),
        ((tuple(range(151)), "gumbel", 2), "up to 150"),
    ],
)
def test_bad_trees_and_nestings_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        bc.HAC.dist(*arguments)


def test_a_bad_nesting_that_is_symbolic_is_refused_when_evaluated():
    theta = pt.dvector()
    logp = pm.logp(bc.HAC.dist(((0, 1), 2), "clayton", theta), [0.3, 0.5, 0.4])
    with pytest.raises(ParameterValueError):
        logp.eval({theta: [3, 2]}, mode="FAST_COMPILE")
    with pytest.raises(ParameterValueError):
        quickly(pm.logp(bc.Clayton.dist(tau=-0.3, d=3), [0.3, 0.5, 0.4]))
