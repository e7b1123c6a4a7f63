"""From a table to a result, through the public interface."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import bayescop as bc
from bayescop import compat
from bayescop.cli import main
from tests.evaluation import draw, quickly

NAMES = ["oil", "gas", "coal", "wind"]
TRUTH = [0.6, -0.5, 0.4, 0.0, 0.0, 0.0]
SHORT = {"draws": 60, "tune": 60, "progressbar": False}
short_run = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")


@pytest.fixture(scope="module")
def truth():
    families = ["clayton", "gumbel", "frank", *["independence"] * 3]
    return bc.Vine.dist(bc.VineStructure.dvine(range(4)), families, tau=TRUTH, size=400)


@pytest.fixture(scope="module")
def data(truth):
    return pd.DataFrame(stats.expon.ppf(draw(truth)) * [1, 10, 100, 1000], columns=NAMES)


@pytest.fixture(scope="module")
def fit(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.ConvergenceWarning)
        return bc.fit(data, structure="tau", draws=1500, random_seed=1, progressbar=False)


def test_the_true_vine_is_recovered(fit):
    summary = fit.summary(0.99)
    assert list(summary.index[:3]) == ["oil,gas", "gas,coal", "coal,wind"]
    assert list(summary["family"][1:]) == ["gumbel90", "frank", *["independence"] * 3]
    assert fit.family_probabilities().iloc[0][["clayton", "joe180"]].sum() > 0.99
    assert ((summary["tau_lower"] <= TRUTH) & (summary["tau_upper"] >= TRUTH)).all()
    assert (summary["tau_sd"] < 0.05).all()
    for rotations in (False, True):
        np.testing.assert_allclose(fit.family_probabilities(rotations).sum(axis=1), 1)
    assert fit.convergence.converged
    assert "Converged" in repr(fit)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_arviz_just_works(fit):
    assert "tau[oil,gas]" in az.summary(fit.idata).index
    assert az.loo(fit.idata, pointwise=True).pareto_k.shape == (400,)
    assert {"diverging", "energy", "family_jumps"} <= set(fit.idata.sample_stats.data_vars)
    posterior = fit.idata.posterior
    assert (posterior["tau"].to_numpy()[posterior["family"] == 0] == 0).all()


def vine_of_draws(fit, count):
    posterior = fit.idata.posterior.isel(chain=0, draw=slice(count))
    parts = {name: posterior[name].to_numpy()[:, None] for name in ("family", "tau", "nu")}
    return bc.Vine.dist(
        fit.structure, list(posterior["candidate"].to_numpy()), choice=parts.pop("family"), **parts
    )


def test_the_pointwise_log_likelihood_and_log_predictive(fit, data):
    pointwise = fit.idata.log_likelihood["u"].to_numpy()
    np.testing.assert_allclose(
        pointwise[0, :20], quickly(pm.logp(vine_of_draws(fit, 20), bc.pseudo_obs(data)))
    )
    expected = logsumexp(pointwise, axis=(0, 1)) - np.log(3000)
    np.testing.assert_allclose(fit.log_predictive(data[NAMES[::-1]].assign(note="text")), expected)
    np.testing.assert_allclose(fit.log_predictive(data.to_numpy()[5]), expected[5])
    with pytest.raises(bc.InputError, match="no column 'wind'"):
        fit.log_predictive(data[NAMES[:3]])


def test_simulation_has_the_datas_scale_and_dependence(fit, data):
    simulated = fit.simulate(20_000, random_seed=1)
    assert simulated.shape == (20_000, 4)
    pd.testing.assert_frame_equal(simulated, fit.simulate(20_000, random_seed=1))
    for name in NAMES:
        assert stats.ks_2samp(simulated[name], data[name]).statistic < 0.02
    np.testing.assert_allclose(simulated.corr("kendall"), data.corr("kendall"), atol=0.06)
    assert (
        stats.kstest(fit.simulate(2500, scale="uniform", random_seed=1)["gas"], "uniform").pvalue
        > 0.001
    )


def test_save_and_load(fit, data, tmp_path):
    loaded = bc.load(fit.save(tmp_path / "new" / "fit.nc"))
    assert type(loaded.idata) is type(fit.idata)
    for name, group in compat.groups(fit.idata).items():
        xr.testing.assert_equal(compat.groups(loaded.idata)[name], group)
    assert loaded.structure == fit.structure
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.data, data)
    pd.testing.assert_frame_equal(loaded.simulate(5, random_seed=1), fit.simulate(5, random_seed=1))
    point = fit.model.initial_point()
    logps = [model.compile_logp(mode="FAST_COMPILE")(point) for model in (fit.model, loaded.model)]
    assert logps[0] == logps[1]
    loaded.save(tmp_path / "new" / "fit.nc")


@short_run
@pytest.mark.parametrize(
    "structure", [pytest.param("tau", marks=pytest.mark.slow), "joint", "sequential"]
)
def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(data, structure):
    first, second, third = (
        bc.fit(data, structure=structure, random_seed=s, cores=c, **SHORT).idata.posterior
        for s, c in [(1, 1), (1, 2), (2, 1)]
    )
    for name in ("tau", "nu", "family"):
        np.testing.assert_array_equal(first[name], second[name])
    assert not np.array_equal(first["tau"], third["tau"])
    assert not np.array_equal(first["tau"][0], first["tau"][1])


def test_a_short_run_warns_in_plain_words(data, capsys):
    with pytest.warns(bc.ConvergenceWarning, match="has not converged"):
        fit = bc.fit(data, random_seed=1, **SHORT | {"progressbar": True})
    assert "Not converged" in repr(fit)
    assert "Sampling" in "".join(capsys.readouterr())


@short_run
def test_options_are_followed_and_saved(data, tmp_path):
    structure = bc.VineStructure.cvine([3, 0, 1, 2]).truncate(2)
    priors = {"tau": pm.HalfNormal.dist(0.3), "independence": [0, 1], "families": {"joe90": 3}}
    fit = bc.fit(
        data.to_numpy(),
        margins="plugin",
        structure=structure,
        families=["independence", "gaussian", "joe90"],
        priors=priors,
        random_seed=1,
        **SHORT,
    )
    fit = bc.load(fit.save(tmp_path / "fit.nc"))
    assert fit.structure == structure
    assert list(fit.simulate(1)) == [0, 1, 2, 3]
    assert list(fit.family_probabilities()["independence"]) == [0, 0, 0, 1, 1]
    np.testing.assert_allclose(fit.model["family_prior"].get_value()[0], [0, 0.25, 0.75])
    tau, family = (fit.idata.posterior[name].to_numpy() for name in ("tau", "family"))
    np.testing.assert_array_equal(np.sign(tau), np.array([0, 1, -1])[family])
    predicted = pm.sample_posterior_predictive(
        fit.idata, fit.model, random_seed=1, progressbar=False
    )
    assert predicted.posterior_predictive["u"].shape == (2, 60, 400, 4)


def test_one_family_matches_the_published_fit(shared_data):
    pair = pd.read_csv(shared_data / "daxreturns.csv")[["ALV.DE", "BMW.DE"]]
    fit = bc.fit(pair, "gumbel180", "uniform", random_seed=1, progressbar=False)
    # VineCopula's maximum likelihood estimate is 1.614808, with a log-likelihood of 241.838.
    assert float(fit.idata.posterior["theta"].median()) == pytest.approx(1.614808, abs=0.006)
    assert float(fit.idata.log_likelihood["u"].sum("row").max()) == pytest.approx(
        241.838, abs=0.002
    )


def test_the_command_line(data, tmp_path, capsys):
    data.assign(day="Monday").to_csv(tmp_path / "data.csv", index=False)
    arguments = ["fit", str(tmp_path / "data.csv"), "--out", str(tmp_path / "out")]
    assert (
        main(
            [
                *arguments,
                "--columns",
                ",".join(NAMES),
                "--draws",
                "60",
                "--tune",
                "60",
                "--seed",
                "1",
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert "gas,coal" in printed.out
    assert max(len(line) for line in printed.out.splitlines() if "/" not in line) <= 100
    assert "has not converged" in printed.err
    assert "Not converged" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    saved = (tmp_path / "out" / "fit.nc").read_bytes()

    for extra, cause in [
        (["--columns", "day,gas"], "column 'day', line 2"),
        (["--draws", "many"], "--draws"),
        (["--out", arguments[1]], "not a writable folder"),
    ]:
        assert main(arguments + extra) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
    assert (tmp_path / "out" / "fit.nc").read_bytes() == saved
    assert bc.load(tmp_path / "out" / "fit.nc").data.shape == (400, 4)
