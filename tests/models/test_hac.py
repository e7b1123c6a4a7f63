"""Nested, pooled and elliptical copulas, from a table to a result."""

import re

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.distance import squareform

import bayescop as bc
from bayescop import compat
from bayescop.cli import main
from tests.evaluation import ONE_CHAIN, assert_mean, draw, quickly
from tests.recovery import UNTIL_CONVERGED

NAMES = ["oil", "gas", "<b>", "wind", "sun"]
converges = pytest.mark.filterwarnings("error::bayescop.ConvergenceWarning")
short_run = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    u = draw(bc.HAC.dist(((0, 1), (2, 3, 4)), "gumbel180", tau=[0.2, 0.65, 0.5], size=250))
    return pd.DataFrame(stats.expon.ppf(u), columns=NAMES)


@pytest.fixture(scope="module")
def fit(data):
    return bc.fit(data, "hac", tune=300, random_seed=1, progressbar=False)


def headings(fit, folder):
    page = bc.load(fit.save(folder / "fit.nc")).report(folder / "page.html").read_text("utf-8")
    assert "<b>" not in page
    return set(re.findall("<h2>(.*)</h2>", page))


def test_the_tree_the_family_and_the_taus_are_found(fit):
    assert fit.convergence.converged
    assert fit.family_probabilities().iloc[0].idxmax() == "gumbel180"
    assert (
        fit.cluster_probabilities().loc[["oil,gas", "<b>,wind,sun"], "probability"] > 0.99
    ).all()
    assert fit.tree[0] == ("oil", "gas")
    rows = fit.summary().loc[[",".join(NAMES), "oil,gas", "<b>,wind,sun"]]
    assert (abs(rows["tau"] - [0.2, 0.65, 0.5]) < 3.5 * rows["tau_sd"]).all()
    assert (rows["tau_sd"] < 0.05).all()
    assert fit.idata.posterior["tau"].sel(pair="oil,gas").mean() == pytest.approx(
        rows["tau"].iloc[1]
    )
    assert np.isfinite(az.loo(fit.idata).se)


@pytest.mark.slow
def test_it_predicts_reports_and_loads(fit, data, tmp_path):
    simulated = fit.simulate(4000, random_seed=1)
    np.testing.assert_allclose(simulated.corr("kendall"), data.corr("kendall"), atol=0.1)
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    np.testing.assert_array_equal(loaded.log_predictive(data[:5]), fit.log_predictive(data[:5]))
    assert {"The tree", "Cluster probabilities", "Observed against predicted"} < headings(
        fit, tmp_path
    )
    axes = fit.plot_dendrogram(Figure().subplots())
    assert sorted(label.get_text() for label in axes.get_yticklabels()) == sorted(NAMES)
    with pytest.raises(bc.InputError, match='structure is for fits of copula="vine"'):
        _ = fit.structure


def test_chains_on_different_trees_are_reported(fit):
    groups = compat.groups(fit.idata)
    tau = groups["posterior"]["tau"].copy()
    # Swap the first and the third variable in one chain.
    square = np.triu_indices(5, 1)
    order = squareform(np.arange(10))[np.ix_([2, 1, 0, 3, 4], [2, 1, 0, 3, 4])][square]
    tau[1] = tau[1].to_numpy()[:, order]
    groups["posterior"] = groups["posterior"].assign(tau=tau)
    stuck = bc.Fit(compat.inference_data(groups), fit._specification, "ranks", NAMES)
    assert 'tree="estimate"' in str(stuck)


def test_every_prior_draw_of_the_model_is_a_valid_copula(fit):
    u, tau = draw([fit.model["u"], fit.model["tau"]])
    assert ((u > 0) & (u < 1)).all()
    assert ((tau > 0) & (tau < 1)).all()


@converges
def test_a_given_tree_keeps_its_order_of_nodes(data):
    tree = (("sun", "wind", 2), ("gas", "oil"))
    fit = bc.fit(data, "hac", "plugin", tree=tree, families="gumbel180", **UNTIL_CONVERGED)
    assert fit.tree == (("sun", "wind", "<b>"), ("gas", "oil"))
    np.testing.assert_allclose(fit.summary()["tau"], [0.2, 0.5, 0.65], atol=0.07)
    np.testing.assert_allclose(fit.idata.posterior["theta"], 1 / (1 - fit.idata.posterior["tau"]))


@converges
def test_one_family_matches_quadrature():
    u = draw(bc.Joe.dist(tau=0.3, d=4, size=30))
    fit = bc.fit(u, "joe", "uniform", draws=3000, **ONE_CHAIN)
    taus = (np.arange(400) + 0.5) / 400
    like = np.exp(quickly(pm.logp(bc.Joe.dist(tau=taus[:, None], d=4), u)).sum(axis=1))
    assert_mean(fit.idata.posterior["tau"], like @ taus / like.sum())


@converges
def test_the_published_frank_fit(shared_data):
    columns = ["INTC", "MSFT", "GE"]
    fit = bc.fit(shared_data / "rdj.csv", "frank", "plugin", columns=columns, **UNTIL_CONVERGED)
    assert_mean(fit.idata.posterior["theta"], 2.866565, slack=0.01)


