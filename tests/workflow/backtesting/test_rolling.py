"""Backtests never look ahead, resume, and give the same results on any executor."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.cli import main
from bayescop.workflow.backtesting import rolling
from tests.evaluation import draw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")]
OPTIONS = {"window": 300, "refit": 10, "innovation": "normal", "draws": 60, "random_seed": 1}


@pytest.fixture(scope="module")
def returns():
    dist = bc.GARCH.dist(1e-5, 0.15, 0.75, copula=bc.Gaussian.dist(0.7), steps=365)
    return pd.DataFrame(draw(dist), pd.date_range("2020", periods=365, name="day"), ["a", "b"])


def run(returns, executor=1, **options):
    copulas = ["gaussian", "independence", "vine"]
    return bc.backtest(returns, copulas, executor=executor, progressbar=False, **OPTIONS | options)


@pytest.fixture(scope="module")
def kept(returns, tmp_path_factory):
    return run(returns, folder=(folder := tmp_path_factory.mktemp("windows"))), folder


def test_forecasts_follow_the_true_value_at_risk(returns, kept):
    h, truth = np.full(2, 1e-4), []
    for y in returns.to_numpy():
        truth.append(stats.norm.ppf(0.99) * np.sqrt(h.sum() + 1.4 * h.prod() ** 0.5) / 2)
        h = 1e-5 + 0.15 * y**2 + 0.75 * h
    found = kept[0].forecasts.query("level == 0.99").pivot(columns="model", values="VaR")
    ratios = found.div(truth[300:], axis=0)
    np.testing.assert_allclose(ratios.mean(), [1, 1.7**-0.5, 1], atol=0.15)
    assert np.corrcoef(found["gaussian"], truth[300:])[0, 1] > 0.85
    np.testing.assert_allclose(kept[0].forecasts["loss"][:65], -returns[300:].mean(axis=1))
    assert list(kept[0].summary()["days"]) == [65] * 6


@pytest.mark.parametrize("day", [310, 314])
def test_no_forecast_sees_its_own_day_or_a_later_one(returns, kept, day):
    changed = returns[:325].copy()
    changed.iloc[day:] *= -2
    new, old = (x.forecasts[["VaR", "ES"]] for x in (run(changed), kept[0]))
    last, following = returns.index[day : day + 2]
    pd.testing.assert_frame_equal(new[new.index <= last], old[old.index <= last], check_exact=True)
    assert (new.loc[following] != old.loc[following]).all(axis=None)


def test_a_run_resumes_with_the_windows_that_it_lacks(returns, kept, monkeypatch):
    calls, fit_window = [], rolling.fit_window
    monkeypatch.setattr(rolling, "fit_window", lambda *x: calls.append(x) or fit_window(*x))
    next(kept[1].glob("*.npz")).unlink()
    pd.testing.assert_frame_equal(
        run(returns, folder=kept[1]).forecasts, kept[0].forecasts, check_exact=True
    )
    assert len(calls) == 1
    run(returns[:305], folder=kept[1], weights=[1, 0])
    assert len(calls) == 2


def test_models_in_another_order_keep_their_own_forecasts(returns, tmp_path):
    options = OPTIONS | {"executor": 1, "folder": tmp_path, "progressbar": False}
    first, second = (
        bc.backtest(returns[:305], names, **options).forecasts.pivot(
            columns=["model", "level"], values="VaR"
        )
        for names in (["independence", "gaussian"], ["gaussian", "independence"])
    )
    pd.testing.assert_frame_equal(first, second, check_like=True)


def test_every_executor_gives_the_same_numbers(returns, kept, cluster):
    for executor in 2, cluster.scheduler_address:
        found = run(returns, executor).forecasts
        pd.testing.assert_frame_equal(found, kept[0].forecasts, check_exact=True)


def test_a_vine_is_searched_for_and_an_approximation_is_not_called_converged(returns, kept):
    third = returns.sum(axis=1) + np.random.default_rng(0).normal(0, 0.01, len(returns))
    options = OPTIONS | {"draws": 400, "executor": 1, "progressbar": False}
    result = bc.backtest(returns.assign(c=third)[:305], "vine", **options)
    windows = result.windows.xs("vine", level="model")
    assert windows["converged"].all()
    scale = returns.assign(c=third)[:300].mean(axis=1).std()
    assert 0.5 < result.forecasts.query("level == 0.99")["VaR"].mean() / (2.33 * scale) < 1.5
    by_laplace = kept[0].windows.xs("vine", level="model")
    assert by_laplace["r_hat"].isna().all()
    assert not by_laplace["converged"].any()


def test_the_command(returns, tmp_path, capsys):
    prices = np.exp(returns[:311].cumsum())[::-1].rename(columns={"a": "=a"})
    prices.to_csv(path := tmp_path / "prices.csv")
    flags = "--window 300 --innovation normal --draws 60 --copula gaussian --workers 1 --seed 1"
    assert main(["backtest", str(path), "--out", str(tmp_path), *flags.split()]) == 0
    printed = capsys.readouterr()
    assert "kupiec_p" in printed.out
    assert all(word in printed.err for word in ("reversed", "log-returns"))
    found = pd.read_csv(tmp_path / "forecasts.csv").query("level == 0.99")
    np.testing.assert_allclose(found["loss"], -np.expm1(returns[301:311]).mean(axis=1))
    assert list(found["day"]) == list(returns.index[301:311].astype(str))
    assert (tmp_path / "backtest.png").stat().st_size
    for bad, message in [
        ("--window 999", "999 rows"),
        ("--weights c=1", "'c'"),
        ("--level 99", "level"),
    ]:
        assert main(["backtest", str(path), "--out", str(tmp_path), *bad.split()]) == 2
        assert message in capsys.readouterr().err.splitlines()[-1]


def test_fits_by_group_are_independent_and_kept(tmp_path):
    data = bc.example_data().iloc[:150, :2].assign(era=["old"] * 90 + ["new"] * 60)
    options = {"method": "laplace", "families": "frank", "draws": 50, "random_seed": 1}
    options |= {"progressbar": False, "folder": tmp_path}
    with pytest.warns(bc.ConvergenceWarning, match="group 'old'"):
        fits = bc.fit_groups(data, "era", executor=1, **options)
    assert [(label, len(fit.data)) for label, fit in fits.items()] == [("old", 90), ("new", 60)]
    alone = bc.fit_groups(data[90:], "era", executor=1, **options | {"folder": None})["new"]
    pd.testing.assert_frame_equal(alone.summary(), fits["new"].summary())
    assert len(list(tmp_path.glob("*.npz"))) == 2
    with pytest.raises(bc.InputError, match="group 'new'"):
        bc.fit_groups(data[:93], "era", executor=1, **options)
