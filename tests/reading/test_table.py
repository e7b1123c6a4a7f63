import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.reading.table import read_table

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
        (GOOD.assign(gdp=np.nan), {}, "column 'gdp' has 0 values"),
        (GOOD.assign(day=pd.Timestamp("2020-01-01")), {}, "column 'day' holds datetime"),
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
        (GOOD, {"copula": "gumble"}, "unknown family 'gumble'"),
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


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";"},
        {"sep": "\t", "encoding": "utf-16"},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"quoting": 1},
    ],
)
def test_a_file_gives_the_same_numbers_however_it_is_saved(tmp_path, options):
    frame = (GOOD / 7).rename(columns={"gdp": "é, gdp"})
    frame.to_csv(tmp_path / "data.csv", index=False, **options)
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "data.csv").reset_index(drop=True), frame, check_exact=True
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"0.1,0.7\n0.3,0.4\n", "line 1 holds numbers"),
        (b"a,b\n1,2\n3\n", "line 3 has 1 fields"),
        (b"a,b\n1,2\n\n3,inf\n", "column 'b', line 4 is infinite"),
        (b"a;b\n1,5;2\n", "column 'a', line 2 holds the text '1,5'"),
        (b",a,b\n0,1,2\n", "column 1 has no name"),
        (b"a,b\n1,2\n\xe9,3\n", "line 3 is not UTF-8"),
    ],
)
def test_a_bad_file_names_the_line(tmp_path, content, message):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(bc.InputError, match=message):
        read_table(tmp_path / "data.csv")
