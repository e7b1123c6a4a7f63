"""The search on whole vines, as the default of large tables and wherever one vine is needed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp, ndtri

import bayescop as bc
from bayescop import compat
from bayescop.margins.empirical import Margins
from bayescop.models.base import verdict
from bayescop.models.vine.sampled import SampledVine
from bayescop.numerics.vine_search import search
from tests.evaluation import draw

pytestmark = pytest.mark.slow
QUIET = {"margins": "uniform", "random_seed": 1, "progressbar": False}
PATH = bc.VineStructure.dvine([0, 1, 2])


def first_tree(structure):
    return {frozenset(edge[:2]) for edge in structure.edges if edge.tree == 1}


@pytest.fixture(scope="module")
def misleading():
    """The pair that the first tree does not join has the largest tau."""
    families = ["clayton", "clayton", "gaussian"]
    return draw(bc.Vine.dist(PATH, families, tau=[0.35, 0.35, 0.45], size=500))


@pytest.fixture(scope="module")
def averaged(misleading):
    return bc.fit(misleading, structure="search", **QUIET)


def test_later_trees_have_their_say_in_the_first(misleading, averaged):
    assert first_tree(bc.select_structure(misleading, margins="uniform")) != first_tree(PATH)
    assert first_tree(averaged.structure) == first_tree(PATH)
    assert averaged.convergence.converged
    summary = averaged.summary(0.99)
    exact = bc.fit(misleading, **QUIET).edge_probabilities()
    assert (exact[1] > 0.5).tolist() == [True, False, True]
    # Twenty resamples give a frequency of 0.9 with a standard error of 0.07.
    np.testing.assert_allclose(averaged.edge_probabilities(), exact, atol=0.2)
    assert (abs(summary["tau"] - [0.35, 0.35, 0.45]) < 3 * summary["tau_sd"]).all()
    assert (summary["tau_sd"] < 0.03).all()


def test_the_exact_posterior_may_rest_on_one_vine():
    truth = bc.Vine.dist(PATH.truncate(1), ["clayton", "gumbel"], tau=0.6, size=500)
    fit = bc.fit(draw(truth), **QUIET)
    assert fit.edge_probabilities()[1].tolist() == [1, 0, 1]
    assert str(fit.convergence).startswith("Converged")


def test_models_of_one_vine_take_it_from_the_search(misleading):
    best = bc.select_structure(misleading, "evidence", margins="uniform")
    assert first_tree(best) == first_tree(PATH)
    assert bc.fit(misleading, method="laplace", **QUIET).structure == best
    held = bc.models.Vine().fixed(list("abc"), Margins("uniform", misleading), None, None)
    assert len(held.search_scores) == search.SEARCHES


@pytest.mark.parametrize("margins", ["normal", pytest.param("garch", marks=pytest.mark.long)])
def test_modelled_margins_take_their_vine_from_the_search(misleading, margins, monkeypatch):
    def stop(specification, *others):
        raise StopIteration(specification)

    monkeypatch.setattr("bayescop.models.base.sampling.sample", stop)
    with pytest.raises(StopIteration) as caught:
        bc.fit(pd.DataFrame(ndtri(misleading)), margins=margins)
    assert first_tree(caught.value.value.copula.structure) == first_tree(PATH)


def test_a_vine_of_eight_variables_is_recovered_by_default():
    truth = bc.VineStructure.dvine([3, 0, 6, 2, 7, 1, 5, 4]).truncate(2)
    families = ["clayton", "gumbel"] * 3 + ["clayton180"] + ["gaussian"] * 6
    u = draw(bc.Vine.dist(truth, families, tau=[0.4] * 7 + [0.4, -0.4] * 3, size=400))
    assert first_tree(bc.select_structure(u, margins="uniform")) != first_tree(truth)
    fit = bc.fit(u, **QUIET)
    assert "bootstrap" in fit.approximation
    assert fit.convergence.converged
    assert first_tree(fit.structure) == first_tree(truth)
    first = fit.summary().query("tree == 1")
    assert (abs(first["tau"] - 0.4) < 3.5 * first["tau_sd"]).all()
    assert (first["tau_sd"] < 0.04).all()


@pytest.mark.parametrize(
    ("rows", "d", "method"), [(5000, 6, "joint"), (5001, 6, "search"), (20, 7, "search")]
)
def test_the_default_by_size(rows, d, method):
    margins = Margins("uniform", np.full((rows, d), 0.5))
    assert SampledVine.choose(list("abcdefg")[:d], margins).method == method


@pytest.mark.parametrize("options", [{"method": "laplace"}, {"structure": "search"}])
def test_searches_that_disagree_are_reported(options, monkeypatch, tmp_path):
    monkeypatch.setattr("bayescop.numerics.vine_search.averaging.FULL", search.Effort(0, 1, 0.0))
    data = draw(bc.Gumbel.dist(tau=0.5, d=9, size=200))
    with pytest.warns(bc.ConvergenceWarning) as caught:
        fit = bc.fit(data, draws=40, tune=20, **options, **QUIET)
    assert any("searches for the vine disagree" in str(own.message) for own in caught)
    assert "searches for the vine disagree" in repr(bc.load(fit.save(tmp_path / "fit.nc")))


def test_compare_says_that_the_search_has_seen_the_rows(misleading, averaged):
    rough = bc.fit(misleading, structure="sequential", draws=500, **QUIET)
    with pytest.warns(bc.ConvergenceWarning) as caught:
        table = bc.compare({"rough": rough, "averaged": averaged})
    messages = " ".join(str(own.message) for own in caught)
    assert "'rough' is not ranked" in messages
    assert "'averaged' is optimistic" in messages
    assert list(table.index) == ["averaged", "rough"]
    assert table.loc["rough", "elpd_loo":"high_k"].isna().all()
    assert table.loc["averaged", ["weight", "selected", "converged"]].tolist() == [1, True, True]


def test_loo_keeps_the_weights_of_the_vines_fixed(averaged):
    """Two vines that each predict a row with certainty: LOO is the log of their mean density."""
    groups = compat.groups(averaged.idata)
    tree = groups["posterior"]["tree"]
    second = tree["draw"] % 4 == 0
    groups["posterior"] = groups["posterior"].assign(tree=tree.where(~second, 0))
    rng, shape = np.random.default_rng(0), groups["log_likelihood"]["u"].shape
    values = np.where(second.to_numpy()[:, None], -3.0, 0.0) + 1e-3 * rng.normal(size=shape)
    groups["log_likelihood"] = xr.Dataset({"u": groups["log_likelihood"]["u"].copy(data=values)})
    found = verdict.loo(averaged._specification, groups).pointwise
    np.testing.assert_allclose(found, logsumexp([-3, 0], b=[0.25, 0.75]), atol=2e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("structure", ["search", "joint"])
@pytest.mark.parametrize(
    ("options", "trees"),
    [
        ({"families": "gaussian"}, {3}),
        ({"families": ["clayton", "frank"], "margins": "ranks"}, {3}),
        ({"priors": {"truncation": [0, 1, 0]}}, {2}),
        ({"priors": {"independence": [0, 1, 1], "truncation": [1, 0, 0]}}, {1}),
        ({"priors": {"independence": 1}}, {1, 2, 3}),
        ({"draws": 1, "tune": 0}, {1, 2, 3}),
    ],
)
def test_any_candidates_and_priors_with_missing_cells(structure, options, trees):
    u = draw(bc.Gumbel.dist(tau=0.4, d=4, size=40))
    u[[3, 8], [0, 2]] = np.nan
    fit = bc.fit(u, structure=structure, **QUIET | {"draws": 40, "tune": 20} | options)
    posterior = fit.idata.posterior
    assert set(np.unique(posterior["truncation"])) <= trees
    assert (posterior["tau"].where(posterior["tree"] > posterior["truncation"], 0) == 0).all()
    assert np.isfinite(fit.summary()["pair_tau"]).all()
    assert np.isfinite(fit.simulate(5)).all(axis=None)
