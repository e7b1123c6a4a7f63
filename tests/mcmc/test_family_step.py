"""The family step against quadrature over pyvinecopulib's densities, and against the prior."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
import pyvinecopulib as pv
from scipy import stats
from scipy.special import logsumexp

import bayescop as bc
from tests.evaluation import ONE_CHAIN, assert_mean, draw

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")


def peer(name, tau, nu=None):
    if name == "independence":
        return pv.Bicop()
    if name == "studentt":
        return pv.Bicop(
            family=pv.BicopFamily.student, parameters=np.array([[np.sin(np.pi * tau / 2)], [nu]])
        )
    family = getattr(pv.BicopFamily, name.removesuffix("180"))
    rotation = 0 if name in ("gaussian", "frank") else 180 * name.endswith("180") + 90 * (tau < 0)
    return pv.Bicop(
        family=family,
        rotation=int(rotation),
        parameters=pv.Bicop(family=family).tau_to_parameters(tau),
    )


def midpoints(lower, upper, count):
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize("sampler", [None, pytest.param("pymc", marks=pytest.mark.slow)])
def test_two_variables_under_the_default_prior(sampler):
    u = draw(bc.Gumbel.dist(tau=0.2, size=40))
    fit = bc.fit(u, margins="uniform", draws=6000, nuts_sampler=sampler, **ONE_CHAIN)
    names, taus = list(fit.family_probabilities()), midpoints(-0.7, 0.7, 140)
    gamma = stats.gamma(2, scale=10)
    # pyvinecopulib stops at 50 degrees of freedom, where the likelihood has levelled off.
    nus = np.minimum(gamma.isf(gamma.sf(2) * midpoints(0, 1, 40)), 50)
    evidence, means = [], []
    for name in names:
        grid = nus if name == "studentt" else [None]
        like = np.array(
            [np.mean([np.exp(peer(name, t, nu).loglik(u)) for nu in grid]) for t in taus]
        )
        evidence.append(0.1 if name == "independence" else 0.9 / 9 * like.sum() * 0.01 / 2)
        means.append(0 if name == "independence" else like @ taus / like.sum())
    expected = np.array(evidence) / sum(evidence)
    assert np.sum(expected > 0.03) >= 5
    for k, probability in enumerate(expected):
        assert_mean(fit.idata.posterior["family"] == k, probability)
    assert_mean(fit.idata.posterior["tau"], expected @ means)


@pytest.mark.parametrize("matched_nuts", [True, False])
@pytest.mark.slow
def test_three_variables_in_a_users_own_model(matched_nuts):
    structure, names, prior = (
        bc.VineStructure.dvine([0, 1, 2]),
        ["independence", "clayton", "gumbel"],
        [0.5, 0.2, 0.3],
    )
    u = draw(
        bc.Vine.dist(structure, ["gaussian", "frank", "gaussian"], tau=[0.35, 0.25, 0.25], size=25)
    )
    with pm.Model():
        family = pm.Categorical("family", prior, shape=3)
        tau = 0.8 * pm.Beta("share", 2, 2, shape=3)
        bc.Vine("u", structure, names, choice=family, tau=tau, observed=u)
        step = bc.FamilyStep(family)
        idata = pm.sample(
            4000, tune=400, step=[step, step.nuts()] if matched_nuts else step, **ONE_CHAIN
        )

    taus = midpoints(0, 0.8, 20)
    mass = stats.beta(2, 2).pdf(taus / 0.8) / stats.beta(2, 2).pdf(taus / 0.8).sum()
    states = [(0, prior[0], pv.Bicop())]
    states += [
        (k, prior[k] * m, peer(names[k], t))
        for k in (1, 2)
        for t, m in zip(taus, mass, strict=True)
    ]
    left = [(np.log(p) + c.loglik(u[:, :2]), c.hfunc2(u[:, :2])) for _, p, c in states]
    right = [(np.log(p) + c.loglik(u[:, 1:]), c.hfunc1(u[:, 1:])) for _, p, c in states]
    inputs = np.concatenate([np.c_[a[1], b[1]] for a, b in product(left, right)])
    top = [
        np.log(p) + np.log(c.pdf(inputs)).reshape(len(states), len(states), -1).sum(-1)
        for _, p, c in states
    ]
    log = (
        np.stack(top, -1)
        + np.array([a[0] for a in left])[:, None, None]
        + np.array([b[0] for b in right])[:, None]
    )
    posterior, family_of = np.exp(log - logsumexp(log)), np.array([state[0] for state in states])
    for edge, k in product(range(3), range(3)):
        expected = np.moveaxis(posterior, edge, 0)[family_of == k].sum()
        assert_mean(idata.posterior["family"][..., edge] == k, expected, slack=0.005)


@pytest.mark.slow
def test_with_no_data_a_hierarchical_prior_comes_back():
    names = ["independence", "studentt", "joe180"]
    with pm.Model():
        weights = pm.Dirichlet("weights", np.array([3.0, 2.0, 1.0]))
        family = pm.Categorical("family", weights, shape=3)
        # Tau's prior depends on the family, so a jump must weigh it.
        tau = pm.TruncatedNormal(
            "tau", 0.2 * family, 0.1 + 0.05 * family, lower=-1, upper=1, shape=3
        )
        nu = pm.Gamma("nu", 3, 0.5, shape=3)
        bc.Vine(
            "u",
            bc.VineStructure.cvine([0, 1, 2]),
            names,
            choice=family,
            tau=tau,
            nu=nu,
            observed=np.empty((0, 3)),
        )
        step = bc.FamilyStep(family)
        posterior = pm.sample(4000, tune=400, step=[step, step.nuts()], **ONE_CHAIN).posterior
    for k, share in enumerate([3 / 6, 2 / 6, 1 / 6]):
        chosen = posterior["family"].to_numpy() == k
        assert_mean(chosen.mean(-1), share, 0)
        assert_mean((chosen * posterior["tau"].to_numpy()).mean(-1), share * 0.2 * k, 0.0005)
    assert_mean(posterior["nu"].to_numpy().mean(-1), 6, 0)
    assert_mean(posterior["family"][..., 0] == posterior["family"][..., 1], (12 + 6 + 2) / 42, 0)


@pytest.mark.parametrize("sampler", [None, "pymc"])
@pytest.mark.slow
def test_the_target_stays_exact_when_kicks_are_limited_at_the_cusp(monkeypatch, sampler):
    u = np.vstack([draw(bc.Independence.dist(size=60)), [[1 - 1e-5, 1 - 1e-5]]])
    taus = np.concatenate([-np.geomspace(0.6, 1e-8, 400), np.geomspace(1e-8, 0.6, 400)])
    like = np.exp([peer("gumbel", tau).loglik(u) for tau in taus]) * np.gradient(taus)
    # A limit this low acts on most of PyMC's steps.
    monkeypatch.setattr("bayescop.mcmc.nuts._LARGEST_KICK", 0.5)
    fit = bc.fit(u, "gumbel", "uniform", draws=6000, nuts_sampler=sampler, **ONE_CHAIN)
    tau = fit.idata.posterior["tau"]
    assert_mean(tau, like @ taus / like.sum(), 0)
    assert_mean(tau**2, like @ taus**2 / like.sum(), 0)


def test_a_variable_that_no_vine_uses_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="no Vine in the model that takes 'k'"):
        bc.FamilyStep(pm.Categorical("k", [0.5, 0.5]))
