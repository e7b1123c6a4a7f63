"""Vines whose structure is sampled or approximated, through the public interface."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayescop as bc
from tests.evaluation import ONE_CHAIN, assert_mean, draw, quickly

NAMES = ["oil", "<b>$", "coal$", "wind"]
TRUTH = bc.VineStructure.dvine([1, 0, 3, 2])
QUIET = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")


def truth(size):
    families = ["clayton", "gumbel", "joe180", *["independence"] * 3]
    return bc.Vine.dist(TRUTH, families, tau=[0.55, -0.45, 0.4, 0, 0, 0], size=size)


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame(stats.expon.ppf(draw(truth(200))), columns=NAMES)


@pytest.fixture(scope="module", params=[None, "search", "sequential"])
def fit(request, data):
    return bc.fit(data, structure=request.param, **QUIET)


def test_the_true_structure_is_found(fit, data):
    method = fit._specification.method
    assert fit.convergence.converged == (method != "sequential")
    assert ("Converged" in repr(fit)) == (fit.approximation is None) == (method == "joint")
    assert ("support" in fit.summary()) == ("support" in repr(fit)) == (method == "search")
    assert {e[:2] for e in fit.structure.edges[:3]} == {(0, 1), (0, 3), (2, 3)}
    edges, summary = fit.edge_probabilities(), fit.summary(0.99)
    np.testing.assert_allclose(edges.sum(axis=1), 1)
    np.testing.assert_allclose(edges.sum(), [3, 2, 1])
    first = summary.query("tree == 1")
    assert list(first.index) == ["oil,<b>$", "oil,wind", "coal$,wind"]
    np.testing.assert_allclose(first["edge_probability"], edges.loc[first.index, 1])
    assert (
        (first["tau_lower"] < [0.55, -0.45, 0.4]) & (first["tau_upper"] > [0.55, -0.45, 0.4])
    ).all()
    observed = [data.iloc[:, a].corr(data.iloc[:, b], "kendall") for a, b, _ in fit.structure.edges]
    np.testing.assert_allclose(summary["pair_tau"], observed, atol=0.08)
    assert fit.idata.posterior["truncation"].median() == 1


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.slow
def test_arviz_the_report_and_the_file(fit, data, tmp_path):
    assert "pair_tau[oil,wind]" in az.summary(fit.idata).index
    assert np.isfinite(az.loo(fit.idata).se)
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pointwise = fit.idata.log_likelihood["u"]
    np.testing.assert_allclose(
        loaded.log_predictive(data), logsumexp(pointwise, (0, 1)) - np.log(pointwise[..., 0].size)
    )
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    method = fit._specification.method
    assert repr(loaded) == repr(fit)
    assert ("most probable vine" in page) == ("edge_probability" in page) == (method != "search")
    assert ("bootstrap support" in page) == (method == "search")
    assert ("PSIS-LOO):" in page) == (method != "sequential")
    assert "<b>" not in page
    assert ("sequential approximation" in page) == (method == "sequential")
    labels = [text.get_text() for text in loaded.plot_tree().texts]
    assert sum("%" in label for label in labels) >= 3


def test_the_model_has_the_draws_likelihood_and_predicts(data):
    options = {"families": ["independence", "fgm", "bb1"], "draws": 10, "tune": 10}
    fit = bc.fit(data, margins="plugin", start="cvine", **options, **ONE_CHAIN)
    model, last = fit.model, fit.idata.posterior.isel(chain=0, draw=-1)
    values = {rv.name: last[rv.name].to_numpy() for rv in model.free_RVs}
    free = pm.model.transform.conditioning.remove_value_transforms(model)
    with np.errstate(all="ignore"):
        *priors, logp = free.compile_logp(sum=False, mode="FAST_COMPILE")(values)
    np.testing.assert_allclose(logp, fit.idata.log_likelihood["u"][0, -1], atol=1e-9)
    assert priors[0] == pytest.approx(-np.log(24))
    assert all(np.isfinite(prior).all() for prior in priors)
    quick = {"model": model, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with np.errstate(all="ignore"):
        predicted = pm.sample_posterior_predictive(fit.idata, progressbar=False, **quick)
        prior = pm.sample_prior_predictive(3, **quick)
    u = predicted.posterior_predictive["u"].to_numpy().reshape(-1, 4)
    assert stats.kendalltau(u[:, 0], u[:, 1]).statistic == pytest.approx(0.55, abs=0.08)
    assert prior.prior_predictive["u"].shape == (1, 3, 200, 4)


def test_laplace_is_close_to_mcmc_and_says_what_it_is():
    u, structure = draw(truth(300)), TRUTH.truncate(2)
    options = {
        "margins": "uniform",
        "structure": structure,
        "families": ["independence", "gumbel", "clayton", "frank"],
    }
    fast, exact = (bc.fit(u, method=m, **options, **ONE_CHAIN) for m in ("laplace", "mcmc"))
    assert "Laplace" in repr(fast)
    assert str(fast.convergence).startswith("Approximate")
    assert not fast.convergence.converged
    first, second = fast.summary()[:3], exact.summary()[:3]
    assert (abs(first["tau"] - second["tau"]) < 0.5 * second["tau_sd"]).all()
    np.testing.assert_allclose(first["tau_sd"], second["tau_sd"], rtol=0.25)
    np.testing.assert_allclose(fast.family_probabilities(), exact.family_probabilities(), atol=0.1)
    np.testing.assert_array_equal(fast.edge_probabilities()[1], [1, 1, 1, 0, 0])


def test_families_with_shapes_and_narrow_ranges_against_quadrature():
    u = draw(bc.Tawn.dist(2, 0.3, 0.9, size=40))
    fit = bc.fit(u, families=["fgm", "bb8"], margins="uniform", draws=2500, tune=300, **ONE_CHAIN)
    share, form = (
        x.reshape(-1, 1, 1)
        for x in np.meshgrid(np.linspace(-0.99, 0.99, 100), np.linspace(0.05, 0.95, 10))
    )
    taus, edge = [share * 2 / 9, share], bc.VineStructure.dvine([0, 1])
    vines = [
        bc.Vine.dist(edge, f, tau=t, form=form) for f, t in zip(["fgm", "bb8"], taus, strict=True)
    ]
    weights = np.exp(np.sum(quickly([pm.logp(vine, u) for vine in vines]), axis=-1))
    assert_mean(fit.idata.posterior["family"], weights[1].sum() / weights.sum())
    assert_mean(fit.idata.posterior["tau"], np.average(np.squeeze(taus), weights=weights))


def test_laplace_draws_stay_in_the_priors_support():
    u, priors = draw(bc.Gaussian.dist(-0.3, size=100)), {"tau": pm.HalfNormal.dist(0.3)}
    fit = bc.fit(u, families="frank", margins="uniform", method="laplace", priors=priors, **QUIET)
    assert fit.idata.posterior["tau"].min() > 0


def test_one_family_reports_its_own_parameters():
    u = draw(bc.Tawn.dist(4, 0.4, 0.9, rotation=90, size=1500))
    posterior = bc.fit(
        u, families="tawn90", margins="uniform", method="laplace", **QUIET
    ).idata.posterior
    for name, value in {"theta": 4, "psi1": 0.4, "psi2": 0.9}.items():
        assert abs(posterior[name].mean() - value) < 3.5 * posterior[name].std() < 0.4 * value


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_a_large_pointwise_log_likelihood_is_thinned(data, monkeypatch):
    whole = bc.fit(data, method="laplace", **QUIET)
    monkeypatch.setattr("bayescop.models.base.sampling.MOST_CELLS", 150_000)
    monkeypatch.setattr("bayescop.models.base.sampling._CELLS_AT_ONCE", 40_000)
    thinned = bc.fit(data, method="laplace", **QUIET)
    assert thinned.idata.log_likelihood["u"].equals(whole.idata.log_likelihood["u"][:, ::3])
    pd.testing.assert_frame_equal(thinned.convergence.table, whole.convergence.table)
    assert az.loo(thinned.idata).se == pytest.approx(az.loo(whole.idata).se, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "best"}, "one of joint, search, sequential, top_down"),
        ({"method": "advi"}, "method must be"),
        ({"method": "laplace", "structure": "joint"}, "holds one structure fixed"),
        ({"structure": "sequential", "start": "aic"}, "start is for"),
        ({"start": TRUTH.truncate(1)}, "all 3 trees"),
        ({"priors": {"truncation": [1, 1]}}, "3 weights"),
        ({"priors": {"truncation": [1, 1, 1], "independence": 0}}, "drops a tree"),
        ({"structure": "tau", "priors": {"truncation": [1, 1, 1]}}, "no prior 'truncation'"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(data, **options)
