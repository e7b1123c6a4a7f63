"""The compiled samplers of fixed models, against exact posteriors under tied ranks.

Of tables that the prior simulates, those with the data's ranks give the posterior. Each that has
the first two columns right is tried many times for the third. Weighting by the likelihood would
have an infinite variance under tail dependence.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit, softmax
from scipy.stats import qmc

import bayescop as bc
from bayescop.margins.empirical import Margins
from bayescop.mcmc.run import Run
from bayescop.models.hac.tree_target import to_theta
from bayescop.numerics.archimedean import density, tree as trees
from bayescop.numerics.families.registry import encode_generator
from tests.enumeration import NAMES, first_given, pair_terms
from tests.evaluation import assert_mean

VALUES = np.array([[1, 1, 2], [2, 2, 1], [3, 2, 3], [4, 2, 5], [5, 6, 4.0]])
TABLES = 2**20
SIZE = TABLES, len(VALUES)


def sorted_by(key, *tables):
    order = key.argsort(axis=1)
    return [np.take_along_axis(x, order, axis=1) for x in tables]


def in_order(x, column):
    """Return the numbers of the simulated tables whose values `x` have that column's order."""
    lower, upper = np.nonzero(VALUES[:, [column]] < VALUES[:, column])
    return np.flatnonzero((x[:, lower] < x[:, upper]).all(axis=1))


def sample(model, priors, **changes):
    """Sample as ``bc.fit`` does, but from so few rows."""
    margins, rng = Margins("ranks", VALUES), np.random.default_rng(1)
    specification = replace(model.specify(list("abc"), margins, priors, rng), **changes)
    draws, _ = specification.source(margins, None, Run(1, 300, 1, 1, None, False), rng)(8000)
    return specification.finish(draws, margins).isel(chain=0)


def assert_moments(draws, prior, weights):
    """The data must move the mean by more than the test allows."""
    assert abs(weights @ prior - prior.mean(axis=0)).max() > 0.04
    for own, x in zip(draws.to_numpy().T, prior.T, strict=True):
        assert_mean(own, weights @ x, 0.004)
        assert_mean(own**2, weights @ x**2, 0.003)


@pytest.fixture(scope="module")
def vines_that_gave_the_ranks():
    rng = np.random.default_rng(0)

    def edge():
        return rng.integers(3, size=(TABLES, 1)), rng.uniform(-0.5, 0.6, (TABLES, 1))

    a_b, b = edge(), rng.random(SIZE)
    a = first_given(*a_b, rng.random(SIZE), b)
    a, b = sorted_by(a, a, b)
    kept = np.resize(in_order(b, 1), TABLES)
    c_a, a_b, c_b, a, b = edge(), [x[kept] for x in a_b], edge(), a[kept], b[kept]
    c = first_given(*c_a, first_given(*c_b, rng.random(SIZE), pair_terms(*a_b, a, b)[2]), a)
    kept = in_order(c, 2)
    return [np.hstack(x)[kept] for x in zip(c_a, a_b, c_b, strict=True)]


@pytest.mark.parametrize("tempered", [False, True])
def test_a_vine_with_its_families(vines_that_gave_the_ranks, tempered, monkeypatch):
    monkeypatch.setattr("bayescop.numerics.vine_search.fixed.lower_powers", lambda *_: [0.3])
    structure, (families, taus) = bc.VineStructure.dvine([2, 0, 1]), vines_that_gave_the_ranks
    assert [edge[:2] for edge in structure.edges] == [(2, 0), (0, 1), (2, 1)]
    assert taus.mean(axis=0).max() > 0.2
    priors = {"tau": pm.Uniform.dist(-0.5, 0.6), "independence": 1 / 3}
    found = sample(bc.models.Vine(families=NAMES, structure=structure), priors, tempered=tempered)
    for e, tau in enumerate((taus * (families > 0)).T):
        assert_mean(found["tau"][:, e], tau.mean(), 0.004)
        assert_mean(found["tau"][:, e] ** 2, np.mean(tau**2), 0.003)
        for k in range(3):
            assert_mean(found["family"][:, e] == k, np.mean(families[:, e] == k), 0.006)


def test_a_nested_copula():
    """The rank likelihood is the mean likelihood of uniform values in the data's order.

    Frank's density is bounded, so the prior's draws give a precise mean.
    """
    uniforms = qmc.Sobol(VALUES.size + 2, seed=0).random(2**17)
    ordered = np.sort(uniforms[:, :-2].reshape(-1, *VALUES.shape), axis=1)
    shuffled = VALUES + np.random.default_rng(0).random(ordered.shape) / 2
    u = np.take_along_axis(ordered, shuffled.argsort(axis=1).argsort(axis=1), axis=1)
    tree, taus = ((0, 2), 1), np.sort(stats.beta.ppf(uniforms[:, -2:], 2, 4), axis=1)
    code = encode_generator("frank")
    theta = np.repeat(to_theta(code, taus.ravel()).reshape(taus.shape), len(VALUES), axis=0)
    copula = np.array([code]), trees.to_parents(tree)[0], np.ones(3, int)
    logs = density.log_partial(logit(u).reshape(-1, 3), *copula, theta).reshape(len(u), -1)
    weights = softmax(logs.sum(axis=1))
    assert 1 / (weights @ weights) > 2000
    found = sample(bc.models.HAC(families="frank", tree=tree), {"tau": pm.Beta.dist(2, 4)})
    assert_moments(found["tau"], taus, weights)


@pytest.mark.parametrize("family", ["gaussian", "studentt"])
def test_an_elliptical_copula(family):
    rng, priors = np.random.default_rng(0), {"eta": 3}
    # Under LKJ(3), a vine's partial correlations have these beta distributions.
    a_b, a_c, partial = (2 * rng.beta(k, k, (TABLES, 1)) - 1 for k in (3.5, 3.5, 3))
    nu, scale = rng.uniform(1, 5, (TABLES, 1)), np.ones(SIZE)
    if family == "studentt":
        priors["nu"], scale = pm.Uniform.dist(1, 5), np.sqrt(rng.chisquare(nu, SIZE))
    x, y, z = rng.normal(size=(3, *SIZE))
    x, scale = sorted_by(x / scale, x, scale)
    kept = np.resize(in_order((a_b * x + np.sqrt(1 - a_b**2) * y) / scale, 1), TABLES)
    a_b, nu, x, y, scale = (own[kept] for own in (a_b, nu, x, y, scale))
    rest = partial * y + np.sqrt(1 - partial**2) * z
    kept = in_order((a_c * x + np.sqrt(1 - a_c**2) * rest) / scale, 2)
    rho = np.hstack([a_b, a_c, a_b * a_c + partial * np.sqrt((1 - a_b**2) * (1 - a_c**2))])
    found, weights = sample(bc.models.Family(family), priors), np.bincount(kept, minlength=TABLES)
    assert_moments(found["rho"], rho, weights / kept.size)
    if family == "studentt":
        assert_mean(found["nu"], nu[kept].mean(), 0.02)
