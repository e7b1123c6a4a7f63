"""The catalogue through ``bc.fit``: recovery, the exact posterior, and what is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayescop as bc
from bayescop.catalogue import ENTRIES
from bayescop.cli import main
from bayescop.models.base.options import is_built_in, kinds_of
from tests.evaluation import ONE_CHAIN, assert_mean, draw
from tests.recovery import UNTIL_CONVERGED, assert_matches_the_weighted_prior, assert_recovered


def of(name):
    return ENTRIES[name].example


def shocks(alpha):
    return bc.CuadrasAuge.dist(alpha, 3)


CASES = {
    "cuadras_auge": (of("CuadrasAuge"), {}, {"alpha": 0.5}),
    "exchangeable_marshall_olkin": (of("ExchangeableMarshallOlkin"), {}, {"w": [0.5, 0.35, 0.15]}),
    "levy_frailty": (
        lambda **n: bc.LevyFrailty.dist("gamma", 2.0, 0.3, d=125, **n),
        {"subordinator": "gamma"},
        {"theta": 2, "drift": 0.3},
    ),
    "hierarchical_marshall_olkin": (
        lambda **n: bc.HierarchicalMarshallOlkin.dist(
            "aabb", bc.LevyFrailty.dist("compound_poisson", 2.0, d=4), shocks(0.7), 0.5, **n
        ),
        {"blocks": list("aabb")},
        {"theta": 2, "alpha": 0.7, "weight": 0.5},
    ),
    "exchangeable_shock": (of("ExchangeableShock"), {}, {"upper_alpha": 0.125, "lower_alpha": 0.9}),
    "dirichlet": (of("DirichletCopula"), {}, {"theta": 0.5}),
    "sato_frailty": (of("SatoFrailty"), {}, {"beta": 1}),
    "scale_mixture": (
        lambda **n: bc.ScaleMixture.dist(
            "clayton", bc.LevyFrailty.dist("stable", 0.6, 0.3, d=5), tau=0.3, **n
        ),
        {"subordinator": "stable"},
        {"tau": 0.3, "theta": 0.6, "drift": 0.3},
    ),
    "armageddon": (of("Armageddon"), {"families": "joe"}, {"alpha": 0.7, "tau": 0.355}),
    "frechet": (of("Frechet"), {}, {"w": [0.35, 0.2, 0.45]}),
    "bc2": (of("BC2"), {}, {"a": 0.5, "b": 0.2}),
    "discrete_radial": (
        lambda **n: bc.DiscreteRadial.dist([1.0, 2.0], [0.3, 0.7], **n),
        {"components": 2},
        {"w": [0.3, 0.7]},
    ),
    "triple_stochastic": (
        lambda **n: bc.TripleStochastic.dist(bc.CuadrasAuge.dist(0.3), 1.0, 1.0, 1.5, **n),
        {"bins": 5},
        {"alpha": 0.3, "reversion": 1, "volatility": 1.5},
    ),
    "liebscher": (
        lambda **n: bc.Liebscher.dist(
            [bc.Clayton.dist(tau=0.7), bc.Gumbel.dist(tau=0.7)], [0.7, 0.3], [0.3, 0.7], **n
        ),
        {},
        {"part1_tau": 0.7, "part2_tau": 0.7, "a": [0.7, 0.3], "b": [0.3, 0.7]},
    ),
    "liouville": (of("Liouville"), {"shapes": [1, 4, 2]}, {"tau": 1 / 3}),
    "archimax": (
        lambda **n: bc.Archimax.dist("clayton", bc.Gumbel.dist(tau=0.4), tau=0.3, **n),
        {},
        {"tau": 0.3, "extreme_tau": 0.4},
    ),
    "djm": (of("DJM"), {}, {"tau": 1 / 3}),
    "periodic": (of("Periodic"), {}, {"concentration": 0.5**0.5, "direction": [0.309, 0.951]}),
    "radial": (of("Radial"), {}, {"sigma": 0.35}),
    "extendible_ev": (of("ExtendibleEV"), {"kernel": "linear"}, {"theta": 1}),
    "hierarchical_ev": (
        of("HierarchicalEV"),
        {"blocks": list("aab")},
        {"common": 1, "weight": 0.4},
    ),
    "maresias": (of("Maresias"), {}, {"alpha": 1.87}),
    "distorted": (of("Distorted"), {}, {"tau": 1 / 3, "theta": 6}),
    "ordinal_sum": (
        of("OrdinalSum"),
        {"families": ["clayton", "gumbel"], "breaks": [0.4]},
        {"part1_tau": 2 / 3, "part2_tau": 2 / 3},
    ),
    "gluing": (
        lambda **n: bc.Gluing.dist(
            [bc.Gaussian.dist(tau=-0.5), bc.Gaussian.dist(tau=0.4)], [0.4], **n
        ),
        {"breaks": [0.4]},
        {"part1_tau": -0.5, "part2_tau": 0.4},
    ),
    "singular_mixture": (of("SingularMixture"), {}, {"alpha": 0.25, "p": 3, "q": 2.5}),
}
HARDLY_IDENTIFIED = {"nu", "reversion", "volatility", "jump_rate", "jump_size"}
"""They shape a hidden frailty or intensity, and other parameters can make up for them."""


def assert_right(fit, truths, prior_draws):
    assert_recovered(fit, {name: x for name, x in truths.items() if name not in HARDLY_IDENTIFIED})
    if HARDLY_IDENTIFIED & set(truths):
        assert_matches_the_weighted_prior(fit, truths, prior_draws)


def assert_usable(fit, folder):
    # The default 200 replicates cannot resolve a p-value this small, so more of them decide.
    smallest = (fit.check(replicates=n, random_seed=0)["adjusted_p"].min() for n in (200, 2000))
    assert any(p > 0.005 for p in smallest)
    assert fit._specification.title[1:] in fit.report(folder / "report.html").read_text("utf-8")
    again = bc.load(fit.save(folder / "fit.nc"))
    assert again.summary().equals(fit.summary())
    assert again.simulate(7, random_seed=0).shape == (7, fit.data.shape[1])
    assert np.isfinite(again.log_predictive(fit.data[:5])).all()


def test_every_recipe_has_a_case_and_an_entry():
    named = {name for name, kind in kinds_of(bc.models.Declared).items() if is_built_in(kind)}
    assert set(CASES) == named <= {entry.fit for entry in ENTRIES.values()}


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_recovery(name, tmp_path):
    make, options, truths = CASES[name]
    u = draw(make(size=60 if name == "levy_frailty" else 400))
    fit = bc.fit(u, name, "uniform", **options, **UNTIL_CONVERGED)
    assert_right(fit, truths, 3000)
    assert_usable(fit, tmp_path)


@pytest.fixture(scope="module")
def tied():
    """Lifetimes with one unknown margin, and their fit."""
    t = -np.log(draw(bc.DirichletCopula.dist(0.3, d=4, size=60)))
    return t, bc.fit(t, "dirichlet", "shared", draws=2000, **ONE_CHAIN)


@pytest.mark.slow
def test_the_posterior_is_that_of_ewenss_formula(tied, tmp_path):
    (t, fit), theta = tied, np.linspace(0.01, 0.99, 981)
    c, distinct = 1 / theta - 1, sum(len(set(row)) for row in t)
    logs = distinct * np.log(c) - len(t) * np.log(c * (c + 1) * (c + 2) * (c + 3))
    for power in 1, 2:
        expected = np.average(theta**power, weights=np.exp(logs - logs.max()))
        assert_mean(fit.idata.posterior["theta"] ** power, expected, 0)
    rows = fit.simulate(20_000, random_seed=0)
    assert np.mean(rows[0] == rows[1]) == pytest.approx(
        float(fit.idata.posterior["theta"].mean()), abs=0.015
    )
    assert "share of ties" in fit.check(random_seed=0).index
    assert_usable(fit, tmp_path)


@pytest.mark.slow
def test_a_shock_model_is_not_compared_with_a_density(tied):
    t, fit = tied
    smooth = bc.fit(t, "gumbel", "shared", **ONE_CHAIN)
    with pytest.raises(bc.InputError, match="by pattern of ties, and that of the other a density"):
        bc.compare([fit, smooth])
    with pytest.raises(bc.InputError, match="singular part"):
        fit.probability({0: (None, 0.1), 1: (None, 0.1)})
    assert (fit.risk(level=0.9, random_seed=0)["mcse"] > 0).all()


@pytest.mark.slow
def test_binned_data_have_the_multinomial_posterior():
    u = draw(bc.Frechet.dist(0.4, d=3, size=150))
    fit, a = (
        bc.fit(u, "frechet", "uniform", bins=3, draws=2000, **ONE_CHAIN),
        np.linspace(0.01, 0.99, 981),
    )
    same = np.sum(np.ptp(np.floor(3 * u), axis=1) == 0)
    weights = stats.binom.pmf(same, len(u), a + (1 - a) / 9)
    assert_mean(fit.idata.posterior["w"][..., 0], np.average(a, weights=weights), 0)


@pytest.mark.long
def test_the_uefa_goals_from_the_command_line(shared_data, tmp_path):
    flags = f"--copula marshall_olkin --out {tmp_path} --seed 1 --chains 1"
    assert not main(["fit", str(shared_data / "uefa.csv"), *flags.split()])
    fit = bc.load(tmp_path / "fit.nc")
    rates = fit.summary(0.5).filter(regex="^rate", axis=0)
    assert (rates["lower"] < [0.0072, 0.0164, 0.0177]).all()
    assert (rates["upper"] > [0.0072, 0.0164, 0.0177]).all()
    assert "rounded" in fit.notes[0]


@pytest.mark.long
def test_censored_weibull_lifetimes(tmp_path):
    rates, limits = (
        np.array([0.2, 0.1, 0.3, 0.15, 0.1]),
        np.random.default_rng(0).uniform(0.5, 3, (500, 1)),
    )
    sets = [(0,), (1,), (2,), (0, 1), (0, 1, 2)]
    t = draw(bc.MarshallOlkin.dist(rates, sets, baseline="weibull", theta=1.5, upper=limits))
    data = pd.DataFrame(np.c_[t, t == limits], columns=list("abcABC"))
    options = {
        "shocks": sets,
        "baseline": "weibull",
        "censored": dict(zip("abc", "ABC", strict=True)),
    }
    fit = bc.fit(data, "marshall_olkin", **options, **UNTIL_CONVERGED)
    assert_recovered(fit, {"rate": rates, "theta": 1.5})
    assert_usable(fit, tmp_path)


FRAILTIES = {
    "gaussian": {"p": 0.03, "rho": 0.15},
    "studentt": {"p": 0.03, "rho": 0.1, "nu": 8},
    "gumbel180": {"p": 0.03, "tau": 0.1},
    "clayton": {"p": 0.03, "tau": 0.1},
    "gamma": {"p": 0.03, "theta": 20, "drift": 0.3},
    "affine": {
        "level": 0.02,
        "reversion": 1,
        "volatility": 0.15,
        "jump_rate": 0.3,
        "jump_size": 0.08,
    },
}


@pytest.mark.parametrize(
    "frailty",
    [
        pytest.param(x, marks=pytest.mark.slow if x == "gamma" else pytest.mark.long)
        for x in FRAILTIES
    ],
)
def test_default_counts_and_their_losses(frailty, tmp_path):
    n = np.random.default_rng(0).integers(150, 300, 30)
    data = pd.DataFrame(
        {"k": draw(bc.DefaultCounts.dist(n, frailty=frailty, **FRAILTIES[frailty])), "n": n}
    )
    fit = bc.fit(data, "defaults", exposure="n", families=frailty, **UNTIL_CONVERGED)
    assert_right(fit, FRAILTIES[frailty], 20_000)
    assert_usable(fit, tmp_path)
    p = float(fit.idata.posterior["p"].mean())
    each = [fit.credit_losses(30_000, x, 0.4, random_seed=0) for x in (np.inf, 50, [1, 1, 8])]
    for losses in each:
        assert losses.mean() == pytest.approx(0.6 * p, abs=4 * losses.sem())
    assert each[0].std() < each[1].std() < each[2].std()
    risk = fit.credit_risk(np.inf, 0.99, 0.4, random_seed=1).loc["VaR", 0.99]
    assert np.mean(each[0] > risk["estimate"]) == pytest.approx(0.01, abs=0.003)
    assert risk["lower"] < risk["upper"]
    assert pm.sample_prior_predictive(3, model=fit.model).prior_predictive["y"].shape == (1, 3, 30)


TABLE = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=list("abc"))
COUNTS = pd.DataFrame({"k": np.arange(12), "n": 10})


@pytest.mark.parametrize(
    ("data", "copula", "options", "message"),
    [
        (TABLE, "cuadras_auge", {}, "ranks or separate margins would destroy"),
        (TABLE, "sato_frailty", {"margins": "normal"}, "separate margins"),
        (TABLE, "levy_frailty", {"margins": "garch"}, "separate margins"),
        (TABLE, "levy_frailty", {"margins": "shared", "subordinator": "x"}, "subordinator must be"),
        (TABLE.mask(TABLE > 0.9), "dirichlet", {"margins": "uniform"}, "needs every value"),
        (TABLE, "djm", {}, "is a pair copula, but the data have 3"),
        (TABLE, "archimax", {}, "archimax"),
        (TABLE, "djm", {"bins": 4}, "bins is one of the options"),
        (TABLE, "frechet", {"bins": 40}, "too many cells"),
        (TABLE, "liouville", {}, "needs shapes"),
        (TABLE, "hierarchical_ev", {}, "needs blocks"),
        (TABLE, "gluing", {"breaks": [1.5]}, "breaks must be 1 increasing"),
        (TABLE, "marshall_olkin", {"margins": "plugin"}, "no option margins"),
        (TABLE - 0.5, "marshall_olkin", {}, "column 'a', row 1 .* must be above 0"),
        (TABLE, "marshall_olkin", {"censored": {"a": "c"}}, "column 'c', row 0 .* a flag is 1"),
        (TABLE, "marshall_olkin", {"shocks": ["a", "b"]}, "none that hits the column 'c'"),
        (COUNTS, "defaults", {}, "needs exposure"),
        (
            COUNTS,
            "defaults",
            {"exposure": "n"},
            "column 'k', row 11 is 11, but there cannot be more",
        ),
        (COUNTS, "defaults", {"exposure": "n", "families": "bb1"}, "frailty must be one of"),
    ],
)
def test_bad_input_is_named(data, copula, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(data, copula, **options)


def test_a_backtest_refuses_a_shock_model():
    with pytest.raises(bc.InputError, match="separate margins"):
        bc.backtest(np.random.default_rng(0).normal(size=(300, 2)), copula="dirichlet")


@pytest.mark.long
@pytest.mark.parametrize("margins", ["ranks", "normal"])
def test_a_construction_with_unknown_margins(margins):
    x = stats.norm.ppf(draw(bc.DJM.dist("gumbel", tau=0.3, size=150)))
    assert_recovered(bc.fit(x, "djm", margins, **UNTIL_CONVERGED), {"tau": 0.3})


def test_a_row_outside_the_support_is_named(interpreted):
    with pytest.raises(bc.InputError, match=r"row \d+, counted from 0, has no probability"):
        bc.fit(TABLE[["a", "b"]], "ordinal_sum", breaks=[0.5], **ONE_CHAIN)
