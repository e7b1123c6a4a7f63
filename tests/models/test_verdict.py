"""What the verdict notices, and how sampling goes on until it is good."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import bayescop as bc
from bayescop import compat
from bayescop.mcmc.run import Run
from bayescop.models.base import verdict
from bayescop.models.vine.fixed import VineModel
from bayescop.models.vine.sampled import SampledVine

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    return bc.example_data().iloc[:, :4]


@pytest.fixture(scope="module")
def fit(data):
    return bc.fit(data, **QUIET)


@pytest.fixture
def short_first_run(monkeypatch):
    monkeypatch.setattr("bayescop.workflow.fitting._FIRST_DRAWS", 200)


def judged(fit, method="joint", **changed):
    groups = compat.groups(fit.idata)
    posterior = groups["posterior"]
    changed = {name: (("chain", "draw", "edge")[: x.ndim], x) for name, x in changed.items()}
    model = replace(fit._specification, method=method)
    return verdict.judge(model, groups | {"posterior": posterior.assign(changed)})


def failing(convergence):
    table = convergence.table.query("r_hat > max_r_hat or ess_bulk < min_ess")
    return {label.partition("[")[0] for label in table.index}


def test_the_example_converges_and_the_verdict_names_what_it_checked(fit):
    assert fit.approximation is None
    assert str(fit.convergence).startswith("Converged")
    for name in ("pair_tau", "tail_density", "in_first_tree", "family", "truncation"):
        assert name in str(fit.convergence)


def test_chains_that_differ_only_in_a_family_have_not_converged(fit):
    posterior, candidates = fit.idata.posterior, list(fit._specification.candidates)
    family = posterior["family"].to_numpy().copy()
    family[:, :, 1] = [[candidates.index("clayton")], [candidates.index("clayton180")]]
    assert failing(judged(fit, family=family)) == {"family", "tail_density"}


def test_chains_that_differ_only_in_the_truncation_have_not_converged(fit):
    truncation = np.broadcast_to([[2], [3]], fit.idata.posterior["truncation"].shape)
    assert failing(judged(fit, truncation=truncation)) == {"truncation"}


def test_chains_that_are_stuck_on_one_vine_are_noticed(fit):
    tree = fit.idata.posterior["tree"].to_numpy()
    vines = np.unique(tree.reshape(-1, 6), axis=0)
    for vine in vines[[0, -1]]:
        assert "may be stuck" in str(judged(fit, tree=np.zeros_like(tree) + vine))
    apart = np.zeros_like(tree) + vines[[0, -1], None]
    assert "sit on different vines" in str(judged(fit, tree=apart))


def test_vines_that_take_turns_do_not_hide_chains_that_stand_still(fit):
    posterior, rng = fit.idata.posterior, np.random.default_rng(0)
    vines = np.unique(posterior["tree"].to_numpy().reshape(-1, 6), axis=0)[:10]
    turns = rng.integers(len(vines), size=posterior["truncation"].shape)
    frozen = rng.normal(0.3, 0.02, (2, len(vines), 6))[[[0], [1]], turns]
    searched = partial(judged, fit, "search", tree=vines[turns], resample=turns)
    assert "pair_tau" in failing(searched(pair_tau=frozen))
    moving = rng.normal(0.3, 0.02, frozen.shape) + 0.05 * turns[..., None]
    assert "pair_tau" not in failing(searched(pair_tau=moving))


@pytest.mark.usefixtures("short_first_run")
@pytest.mark.slow
def test_sampling_goes_on_unless_draws_is_set(data):
    with pytest.warns(bc.ConvergenceWarning):
        short = bc.fit(data, draws=200, **QUIET).idata.posterior
    longer = bc.fit(data, **QUIET)
    assert longer.convergence.converged
    assert short.sizes["draw"] == 200 < longer.idata.posterior.sizes["draw"]
    assert longer.idata.posterior["tau"][:, :200].equals(short["tau"])


@pytest.mark.usefixtures("short_first_run")
@pytest.mark.slow
def test_a_model_whose_chains_cannot_be_continued_starts_afresh(data, monkeypatch):
    monkeypatch.setattr("bayescop.workflow.fitting._FIRST_DRAWS", 100)
    asked, draw = [], VineModel.draw
    monkeypatch.setattr(VineModel, "draw", lambda *a: asked.append(a[3].draws) or draw(*a))
    fit = bc.fit(data.iloc[:, :2], "frank", margins="plugin", nuts_sampler="nutpie", **QUIET)
    assert fit.convergence.converged
    assert asked[0] == 100 < asked[-1] == fit.idata.posterior.sizes["draw"]


@pytest.mark.slow
@pytest.mark.usefixtures("short_first_run")
def test_the_budget_is_stated_and_a_default_falls_back_on_the_search(data, monkeypatch, tmp_path):
    def budget(model, margins):
        return 200 if model.method == "joint" else 8000

    monkeypatch.setattr(SampledVine, "budget", budget)
    with pytest.warns(bc.ConvergenceWarning) as caught:
        assert not bc.fit(data, structure="joint", **QUIET).convergence.converged
    assert "a budget of 200 per chain" in str(caught[-1].message)
    fit = bc.load(bc.fit(data, **QUIET).save(tmp_path / "fit.nc"))
    assert fit.convergence.converged
    assert "did not mix" in fit.approximation
    assert "support" in fit.summary()


@pytest.mark.usefixtures("short_first_run")
def test_an_interrupt_keeps_the_shorter_run(data, monkeypatch):
    collect = Run.collect

    def interrupted(run, chains, tune):
        if not tune:
            raise KeyboardInterrupt
        return collect(run, chains, tune)

    monkeypatch.setattr(Run, "collect", interrupted)
    with pytest.warns(bc.ConvergenceWarning):
        fit = bc.fit(data, **QUIET)
    assert "interrupted after 400 of" in str(fit.convergence)
