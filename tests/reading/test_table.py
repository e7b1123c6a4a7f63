from functools import reduce

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.models.base.inputs import read_empirical

GOOD = bc.example_data().iloc[:30, :3]


def with_cell(value):
    frame = GOOD.astype({"consumption": object if isinstance(value, str) else float})
    frame.loc[7, "consumption"] = value
    return frame


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_cell("n.a."), {}, "column 'consumption', row 7 holds the text 'n.a.'"),
        (with_cell(np.inf), {}, "column 'consumption', row 7 is infinite"),
        (with_cell("NA"), {"method": "laplace"}, "column 'consumption', row 7 is missing"),
        (np.ma.masked_less(GOOD.to_numpy(), -1), {"method": "laplace"}, "is missing"),
        (GOOD.assign(gdp=np.nan), {"columns": ["gdp", "investment"]}, "column 'gdp' has 0 values"),
        (GOOD.assign(day=pd.Timestamp(0)), {"columns": ["gdp", "day"]}, "'day' holds datetime"),
        (np.ones((12, 501)), {}, "501 columns, and the limits are"),
        (np.ones((2_000_001, 2)), {}, "2,000,001 rows"),
        (GOOD, {"copula": "hac", "tree": reduce(lambda t, k: (t, k), range(5000))}, "149 levels"),
        (GOOD.assign(one=1), {}, "column 'one' is constant"),
        (GOOD.assign(copy=GOOD["gdp"]), {}, "'gdp' and 'copy' have the same ranks"),
        (GOOD.assign(mirror=-np.exp(GOOD["gdp"])), {}, "'gdp' and 'mirror' have opposite ranks"),
        (GOOD.set_axis(["a", "b", "a"], axis=1), {}, "name 'a' is duplicated"),
        (GOOD.head(4), {}, "at least 10 rows, but the data have 4"),
        (GOOD["gdp"], {}, "at least 2 columns"),
        (np.zeros((3, 3, 3)), {}, "2-D array"),
        (GOOD, {"margins": "uniform"}, "column 'gdp', row 0 is 2.4942, but uniform"),
        (GOOD, {"margins": "rank"}, "margins must be one of"),
        (GOOD, {"columns": ["gdp", "oil"]}, "no column 'oil'"),
        (GOOD, {"copula": "gumble"}, "unknown copula 'gumble'. Did you mean 'gumbel'"),
        (GOOD, {"copula": "xyz"}, "copula must be vine, hac"),
        (GOOD.assign(gdp=pd.qcut(GOOD["gdp"], 3)), {"margins": "normal"}, "'gdp' holds ordered"),
        (GOOD, {"families": ["frank", "Frank"]}, "'frank' twice"),
        (GOOD, {"families": ["independence"]}, "no parameters"),
        (GOOD, {"structure": bc.VineStructure.dvine(range(4))}, "4 variables, but the data have 3"),
        (GOOD, {"structure": [[1, 3, 1], [2, 2, 0], [3, 0, 0]]}, "column 1 holds 3"),
        (GOOD, {"priors": {"theta": 1}}, "no prior 'theta'"),
        (GOOD, {"priors": {"independence": [0.1, 0.2, 0.3]}}, "each of the 2 trees"),
        (GOOD, {"priors": {"families": {"frank": -1}}}, "must be above 0"),
        (GOOD, {"priors": {"tau": 0.5}}, r"priors\['tau'\] must be"),
        (GOOD, {"draws": 0}, "draws must be"),
        (GOOD, {"random_seed": -4}, "seed"),
    ],
)
def test_bad_input_names_the_place(data, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(data, **options)


RNG = np.random.default_rng(0)
NOISE = pd.DataFrame(RNG.normal(size=(300, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("data", "margins", "note"),
    [
        (NOISE, "ranks", None),
        (NOISE.assign(b=NOISE.sum(axis=1) + 9 * NOISE["a"]).sort_values("a"), "ranks", None),
        (NOISE.cumsum(), "ranks", "'a', 'b': these look like levels"),
        (NOISE.assign(b=NOISE["b"].ewm(alpha=0.4).mean()), "ranks", "'b': strong serial"),
        (NOISE.round(), "plugin", "'a', 'b': many ties"),
        (NOISE.round(), "ranks", None),
        (
            NOISE.assign(day=pd.date_range("2020", periods=300), claim_id=range(300), sex="F"),
            "ranks",
            "left out: 'day' (dates), 'claim_id' (row labels), 'sex' (text). Columns used: 'a',",
        ),
        (NOISE.assign(c=np.nan), "ranks", "'c' (empty)"),
        (
            NOISE.assign(b=NOISE["b"].mask(NOISE["a"] > 2, -9999)),
            "ranks",
            "-9999 looks like a code",
        ),
        (NOISE.assign(b=(40 * NOISE["b"]).clip(upper=99)), "ranks", None),
        (NOISE.assign(when="01.07.2003"), "ranks", "'when' (text)"),
        (NOISE.assign(year=range(1700, 2000)), "ranks", "'year' (row labels)"),
        (NOISE.assign(time=RNG.integers(99, size=300)), "ranks", None),
    ],
)
def test_the_usual_mistakes_are_noticed(data, margins, note):
    notes = read_empirical(data, margins).notes
    assert [note in own for own in notes] == [True] * bool(note), notes