@pytest.fixture(scope="module")
def grouped():
    sizes, taus = {"north": 200, "south": 200, "west": 150, "isle": 5}, [0.25, 0.6, 0.4, 0.4]
    parts = [
        pd.DataFrame(
            10 * k + draw(bc.Clayton.dist(tau=tau, d=3, size=size), k), columns=NAMES[:3]
        ).assign(region=name)
        for k, ((name, size), tau) in enumerate(zip(sizes.items(), taus, strict=True))
    ]
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.mark.slow
@converges
def test_groups_are_ranked_apart_and_partly_pooled(grouped, tmp_path):
    fit = bc.fit(grouped, "clayton", groups="region", **UNTIL_CONVERGED)
    summary = fit.summary().droplevel("node")
    large = summary.loc[["north", "south", "west"]]
    assert (abs(large["tau"] - [0.25, 0.6, 0.4]) < 3.5 * large["tau_sd"]).all()
    assert (large["tau_sd"] < 0.05).all()
    assert summary.loc["isle", "tau_sd"] > 2 * large["tau_sd"].max()
    assert abs(summary.loc["isle", "tau"] - summary.loc["(population)", "tau"]) < 0.15

    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.data, grouped, check_dtype=False)
    south = loaded.simulate(2000, group="south", random_seed=1)
    assert south["oil"].between(10, 11).all()
    assert south["oil"].corr(south["gas"], "kendall") == pytest.approx(
        summary.loc["south", "tau"], abs=0.04
    )
    assert set(loaded.simulate(2000, random_seed=1)["region"]) == set(grouped["region"])
    averaged = np.log(np.exp(fit.idata.log_likelihood["u"]).mean(("chain", "draw")))
    np.testing.assert_allclose(loaded.log_predictive(grouped), averaged)
    with pytest.raises(bc.InputError, match="no group 'east'"):
        loaded.log_predictive(grouped[:1].assign(region="east"))
    assert "Tau intervals" in headings(fit, tmp_path)


@pytest.mark.slow
@converges
def test_the_pooled_posterior_matches_importance_sampling():
    u, labels = draw(bc.Clayton.dist(tau=np.repeat([0.2, 0.6], 12))), np.repeat(["a", "b"], 12)
    fit = bc.fit(u, "clayton", "uniform", groups=labels, draws=3000, **ONE_CHAIN)
    rng = np.random.default_rng(0)
    spread = 0.5 * abs(rng.normal(size=(200_000, 1)))
    tau = -np.expm1(
        -rng.exponential(size=spread.shape) * np.exp(spread * rng.normal(size=(len(spread), 2)))
    )
    grid = np.linspace(0, 0.95, 400)
    logp = quickly(pm.logp(bc.Clayton.dist(tau=grid[:, None]), u)).reshape(-1, 2, 12).sum(axis=-1)
    weights = np.exp(
        np.interp(tau[:, 0], grid, logp[:, 0]) + np.interp(tau[:, 1], grid, logp[:, 1])
    )
    for g in range(2):
        assert_mean(fit.idata.posterior["tau"][0, :, g], np.average(tau[:, g], weights=weights))
    assert_mean(fit.idata.posterior["spread"], np.average(spread[:, 0], weights=weights), 0.005)


@pytest.mark.slow
@converges
def test_a_student_copula_with_a_free_correlation_matrix(tmp_path):
    corr = np.array([[1, 0.7, -0.4], [0.7, 1, 0.0], [-0.4, 0.0, 1]])
    u = pd.DataFrame(draw(bc.StudentT.dist(nu=3, corr=corr, size=500)), columns=NAMES[:3])
    fit = bc.fit(u, "studentt", "uniform", **UNTIL_CONVERGED)
    summary = fit.summary()
    assert (
        abs(summary["tau"] - 2 / np.pi * np.arcsin([0.7, -0.4, 0])) < 3.5 * summary["tau_sd"]
    ).all()
    assert (summary["tau_sd"] < 0.05).all()
    assert 2 < summary["nu"].iloc[0] < 4.5
    np.testing.assert_allclose(
        fit.simulate(4000, random_seed=1).corr("kendall"), u.corr("kendall"), atol=0.06
    )
    assert "Tau intervals" in headings(fit, tmp_path)


@short_run
def test_negative_dependence_is_named(data):
    with pytest.warns(UserWarning, match="'oil' and 'gas' have a tau of -0"):
        bc.fit(data[NAMES[:3]] * [1, -1, 1], "frank", "plugin", draws=5, tune=5, **ONE_CHAIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tree": (("oil", "gas"), "coal")}, "'coal', which is not"),
        ({"tree": (("oil", "gas"), "wind", "sun")}, "lacks the variable '<b>'"),
        ({"tree": "best"}, "nested tuples"),
        ({"families": ["gaussian"]}, "cannot use the family 'gaussian'"),
        ({"families": ["inversegaussian"]}, "does not nest"),
        ({"structure": [[1]]}, 'options of copula="vine"'),
        ({"priors": {"nodes": [1, 2]}}, "4 weights"),
        ({"priors": {"tau": pm.Normal.dist()}}, "Beta"),
        ({"groups": "region"}, "one column 'region'"),
        ({"groups": ["a", "b"]}, "each of 250 rows"),
        ({"groups": ["a"] * 250}, "at least 2 groups"),
        ({"groups": ["a"] * 249 + ["b"]}, "group 'b' has 1 rows"),
        ({"groups": ["a"] * 249 + [None]}, "row 249 is missing"),
        ({"copula": "vine", "groups": "oil"}, "groups is one of the options"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(data, **{"copula": "hac", **options})


@short_run
@pytest.mark.slow
def test_the_command_line(data, tmp_path, capsys):
    data.to_csv(path := tmp_path / "data.csv", index=False)
    options = "--copula hac --margins plugin --families gumbel180 --draws 60 --tune 60 --chains 1"
    command = ["fit", str(path), "--out", str(tmp_path), *options.split()]
    assert main([*command, "--tree", "estimate"]) == 0
    assert "oil,gas" in capsys.readouterr().out
    assert "estimated first" in (tmp_path / "report.html").read_text("utf-8")
    assert main([*command, "--tree", "((oil, gas), sun)"]) == 2
    assert "names in quotes" in capsys.readouterr().err
