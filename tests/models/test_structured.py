"""The structured copulas through ``bc.fit``: the posterior, recovery, and what a fit can do."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import bayescop as bc
from bayescop.cli import main
from bayescop.models.structured.pbc import select_tree
from tests.evaluation import ONE_CHAIN, assert_mean, draw, quickly
from tests.recovery import UNTIL_CONVERGED, assert_recovered

CORR = np.array([[1, 0.5, 0.3], [0.5, 1, 0.6], [0.3, 0.6, 1]])
SITES, PATH = np.array([0, 1, 1.5, 4, 9]), [(0, 1), (1, 2), (2, 3)]


def mixture():
    trees = [
        bc.Tree.dist(x, bc.Gaussian.dist(tau=t))
        for x, t in ((PATH, 0.6), ([(0, 2), (0, 3), (1, 3)], -0.5))
    ]
    return bc.Mixture.dist([0.7, 0.3], trees)


def panic(d):
    return bc.Panic.dist(bc.Gaussian.dist(tau=0.2, d=d), bc.Gaussian.dist(tau=0.8, d=d), 0.15)


def links(taus):
    return bc.Gumbel.dist(tau=np.array(taus))


CASES = {
    "pbc": (lambda: bc.PBC.dist(PATH, links([0.7, 0.4, 0.6])), {}, {"tau": [0.7, 0.4, 0.6]}),
    "bernstein": (lambda: bc.Frank.dist(tau=0.3), {"degree": 6}, {"pair_tau": 0.3}),
    "tree": (
        lambda: bc.Tree.dist(PATH, links([0.5, 0.4, 0.6])),
        {"families": "gumbel"},
        {"tau": [0.5, 0.4, 0.6]},
    ),
    "tree_average": (
        lambda: bc.TreeAverage.dist([4.0, 1.0, 1.0], bc.Gaussian.dist(tau=[0.6, 0.3, 0.5])),
        {},
        {"tau": [0.6, 0.3, 0.5], "share": np.array([8, 5, 5]) / 9},
    ),
    "tree_mixture": (mixture, {}, {"weight": [0.7, 0.3], "tau": np.repeat([0.6, -0.5], 3)}),
    "sparse_gaussian": (lambda: bc.Gaussian.dist(corr=CORR), {}, {"partial": [0.419, 0, 0.545]}),
    "gaussian_process": (
        lambda: bc.Gaussian.dist(corr=bc.kernel_corr(SITES, 3.0, 0.1)),
        {"locations": SITES},
        {"lengthscale": 3, "nugget": 0.1},
    ),
    "network": (
        lambda: bc.Gaussian.dist(
            corr=[[1, 0, 3**-0.5], [0, 1, -(3**-0.5)], [3**-0.5, -(3**-0.5), 1]]
        ),
        {"graph": [(0, 2), (1, 2)]},
        {"slope": [1, -1]},
    ),
    "grouped_t": (
        lambda: bc.GroupedT.dist("aabb", [3.0, 8.0], corr=np.kron(CORR[::2, ::2], CORR[1:, 1:])),
        {"blocks": list("aabb")},
        {"nu": [3, 8], "rho": [0.6, 0.3, 0.18, 0.18, 0.3, 0.6]},
    ),
    "additive_factor": (
        lambda: bc.AdditiveFactor.dist(
            [1.0, 1.5, 0.7], bc.SkewT.dist(5, -0.4), bc.SkewT.dist(5, 0)
        ),
        {},
        {"loading": [1, 1.5, 0.7], "nu": 5, "skew": -0.4},
    ),
    "factor": (
        lambda: bc.Factor.dist(links([0.3, 0.5, 0.6, 0.4])),
        {"families": ["gumbel", "clayton"]},
        {"tau": [0.3, 0.5, 0.6, 0.4]},
    ),
    "panic": (
        lambda: panic(2),
        {"families": "gaussian"},
        {"q": 0.15, "calm_tau": 0.2, "panic_tau": 0.8},
    ),
    "panic t": (
        lambda: bc.Panic.dist(
            bc.StudentT.dist(tau=0.2, nu=3),
            bc.StudentT.dist(tau=0.8, nu=10),
            0.15,
            scale="studentt",
        ),
        {},
        # About 60 rows of panic say next to nothing of that copula's nu.
        {"q": 0.15, "calm_tau": 0.2, "panic_tau": 0.8, "calm_nu": 3},
    ),
    "panic pairwise": (
        lambda: panic(3),
        {"families": "gaussian", "method": "pairwise"},
        {"q": 0.15, "calm_tau": 0.2, "panic_tau": 0.8},
    ),
    "panic factor": (
        lambda: bc.Panic.dist(
            *(bc.Factor.dist(bc.Gaussian.dist(tau=t), d=3) for t in (0.4, 0.8)), 0.15
        ),
        {"correlation": "factor"},
        {"q": 0.15, "calm_tau": 0.4, "panic_tau": 0.8},
    ),
}


def table(dist, rows):
    return draw(pm.distributions.shape_utils.change_dist_size(dist, (rows,)))


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow if x == "factor" else pytest.mark.long) for x in CASES],
)
def test_a_fit_recovers_the_truth_and_serves(name, tmp_path):
    make, options, truth = CASES[name]
    # 400 rows add little to the prior of a large nu, or to a prior that has its spike at the truth.
    u = table(make(), {"grouped_t": 1200, "sparse_gaussian": 4000}.get(name, 400))
    fit = bc.fit(u, name.split()[0], "uniform", **options, **UNTIL_CONVERGED)
    assert_recovered(fit, truth)
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    taus = [
        stats.kendalltau(*x[:, :2].T).statistic
        for x in (u, loaded.simulate(3000, random_seed=0).to_numpy())
    ]
    assert taus[1] == pytest.approx(taus[0], abs=0.08)
    assert "What was found" in loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    if name == "pbc":
        last = fit.idata.posterior.isel(chain=0, draw=-1)
        exact = quickly(bc.kendall_tau(bc.PBC.dist(PATH, links(last["tau"]))))
        np.testing.assert_allclose(last["edge_tau"], exact, atol=1e-4)
    if name == "factor":
        assert fit.family_probabilities()["gumbel"].min() > 0.9
    if name == "panic pairwise":
        with pytest.raises(bc.InputError, match="pairwise likelihood"):
            bc.compare([fit, loaded])


@pytest.mark.long
def test_latent_factors_target_the_integrated_posterior():
    u = table(bc.Factor.dist(links([0.5, 0.5, 0.5])), 12)
    fit = bc.fit(
        u,
        "factor",
        "uniform",
        families=["gumbel", "clayton"],
        priors={"tau": pm.Beta.dist(4, 4)},
        draws=3000,
        **ONE_CHAIN,
    )
    taus = stats.beta(4, 4).ppf(stats.qmc.Sobol(3, seed=0).random(256))[:, None]
    choices, logs = np.indices((2, 2, 2)).reshape(3, -1).T, []
    for row in choices:
        own = [(bc.Gumbel, bc.Clayton)[k].dist(tau=taus[..., j]) for j, k in enumerate(row)]
        logs.append(quickly(pm.logp(bc.Factor.dist(own), u)).sum(axis=-1))
    weights, posterior = softmax(logs), fit.idata.posterior
    for j in range(3):
        assert_mean(posterior["tau"][..., j], weights.sum(axis=0) @ taus[:, 0, j])
        assert_mean(posterior["family"][..., j], weights.sum(axis=1) @ choices[:, j])


@pytest.mark.slow
def test_the_threshold_step_targets_a_grid_posterior():
    def make(q, **size):
        return bc.Panic.dist(bc.Clayton.dist(0.5), bc.Clayton.dist(8.0), q, **size)

    u, grid = draw(make(0.2, size=150)), np.arange(0.0002, 1, 0.0004)
    weights = softmax(
        quickly(pm.logp(make(grid[:, None]), u)).sum(axis=1) + stats.beta.logpdf(grid, 2, 8)
    )
    with pm.Model():
        bc.Panic("u", bc.Clayton.dist(0.5), bc.Clayton.dist(8.0), pm.Beta("q", 2, 8), observed=u)
        q = pm.sample(4000, tune=200, compute_convergence_checks=False, **ONE_CHAIN).posterior["q"]
    assert_mean(q, weights @ grid, 0)
    assert_mean(q < 0.2, weights @ (grid < 0.2))


@pytest.mark.long
def test_the_science_items(shared_data):
    fit = bc.fit(
        shared_data / "science_items.csv", "factor", families="gaussian", draws=500, **ONE_CHAIN
    )
    rho = np.sin(np.pi / 2 * fit.idata.posterior["tau"].to_numpy()[0])
    published = [0.482, -0.018, 0.545, 0.802, -0.023, 0.138, 0.502]
    assert np.all(abs(rho.mean(axis=0) - published) < 0.5 * rho.std(axis=0))


@pytest.mark.long
def test_a_pbc_warns_of_what_it_cannot_carry(tmp_path, capsys):
    pd.DataFrame(table(bc.Gumbel.dist(tau=0.7, d=4), 80), columns=list("abcd")).to_csv(
        path := tmp_path / "x.csv", index=False
    )
    flags = "--copula pbc --margins plugin --graph a=b,b=c,c=d --draws 20 --tune 20 --chains 1"
    main(["fit", str(path), "--out", str(tmp_path), *flags.split()])
    assert "exceeds what this graph can carry" in "".join(capsys.readouterr())
    assert bc.load(tmp_path / "fit.nc").summary().index[0] == "tau[a,b]"


def test_strong_dependence_selects_a_path_and_weak_a_star():
    star = np.outer(*[[1, 0.9, 0.8, 0.7, 0.6]] * 2)
    assert np.bincount(np.ravel(select_tree(0.8 * star))).max() == 2
    assert np.bincount(np.ravel(select_tree(0.1 * star))).max() == 4


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        ("pbc", {"graph": [("a", "b"), ("b", "c"), ("c", "a")]}, "without cycles"),
        ("tree", {"graph": [("a", "b")]}, "join all columns"),
        ("network", {"graph": [("a", "z")]}, "'z', which is not a column"),
        ("network", {"graph": [("a", "b"), ("b", "c"), ("c", "a")]}, "a -> b"),
        ("network", {}, "graph must be"),
        ("grouped_t", {"blocks": {"a": 1, "b": 2}}, "no entry for the column 'c'"),
        ("gaussian_process", {"locations": [0, np.nan, 1]}, "column 'b'"),
        ("factor", {"factors": 2}, "5 or more columns"),
        ("bernstein", {"degree": 20}, "lower degree"),
        ("panic", {"families": "gumbel", "correlation": "unstructured"}, "Gaussian or t"),
        ("panic", {"priors": {"q": pm.Beta.dist(1, 1)}}, "it has break_point"),
        ("panic", {"dynamics": "regimes"}, "not for 'panic'"),
        ("vine", {"degree": 3}, 'options of copula="bernstein"'),
    ],
)
def test_bad_options_are_named(copula, options, message):
    data = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=list("abc"))
    with pytest.raises(bc.InputError, match=message):
        bc.fit(data, copula, **options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
@pytest.mark.parametrize(
    ("copula", "margins", "options"),
    [
        ("sparse_gaussian", "ranks", {}),
        ("bernstein", "normal", {"degree": 4}),
        ("factor", "normal", {"families": ["gaussian", "frank"]}),
        ("factor", "garch", {"families": "gaussian", "factors": 2, "stages": 2}),
    ],
)
def test_other_margins(copula, margins, options, tmp_path):
    d = 5 if "factors" in options else 3
    x = pd.DataFrame(stats.norm.ppf(table(bc.Gaussian.dist(tau=0.3, d=d), 150)))
    if margins != "garch":
        x.iloc[:4, 0] = np.nan
    fit = bc.fit(x, copula, margins, draws=60, tune=100, **options, **ONE_CHAIN)
    fit = bc.load(fit.save(tmp_path / "fit.nc"))
    assert fit.simulate(2000, random_seed=0).corr().iloc[1, 2] == pytest.approx(
        x.corr().iloc[1, 2], abs=0.15
    )
    assert np.isfinite(fit.log_predictive(x[:6])).all()
    assert fit.report(tmp_path / "report.html").exists()
