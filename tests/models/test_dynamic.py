"""Copulas that change over time, and Markov chains: recovery, predictions and checks."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats
from scipy.special import expit, logsumexp

import bayescop as bc
from bayescop.mcmc.draws import flat
from tests.evaluation import draw, quickly
from tests.recovery import UNTIL_CONVERGED, assert_recovered

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::bayescop.ConvergenceWarning")]
STEPS = np.repeat([0.1, 0.7, 0.1, 0.7], 120)


def gaussian(tau):
    return pd.DataFrame(draw(bc.Gaussian.dist(tau=tau)), columns=["a", "b"])


def log_density(tau, u):
    return quickly(pm.logp(bc.Gaussian.dist(tau=tau), np.asarray(u)))


def assert_whole(fit, tmp_path, truth, error):
    path = (fit := bc.load(fit.save(tmp_path / "fit.nc"))).tau_path()
    assert abs(path["tau"] - truth).mean() < error
    assert (path["upper"] - path["lower"]).mean() < 5 * error
    assert np.mean((path["lower"] < truth) & (truth < path["upper"])) > 0.7
    assert set(fit.check(replicates=60, random_seed=0)["verdict"]) == {"fits"}
    assert fit.plot_tau_path(("b", "a"), Figure().subplots()).lines


def forecast_tau(fit, step):
    return stats.kendalltau(*fit.forecast(step, random_seed=0).paths[:, -1].T).statistic


def test_change_points(tmp_path):
    u = gaussian(STEPS)
    fit = bc.fit(u, "gaussian", "uniform", dynamics="change_points", **UNTIL_CONVERGED)
    assert_whole(fit, tmp_path, STEPS, 0.06)
    np.testing.assert_allclose(fit.summary()["start"], [0, 120, 240, 360], atol=12)
    chances = fit.change_points()["probability"]
    assert chances.sum() == pytest.approx(float(fit.idata.posterior["changes"].mean()))
    assert all(chances[row - 20 : row + 20].sum() > 0.9 for row in (120, 240, 360))
    assert forecast_tau(fit, 2) == pytest.approx(0.7, abs=0.07)
    last = flat(fit.idata.posterior["tau"])[:, -1]
    expected = logsumexp(log_density(last, u[:3]), axis=0) - np.log(len(last))
    np.testing.assert_allclose(fit.log_predictive(u[:3]), expected)
    assert "3 change points" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")


def test_regimes(tmp_path):
    fit = bc.fit(u := gaussian(STEPS), "gaussian", "uniform", dynamics="regimes", **UNTIL_CONVERGED)
    assert_whole(fit, tmp_path, STEPS, 0.06)
    assert np.mean((fit.regime_probabilities()[1] > 0.5) == (STEPS > 0.5)) > 0.93
    np.testing.assert_allclose(fit.summary()["tau"], [0.1, 0.7], atol=0.1)
    assert forecast_tau(fit, 1) > forecast_tau(fit, 150) + 0.1
    tau, matrix, states = (flat(fit.idata.posterior[x]) for x in ("tau", "transition", "regime"))
    chances = matrix[np.arange(len(tau)), states[:, -1]]
    expected = np.mean(np.sum(chances * np.exp(log_density(tau[..., 0], u.iloc[0])), axis=1))
    assert fit.log_predictive(u[:2])[0] == pytest.approx(np.log(expected))


@pytest.mark.long
def test_a_latent_autoregression(tmp_path):
    rng = np.random.default_rng(0)
    noise = 0.8 * (1 - 0.97**2) ** 0.5 * rng.normal(size=500)
    truth = 2 * expit(1 + signal.lfilter([1], [1, -0.97], noise)) - 1
    fit = bc.fit(u := gaussian(truth), "gaussian", "uniform", dynamics="ar1", **UNTIL_CONVERGED)
    assert_whole(fit, tmp_path, truth, 0.7 * abs(truth - truth.mean()).mean())
    assert_recovered(fit, {"persistence": 0.97, "spread": 0.8})
    names = "typical_tau", "persistence", "spread", "deviation"
    typical, phi, spread, deviation = (flat(fit.idata.posterior[x]) for x in names)
    ahead = phi * deviation[:, -1] + spread * (1 - phi**2) ** 0.5 * rng.normal(size=(500, phi.size))
    taus = np.tanh(np.arctanh(typical) + ahead / 2)
    expected = np.exp(log_density(taus, u.iloc[0])).mean()
    assert fit.log_predictive(u[:2])[0] == pytest.approx(np.log(expected), abs=0.01)
    assert forecast_tau(fit, 1) == pytest.approx(taus.mean(), abs=0.05)


@pytest.mark.long
def test_a_markov_chain_with_an_unknown_margin(tmp_path):
    y = draw(bc.MarkovChain.dist(bc.Clayton.dist(tau=0.45), pm.LogNormal.dist(), steps=300))
    fit = bc.fit(y, "markov", families=["clayton", "gumbel"], **UNTIL_CONVERGED)
    row = (fit := bc.load(fit.save(tmp_path / "fit.nc"))).summary().iloc[0]
    assert row["family"] == "clayton"
    assert abs(row["tau"] - 0.45) < 3.5 * row["tau_sd"] < 0.3
    paths = fit.forecast(30, random_seed=0).paths
    assert stats.kendalltau(*paths[:, -2:].T).statistic == pytest.approx(row["tau"], abs=0.04)
    assert set(fit.check(random_seed=0)["verdict"]) == {"fits"}
    assert fit.log_predictive(np.sort(y)[[0, 1, -1]]).argsort().tolist()[-1] == 1
    assert "Forecast" in fit.report(tmp_path / "page.html").read_text(encoding="utf-8")


def test_local_intervals_stop_at_a_change():
    table = bc.local_change_points(gaussian(np.repeat([0.1, 0.7], 400)), "gaussian", random_seed=0)
    before, after = table.loc[:399], table.loc[470:700]
    assert before["change"].mean() < 0.25
    assert after["change"].all()
    assert (after["length"] < 1.3 * (after.index - 399)).all()
    np.testing.assert_allclose([before["a,b"].mean(), after["a,b"].mean()], [0.1, 0.7], atol=0.07)


def test_local_fits_follow_the_tree():
    trees = ((0, 1), 2), (0, (1, 2))
    u = np.vstack([draw(bc.HAC.dist(tree, "gumbel", tau=[0.2, 0.6], size=250)) for tree in trees])
    table = bc.local_change_points(u, intervals=6, every=50, replicates=40, random_seed=0)
    assert list(table.loc[[249, 349, 499], "tree"]) == [trees[0], trees[1], trees[1]]
    assert table.loc[349, "change"]
