"""Every entry of the catalogue, against the checks of Mai and Scherer's appendix A.1 and more."""

import inspect
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescop as bc
from bayescop.catalogue import ENTRIES, SECTIONS
from bayescop.distributions.copula import Copula
from tests.evaluation import assert_follows_cdf, assert_gradient, draw, quickly, with_gradient

pytestmark = pytest.mark.usefixtures("interpreted")
DENSE, TIED, BINNED = ([x.kind.__name__ for x in own] for own in list(SECTIONS.values())[2:])
BUILT, QUICK = DENSE + TIED + BINNED, {"CuadrasAuge", "BC2"}
LIGHT = set(BUILT) - {"Liebscher", "Liouville", "Radial", "DiscreteRadial", "TripleStochastic"}
WITHOUT_CDF = {"Vine", "Panic", "AdditiveFactor", "GroupedT", "Tree", "TreeAverage", "Network"}
WITHOUT_TAU = (WITHOUT_CDF - {"Vine", "Tree"}) | {
    *("MaxIdMixture", "Liouville", "Radial", "ExtendibleEV", "HierarchicalEV"),
    *("OrdinalSum", "Gluing", "DiscreteRadial", "TripleStochastic"),
}
WITHOUT = {bc.kendall_tau: WITHOUT_TAU, bc.spearman_rho: WITHOUT_TAU | {"LevyHAC", "Factor"}}
POINTS = np.array([[0.3, 0.25, 0.6], [0.83, 0.9, 0.7], [0.05, 0.06, 0.2]])


def each(names, in_ci=()):
    marks = {x: pytest.mark.slow if x in in_ci else pytest.mark.long for x in names}
    cases = [pytest.param(x, marks=() if x in QUICK else marks[x]) for x in names]
    return pytest.mark.parametrize("name", cases)


def assert_uniform(u):
    assert ((u > 0) & (u < 1)).all()
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4


def test_every_copula_is_in_the_catalogue():
    public = {name: getattr(bc, name) for name in bc.__all__}
    copulas = {k for k, x in public.items() if inspect.isclass(x) and issubclass(x, Copula)}
    # Regimes make a process, whose rows are not independent.
    assert copulas == {*ENTRIES, "RegimeSwitching"}


@each(ENTRIES, LIGHT)
def test_draws_follow_the_cdf_and_the_measures(name):
    dist, u = ENTRIES[name].example(), draw(ENTRIES[name].example(size=(n := 6000)))
    assert_uniform(u)
    assert hasattr(dist.owner.op, "cdf") == (name not in WITHOUT_CDF)
    if name not in WITHOUT_CDF:
        assert_follows_cdf(u, lambda points: quickly(bc.cdf(dist, points)), 20)
        levels = np.quantile(u.max(axis=1), shares := np.linspace(0.05, 0.95, 19))
        diagonal = quickly(bc.cdf(dist, np.outer(levels, np.ones(u.shape[1]))))
        assert stats.kstwo.sf(abs(diagonal - shares).max(), n) > 1e-4
    for exact, sample in (bc.kendall_tau, stats.kendalltau), (bc.spearman_rho, stats.spearmanr):
        if name in WITHOUT[exact]:
            with pytest.raises(NotImplementedError):
                exact(dist)
        elif (value := exact(dist)).ndim == 0 or name in BUILT:
            # A hierarchy lists the measure between blocks, and then that of the first block.
            found = np.ravel(quickly(value))[:2]
            seen = [sample(u[:, 0], u[:, j])[0] for j in (-1, 1)][: found.size]
            np.testing.assert_allclose(seen, found, atol=4.5 / n**0.5)


@each(BUILT)
def test_draws_at_extreme_parameters_and_by_row(name):
    t = np.array([0.01, 0.99])
    u = draw(ENTRIES[name].example(t, size=(1500, 2)))
    for k in 0, 1:
        assert_uniform(u[:, k])
        assert_follows_cdf(
            u[:, k], lambda x, k=k: quickly(bc.cdf(ENTRIES[name].example(t[k]), x)), 8
        )


def box_density(dist, points, step):
    """Return the probability of a small cube at each point, per volume of its distinct values."""
    signs = np.array(list(product([1, -1], repeat=points.shape[1])))
    mass = signs.prod(axis=1) @ quickly(bc.cdf(dist, points + signs[:, None] * step / 2))
    return mass / step ** np.array([len(set(row)) for row in points])


@each(DENSE + TIED, LIGHT)
def test_the_likelihood_is_the_cdfs_derivative(name):
    dist = ENTRIES[name].example()
    points = POINTS[:, : dist.type.shape[-1]]
    if name in TIED:
        ties = [[0.3, 0.3, 0.6], [0.7, 0.7, 0.2], [0.4, 0.1, 0.4], [0.2, 0.5, 0.2], [0.8] * 3]
        points = np.vstack([points, ties])
    # Beside a tie lie points that are not tied, whose mass grows with the step.
    expected = 2 * box_density(dist, points, 5e-4) - box_density(dist, points, 1e-3)
    np.testing.assert_allclose(np.exp(quickly(pm.logp(dist, points))), expected, 2e-3, 1e-4)


@each(BUILT, BUILT)
def test_gradients_and_parameters_by_row(name):
    t, entry, values = pt.dvector(), ENTRIES[name], np.array([0.3, 0.5, 0.7])
    u = draw(entry.example(values))

    def logp(t, u):
        if name not in BINNED:
            return pm.logp(entry.example(t), u)
        bins = [pm.DiscreteUniform.dist(0, 3)] * u.shape[-1]
        return pm.logp(bc.Joint.dist(entry.example(t), bins), np.floor(4 * u))

    function = with_gradient(logp(t, u), [t])
    with np.errstate(all="ignore"):
        assert_gradient(function, [values], 1e-5, 1e-4)
        total = function(values)[0]
    assert total == pytest.approx(sum(quickly([logp(*own) for own in zip(values, u, strict=True)])))


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in ENTRIES if x not in (*BUILT, "Independence")])
def test_the_gradient_of_every_other_copula(name):
    t, example = pt.dscalar(), ENTRIES[name].example
    function = with_gradient(pm.logp(example(t), POINTS[:, : example().type.shape[-1]]), [t])
    with np.errstate(all="ignore"):
        assert abs(function(0.4)[1]) > 0.01
        assert_gradient(function, [np.array(0.4)], 1e-5, 1e-4)


@each(DENSE + TIED)
def test_far_points_and_bad_parameters(name):
    t, d = pt.dscalar(), ENTRIES[name].example().type.shape[-1]
    levels = np.array(list(product([1e-12, 0.5, 1 - 1e-12], repeat=d))) * (1 - 1e-14 * np.arange(d))
    logp = pm.logp(ENTRIES[name].example(t), levels)
    values = quickly(pm.logp(ENTRIES[name].example(), levels))
    assert not np.isnan(values).any()
    function = with_gradient(logp[np.flatnonzero(np.isfinite(values))], [t])
    with np.errstate(all="ignore"):
        assert np.isfinite(function(0.5)).all()
        with pytest.raises(pm.logprob.utils.ParameterValueError):
            function(-3.0)


@pytest.mark.parametrize("name", BINNED)
def test_a_missing_likelihood_is_explained(name):
    dist = ENTRIES[name].example()
    with pytest.raises(NotImplementedError, match=f"{name} has no likelihood, because .* bins"):
        pm.logp(dist, POINTS[:, : dist.type.shape[-1]])
