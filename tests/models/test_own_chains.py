"""The compiled samplers of fixed models, against means over their priors, under tied ranks."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import gammaln, logit, softmax
from scipy.stats import qmc

import bayescop as bc
from bayescop.margins.empirical import Margins
from bayescop.mcmc.run import Run
from bayescop.models.hac.tree_target import to_theta
from bayescop.numerics.archimedean import density, tree as trees
from bayescop.numerics.families.registry import encode_generator
from tests.enumeration import NAMES, pair_terms
from tests.evaluation import assert_mean

VALUES = np.array([[1, 1, 2], [2, 2, 1], [3, 2, 3], [4, 2, 5], [5, 6, 4.0]])
UNIFORMS = qmc.Sobol(VALUES.size + 6, seed=0).random(2**17)
PRIOR = UNIFORMS[:, VALUES.size :]


@pytest.fixture(scope="module")
def u():
    """The rank likelihood is the mean likelihood of uniform values in the data's order."""
    ordered = np.sort(UNIFORMS[:, : VALUES.size].reshape(-1, *VALUES.shape), axis=1)
    shuffled = VALUES + np.random.default_rng(0).random(ordered.shape) / 2
    return np.take_along_axis(ordered, shuffled.argsort(axis=1).argsort(axis=1), axis=1)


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


@pytest.mark.parametrize("tempered", [False, True])
def test_a_vine_with_its_families(u, tempered, monkeypatch):
    monkeypatch.setattr("bayescop.numerics.vine_search.fixed.lower_powers", lambda *_: [0.3])
    structure = bc.VineStructure.dvine([2, 0, 1])
    assert any(edge.first > edge.second for edge in structure.edges)
    families, taus = (3 * PRIOR[:, :3]).astype(int), 1.1 * PRIOR[:, 3:] - 0.5
    known, total = {(v, frozenset()): u[..., v] for v in range(3)}, 0
    for e, (a, b, given) in enumerate(structure.edges):
        inputs = known[a, given := frozenset(given)], known[b, given]
        terms = pair_terms(families[:, [e]], taus[:, [e]], *inputs)
        known[a, given | {b}], known[b, given | {a}], total = *terms[1:], total + terms[0].sum(1)
    priors = {"tau": pm.Uniform.dist(-0.5, 0.6), "independence": 1 / 3}
    found, weights = (
        sample(bc.models.Vine(families=NAMES, structure=structure), priors, tempered=tempered),
        softmax(total),
    )
    assert_moments(found["tau"], taus * (families > 0), weights)
    for e in range(3):
        for k in range(3):
            assert_mean(found["family"][:, e] == k, weights @ (families[:, e] == k), 0.006)


def test_a_nested_copula(u):
    """Frank's density is bounded, so the prior's draws give a precise mean."""
    tree, taus = ((0, 2), 1), np.sort(stats.beta.ppf(PRIOR[:, :2], 2, 4), axis=1)
    code = encode_generator("frank")
    theta = np.repeat(to_theta(code, taus.ravel()).reshape(taus.shape), len(VALUES), axis=0)
    copula = np.array([code]), trees.to_parents(tree)[0], np.ones(3, int)
    logs = density.log_partial(logit(u).reshape(-1, 3), *copula, theta).reshape(len(u), -1)
    weights = softmax(logs.sum(axis=1))
    assert 1 / (weights @ weights) > 2000
    found = sample(bc.models.HAC(families="frank", tree=tree), {"tau": pm.Beta.dist(2, 4)})
    assert_moments(found["tau"], taus, weights)


@pytest.mark.parametrize("family", ["gaussian", "studentt"])
def test_an_elliptical_copula(u, family):
    # Under LKJ(3), a vine's partial correlations have these beta distributions.
    shapes = [3.5, 3.5, 3]
    a, b, partial = 2 * stats.beta.ppf(PRIOR[:, :3], shapes, shapes).T - 1
    rho = np.column_stack([a, b, a * b + partial * np.sqrt((1 - a**2) * (1 - b**2))])
    corr = np.insert(rho, 0, 1, axis=1)[:, [[0, 1, 2], [1, 0, 3], [2, 3, 0]]]
    priors, nu = {"eta": 3}, 1 + 4 * PRIOR[:, 3:4]
    margin = stats.t(nu[..., None]) if family == "studentt" else stats.norm()
    x = margin.ppf(u)
    squares = np.sum(x @ np.linalg.inv(corr) * x, axis=-1)
    joint = -squares / 2
    if family == "studentt":
        priors["nu"], constant = pm.Uniform.dist(1, 5), gammaln(nu / 2 + 1.5) - gammaln(nu / 2)
        joint = constant - 1.5 * np.log(nu) - (nu + 3) / 2 * np.log1p(squares / nu)
    logs = joint - margin.logpdf(x).sum(axis=-1) - np.log(np.linalg.det(corr))[:, None] / 2
    found, weights = sample(bc.models.Family(family), priors), softmax(logs.sum(axis=1))
    assert_moments(found["rho"], rho, weights)
    if family == "studentt":
        assert_mean(found["nu"], weights @ nu[:, 0], 0.02)
