"""The AMH and inverse Gaussian pair copulas, which reach only some taus, against mpmath."""

from itertools import product

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayescop as bc
from tests import textbook_nested as textbook
from tests.evaluation import assert_gradient, quickly, with_gradient

LEVELS = [1e-12, 1e-4, 0.3, 0.8, 1 - 1e-12]
CASES = [(bc.AMH, theta) for theta in (-1, -0.4, 1e-9, 0.6, 0.999999)]
CASES += [(bc.InverseGaussian, theta) for theta in (1e-9, 0.1, 2, 300)]


@pytest.mark.parametrize(("family", "theta"), CASES)
def test_density_cdf_and_h_functions(family, theta):
    psi, inverse = textbook.generator(family.__name__.lower(), theta)
    u, copula = np.array(list(product(LEVELS, LEVELS))), family.dist(theta)

    def derivative(point, orders):
        with mp.workdps(90):
            return mp.diff(lambda a, b: psi(inverse(a) + inverse(b)), tuple(point), orders)

    cdf, h, density = ([float(derivative(p, n)) for p in u] for n in [(0, 0), (1, 0), (1, 1)])
    found = quickly([bc.cdf(copula, u), bc.hfunc(copula, u), pm.logp(copula, u)])
    np.testing.assert_allclose(found[:2], [cdf, h], rtol=1e-9)
    np.testing.assert_allclose(found[2], np.log(density), rtol=1e-9, atol=1e-9)
    w = u[u[:, 1] < 0.9]
    back = quickly(bc.rosenblatt(copula, bc.inverse_rosenblatt(copula, w)))
    np.testing.assert_allclose(back, w, rtol=1e-9)


@pytest.mark.parametrize(("family", "theta"), CASES[1:])
def test_tau_both_ways(family, theta):
    with mp.workdps(60):
        t = mp.mpf(theta)
        if family is bc.AMH:
            tau = float(1 - 2 * (t + (1 - t) ** 2 * mp.log1p(-t)) / (3 * t * t))
        else:
            tau = float(mp.exp(2 / t) * mp.expint(3, 2 / t))
    found = quickly([bc.kendall_tau(family.dist(theta)), family.dist(tau=tau).owner.inputs[2]])
    np.testing.assert_allclose(found, [tau, theta], rtol=1e-10)


@pytest.mark.parametrize("family", [bc.AMH, bc.InverseGaussian])
def test_gradients(family):
    x, tau = pt.dmatrix(), pt.dvector()
    u, copula = np.random.default_rng(0).uniform(0.02, 0.98, (3, 2)), family.dist(tau=tau)
    for value in (pm.logp(copula, x), bc.hinv(copula, x)):
        assert_gradient(with_gradient(value, [x, tau]), [u, np.array([-0.1, 0.02, 0.32])])
    with pytest.raises(ValueError, match="tau <"):
        quickly(pm.logp(family.dist(tau=0.6), u))
