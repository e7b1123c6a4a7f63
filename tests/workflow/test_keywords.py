"""A name with keywords and an object are two ways to ask for one model."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayescop as bc
from bayescop import compat
from bayescop.workflow.keywords import from_keywords
from tests.evaluation import ONE_CHAIN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
m = bc.models
NOISE = np.random.default_rng(0).normal(size=(60, 4))
DATA = pd.DataFrame(NOISE[:, :3] + NOISE[:, 3:], columns=list("abc"))
TREE = ("a", "b"), "c"
SAME = {
    "hac": (("hac", "plugin", {"tree": TREE}), (m.HAC(tree=TREE), m.PluginMargins())),
    "vine": (("vine", "ranks", {"method": "laplace"}), (m.Vine(method="laplace"), m.RankMargins())),
    "regimes": (
        ("gumbel180", "garch", {"dynamics": "regimes", "regimes": 3, "innovation": "normal"}),
        (m.Regimes(m.Family("gumbel180"), count=3), m.GARCHMargins(innovation="normal")),
    ),
    "censored": (
        ("gumbel", "lomax", {"censored": {"a": "x"}, "dependence": ["y"]}),
        (m.Family("gumbel", dependence=["y"]), m.ParametricMargins("lomax", censored={"a": "x"})),
    ),
    "lifetimes": (
        ("marshall_olkin", "ranks", {"censored": {"a": "x"}}),
        (m.MarshallOlkin(censored={"a": "x"}), m.RankMargins()),
    ),
    "series": (
        ("convolution_ar", "ranks", {"innovation": "studentt"}),
        (m.ConvolutionAR(innovation="studentt"), m.RankMargins()),
    ),
}


@pytest.mark.parametrize("case", SAME)
def test_keywords_give_the_objects(case):
    named, objects = SAME[case]
    assert from_keywords(*named) == objects


@pytest.mark.parametrize("case", ["hac", "vine"])
def test_an_object_gives_the_very_draws_of_its_name(case, interpreted):
    (copula, margins, keywords), objects = SAME[case]
    short = {"draws": 10, "tune": 5} | ONE_CHAIN
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=DeprecationWarning, module="bayescop|tests")
        fits = bc.fit(DATA, copula, margins, **keywords, **short), bc.fit(DATA, *objects, **short)
    xr.testing.assert_equal(*(compat.groups(fit.idata)["posterior"] for fit in fits))
    assert np.ptp(fits[0].idata.posterior["tau"].to_numpy(), axis=1).all()


def test_an_object_goes_with_the_keywords_of_other_parts():
    found = from_keywords(m.HAC(), "garch", {"dynamics": "change_points", "order": (2, 1)})
    assert found == (m.ChangePoints(m.HAC()), m.GARCHMargins(order=(2, 1)))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([m.HAC()], {"tree": TREE}, r"write it there: HAC\(tree=...\)"),
        ([m.Regimes(m.HAC())], {"tree": TREE}, r"HAC\(tree"),
        ([m.Regimes(m.HAC())], {"regimes": 3}, r"Regimes\(count"),
        ([m.Regimes(m.HAC())], {"dynamics": "ar1"}, "given twice"),
        (["vine", m.GARCHMargins()], {"order": (1, 1)}, r"GARCHMargins\(order"),
        ([m.HAC()], {"degree": 3}, "options of copula=\"bernstein\", not of 'hac'"),
        ([m.HAC], {}, r"such as bc.models.HAC\(\)"),
        ([m.GARCHMargins()], {}, "copula must be"),
        (["regimes"], {}, "copula must be"),
        (["vine", m.HAC()], {}, "margins must be"),
        ([m.CuadrasAuge()], {}, "exactly equal"),
        ([m.Periodic()], {}, "pair copula"),
        ([m.Regimes(m.HAC()), m.ParametricMargins("normal")], {}, "not for groups, dynamics"),
    ],
)
def test_refusals(arguments, keywords, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(DATA, *arguments, **keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: m.Vine(method="fast"), "method"),
        (lambda: m.Family("gumbl"), "Did you mean 'gumbel'"),
        (lambda: m.Regimes("gumbel"), "takes a model"),
        (lambda: m.Regimes(m.Panic()), "not for 'panic'"),
        (lambda: m.Regimes(m.Regimes(m.HAC())), "not for 'regimes'"),
        (lambda: m.LatentTau(m.Vine()), "one family"),
        (lambda: m.GARCHMargins(order=(0, 1)), "order"),
        (lambda: m.ParametricMargins("nomral"), "nomral"),
    ],
)
def test_what_needs_no_data_is_refused_at_once(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_build_gives_the_fits_model_without_sampling(interpreted, monkeypatch):
    objects = m.HAC(tree=TREE, families="clayton"), "plugin"
    fit = bc.fit(DATA, *objects, draws=3, tune=2, **ONE_CHAIN)
    monkeypatch.setattr(pm, "sample", None)
    model = bc.build(DATA, *objects)
    assert model.str_repr() == fit.model.str_repr()
    assert model.point_logps(point := model.initial_point(0)) == fit.model.point_logps(point)
    assert (
        bc.build(DATA, "hac", "plugin", tree=TREE, families="clayton").str_repr()
        == model.str_repr()
    )
    with pytest.raises(bc.InputError, match="no option 'draws'"):
        bc.build(DATA, draws=10)
