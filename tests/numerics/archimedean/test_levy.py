"""Mixed generators and powers."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayescop as bc
from tests import textbook_nested as textbook
from tests.evaluation import assert_follows_cdf, assert_gradient, quickly, with_gradient

pytestmark = pytest.mark.slow
PAIRS = ((0, 1), (2, 3))


def composed(root, exponent, inverse=None):
    psi, root_inverse = root

    def solve(y):
        start = mp.findroot(
            lambda s: mp.log(exponent(mp.exp(s)) / y),
            (-200, 50),
            "anderson",
            tol=1e-8,
            verify=False,
            maxsteps=200,
        )
        return mp.exp(mp.findroot(lambda s: exponent(mp.exp(s)) / y - 1, start, verify=False))

    return lambda t: psi(exponent(t)), lambda u: (inverse or solve)(root_inverse(u))


def example_2_7(theta=0.5, beta=2.0, alpha=0.3, **options):
    groups = [bc.GammaSubordinator(beta), bc.StableSubordinator(alpha)]
    return bc.LevyHAC.dist(PAIRS, "amh", groups, theta, **options)


def example_2_8(theta=0.8, beta=0.7, alpha=0.4, **options):
    groups = [bc.GammaSubordinator(beta), bc.CompoundPoissonSubordinator(alpha, 0.5, 2.0)]
    return bc.LevyHAC.dist(((0, 4), (1, 2, 3), 5), "inversegaussian", groups, theta, **options)


def test_the_taus_of_mai_and_scherers_example():
    np.testing.assert_allclose(
        quickly(bc.kendall_tau(example_2_7())), [0.128765, 0.2465, 0.7386], atol=5e-5
    )


def test_densities_against_differences_of_the_cdf():
    rng, root = np.random.default_rng(0), textbook.generator("amh", 0.5)
    gamma = composed(root, lambda t: 2 * mp.log1p(t), lambda y: mp.expm1(y / 2))
    stable = composed(root, lambda t: t ** mp.mpf(0.3), lambda y: y ** (1 / mp.mpf(0.3)))
    u = np.vstack([rng.random((2, 4)), [1e-10, 2e-10, 1 - 1e-9, 1 - 2e-9]])
    expected = [textbook.log_density(PAIRS, [root, gamma, stable], row) for row in u]
    np.testing.assert_allclose(quickly(pm.logp(example_2_7(), u)), expected, rtol=1e-9)

    root, tree = textbook.generator("inversegaussian", 0.8), ((0, 4), (1, 2, 3), 5)
    gamma = composed(root, lambda t: mp.mpf(0.7) * mp.log1p(t))
    jumps = composed(root, lambda t: t / 2 - 2 * mp.expm1(-(t ** mp.mpf(0.4))))
    u = np.vstack([rng.random((2, 6)), [1e-3, 0.999, 0.9999, 0.99, 2e-3, 0.5]])
    expected = [textbook.log_density(tree, [root, gamma, jumps], row) for row in u]
    np.testing.assert_allclose(quickly(pm.logp(example_2_8(), u)), expected, rtol=1e-9)


def test_stable_subordinators_under_gumbel_are_a_nested_gumbel():
    tree, u = (tuple(range(20)), (20, 21, 22), 23), np.random.default_rng(0).random((4, 24))
    groups = [bc.StableSubordinator(0.5), bc.StableSubordinator(0.8)]
    copulas = (
        bc.LevyHAC.dist(tree, "gumbel180", groups, 2),
        bc.HAC.dist(tree, "gumbel180", [2, 4, 2.5]),
    )
    np.testing.assert_allclose(*quickly([pm.logp(copula, u) for copula in copulas]), rtol=1e-11)


@pytest.mark.parametrize(("family", "theta"), [(bc.Clayton, 1.5), (bc.Joe, 2.0), (bc.Frank, 4.0)])
@pytest.mark.parametrize(("d", "outer", "inner"), [(2, 1.7, 1), (5, 1.0, 3), (100, 2.5, 2)])
def test_powers_of_a_generator(family, theta, d, outer, inner):
    psi, inverse = textbook.generator(family.__name__.lower(), theta)
    powered = (
        lambda t: psi(t ** (1 / mp.mpf(outer))) ** inner,
        lambda u: inverse(u ** (mp.mpf(1) / inner)) ** outer,
    )
    u = np.linspace(0.2, 0.7, d)
    copula = family.dist(theta, d=d, outer_power=outer, inner_power=inner)
    logp, cdf = quickly([pm.logp(copula, u), bc.cdf(copula, u)])
    assert logp == pytest.approx(textbook.log_density(tuple(range(d)), [powered], u), rel=1e-9)
    assert cdf == pytest.approx(textbook.cdf(tuple(range(d)), [powered], u), rel=1e-10)


def test_the_tau_of_an_outer_power():
    tau = quickly(bc.kendall_tau(bc.Clayton.dist(2.0, outer_power=[1.0, 2.0, 50.0])))
    np.testing.assert_allclose(tau, 1 - 0.5 / np.array([1, 2, 50]), rtol=1e-9)


@pytest.mark.parametrize(("make", "d"), [(example_2_7, 4), (example_2_8, 6)])
def test_gradients(make, d):
    x, params = pt.dmatrix(), pt.dvector()
    function = with_gradient(pm.logp(make(params[0], params[1], params[2]), x), [x, params])
    u = np.random.default_rng(0).uniform(0.02, 0.98, (5, d))
    assert_gradient(function, [u, np.array([0.5, 1.5, 0.6])])


@pytest.mark.parametrize(
    "make",
    [
        example_2_7,
        example_2_8,
        lambda **k: bc.Frank.dist(5.0, d=3, outer_power=1.5, inner_power=3, rotation=180, **k),
    ],
    ids=["2.7", "2.8", "powers"],
)
def test_draws_follow_the_cdf(make):
    u = pm.draw(make(size=30_000), random_seed=0)
    assert_follows_cdf(u, lambda grid: quickly(bc.cdf(make(), grid)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.LevyHAC.dist(PAIRS, "amh", [bc.GammaSubordinator(1)], 0.5), "each of 2 groups"),
        (lambda: bc.LevyHAC.dist((((0, 1), 2), 3), "amh", [], 0.5), "two levels"),
        (lambda: bc.Joe.dist(2, inner_power=1.5), "inner_power"),
        (lambda: bc.Joe.dist(tau=0.5, outer_power=2), "give theta"),
        (lambda: bc.Joe.dist(2, d=3, rotation=90), "0 or 180"),
        (lambda: quickly(pm.logp(bc.Joe.dist(2, outer_power=0.5), [0.2, 0.3])), "powers"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
