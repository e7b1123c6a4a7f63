"""Products of bivariate copulas against the derivatives of their cdf and the paper's bounds."""

import mpmath
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import bayescop as bc
from bayescop.distributions.base import unpack
from bayescop.models.base.parts import family_dist
from bayescop.numerics.families.registry import FAMILIES
from tests.evaluation import (
    assert_draws_follow_density,
    assert_follows_cdf,
    assert_gradient,
    draw,
    quickly,
    with_gradient,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]
TREE = [(0, 1), (3, 1), (1, 2), (2, 4)]
THETAS = [2.0, 1.3, 5.0, 3.0]


@pytest.mark.parametrize("edges", [TREE, [(3, 0), (4, 2)]])
@pytest.mark.parametrize("u", [[0.3, 0.5, 0.6, 0.2, 0.9], [1e-9, 1e-7, 0.5, 1 - 1e-6, 1 - 1e-9]])
def test_the_density_is_the_mixed_derivative(edges, u):
    degrees, thetas = np.bincount(np.ravel(edges)).tolist(), THETAS[: len(edges)]

    def cdf(*u):
        logs = [-mpmath.log(x) / max(n, 1) for x, n in zip(u, degrees, strict=True)]
        each = (
            (logs[i] ** t + logs[j] ** t) ** (1 / mpmath.mpf(t))
            for (i, j), t in zip(edges, thetas, strict=True)
        )
        return mpmath.exp(-sum(each) - sum(x for x, n in zip(logs, degrees, strict=True) if not n))

    with mpmath.workdps(120):
        exact = mpmath.log(mpmath.diff(cdf, u, [1] * 5, h=mpmath.mpf(10) ** -18))
    dist = bc.PBC.dist(edges, [bc.Gumbel.dist(theta) for theta in thetas])
    assert quickly(pm.logp(dist, u)) == pytest.approx(float(exact), abs=1e-6)
    assert quickly(bc.cdf(dist, u)) == pytest.approx(float(cdf(*u)))


def mixed(tau=(0.8, -0.6, 0.5), edges=TREE[:3], **size):
    pairs = [bc.Gumbel.dist(tau=tau[0]), bc.Clayton.dist(tau=tau[1]), bc.Gaussian.dist(tau=tau[2])]
    return bc.PBC.dist(edges, pairs, **size)


def test_any_pairs_in_any_rotation():
    assert_draws_follow_density(mixed)
    tau, u = inputs = [pt.dvector(), pt.dmatrix()]
    values = [np.array([0.8, -0.6, 0.5]), np.random.default_rng(0).uniform(0.1, 0.9, (4, 4))]
    assert_gradient(with_gradient(pm.logp(mixed(tau), u), inputs), values, tolerance=1e-5)


def assert_kernels_match_the_graph(make, taus, rows=37):
    """Compare weighted sums over rows that fill more than one block, and their gradients."""
    rng, tau = np.random.default_rng(0), pt.tensor(dtype="float64", shape=taus.shape)
    x, (op, params) = pt.dmatrix(), unpack(make(tau))
    assert op.kernels
    values = rng.normal(0, 2, (rows, op.dimension())), taus
    weights = rng.uniform(0.5, 2, rows)
    found, expected = (
        with_gradient(weights * method(x, *params), [x, tau], Mode("py", "merge"))(*values)
        for method in (op.log_density, op.plain_log_density)
    )
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("batch", [(), (37,), (2, 1)])
def test_the_kernels_match_the_graph_in_any_batch(batch):
    taus = np.random.default_rng(0).uniform(-0.3, 0.8, (*batch, 4))
    edges = [(0, 1), (3, 1), (1, 2), (6, 5)]
    assert_kernels_match_the_graph(lambda tau: bc.PBC.dist(edges, bc.Clayton.dist(tau=tau)), taus)


@pytest.mark.long
@pytest.mark.parametrize("family", FAMILIES[1:], ids=lambda family: family.name)
def test_the_kernels_match_the_graph_in_any_family(family):
    def make(values):
        shapes = {name: values[4 + k] + 4 * (name == "nu") for k, name in enumerate(family.shapes)}
        tau = pt.abs(values[:4]) if family.signed else values[:4]
        return bc.PBC.dist(TREE, family_dist(family.name, shapes | {"tau": tau}))

    taus = np.array([0.7, -0.3, 0.1, 0.5]) * family.tau_range[1]
    assert_kernels_match_the_graph(make, np.r_[taus, 0.6, 0.3])


def test_a_cycle_has_draws_and_a_cdf_but_no_density():
    cycle = [(0, 1), (1, 2), (2, 0)]
    u = draw(mixed(edges=cycle, size=20_000))
    assert_follows_cdf(u, lambda points: quickly(bc.cdf(mixed(edges=cycle), points)))
    with pytest.raises(ValueError, match=r"without cycles, but the edge \(2, 0\)"):
        pm.logp(mixed(edges=cycle), u)
    with pytest.raises(ValueError, match=r"edges has \(1, 0\)"):
        mixed(edges=[(0, 1), (1, 0), (1, 2)])


def test_a_lone_edge_has_its_pairs_measures():
    dist = bc.PBC.dist([(0, 1), (2, 3)], [bc.Gaussian.dist(tau=0.7), bc.Clayton.dist(tau=-0.6)])
    tau, rho = quickly([bc.kendall_tau(dist), bc.spearman_rho(dist)])
    np.testing.assert_allclose(tau, [0.7, -0.6], atol=1e-3)
    assert rho[0] == pytest.approx(6 / np.pi * np.arcsin(np.sin(0.35 * np.pi) / 2), abs=1e-3)


def test_measures_are_those_of_the_draws_and_near_their_bounds():
    def make(theta, **size):
        return bc.PBC.dist(TREE, bc.Gumbel.dist(theta), **size)

    u, dist, bounds = draw(make(THETAS, size=20_000)), make(THETAS), bc.pbc_bounds(TREE)
    tau, rho, tails = quickly(
        [f(dist) for f in (bc.kendall_tau, bc.spearman_rho, bc.tail_dependence)]
    )
    for found, measure in (tau, stats.kendalltau), (rho, stats.spearmanr):
        np.testing.assert_allclose(found, [measure(*u[:, e].T).statistic for e in TREE], atol=0.025)
    powers = 1 / np.bincount(np.ravel(TREE))[np.array(TREE)].T
    upper = powers.sum(axis=0) - np.sum(powers**THETAS, axis=0) ** (1 / np.array(THETAS))
    np.testing.assert_allclose(tails, np.c_[np.zeros(4), upper], atol=1e-6)
    strong = quickly(bc.spearman_rho(make(np.full(4, 50.0))))
    np.testing.assert_allclose(strong, bounds["rho_max"], atol=0.01)
    # Table 1, for the degrees (1, 3) and (2, 3); and (1, 2), whose printed taus repeat another row.
    table = [
        [-0.33, 0.33, -0.43, 0.43, 0.33],
        [-0.13, 0.25, -0.19, 0.33, 0.33],
        [-0.5, 0.5, -0.6, 0.6, 0.5],
    ]
    np.testing.assert_allclose(bounds.iloc[1:], table, atol=0.006)
