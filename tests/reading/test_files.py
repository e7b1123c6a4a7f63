"""A file gives its numbers however it is saved, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.reading.table import as_table
from bayescop.reading.writing import to_csv

FRAME = pd.DataFrame({"é, gdp": [1234.567, -0.25, np.nan], "=A1": [1 / 3, 12.0, 2e-9]})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bc.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"decimal": ",", "na_rep": "NA"},
        {"sep": "\t", "encoding": "utf-16"},
        {"sep": "|", "encoding": "utf-16-be"},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"encoding": "cp1252", "quoting": 1, "na_rep": "#N/A"},
    ],
)
def test_text_however_it_is_saved(tmp_path, options):
    FRAME.to_csv(tmp_path / "data.csv", index=False, **options)
    found = as_table(tmp_path / "data.csv").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, FRAME, check_exact=True)


def test_workbooks_and_parquet(tmp_path):
    frame = FRAME.rename(columns={"=A1": "b"})
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        frame.to_excel(book, sheet_name="first", index=False, startrow=3, startcol=1)
        book.sheets["first"]["A1"] = "Quarterly figures"
        (2 * frame).to_excel(book, sheet_name="second", index=False)
    frame.to_parquet(tmp_path / "data.parquet")
    for name, sheet, factor in ("xlsx", None, 1), ("xlsx", "second", 2), ("parquet", None, 1):
        found = as_table(bc.read_table(tmp_path / f"data.{name}", sheet=sheet))
        pd.testing.assert_frame_equal(found.reset_index(drop=True), factor * frame, rtol=1e-14)
    assert "'first' was read" in bc.read_table(tmp_path / "data.xlsx").attrs["notes"][0]
    for name in "xlsx", "parquet":
        (path := tmp_path / f"data.{name}").write_bytes(path.read_bytes()[:900])
        with pytest.raises(bc.InputError, match=r"damaged|not a workbook"):
            bc.read_table(path)


@pytest.mark.parametrize(
    "content",
    [
        'a,b\n"1,234.5",5%\n(2),-12.5 %\n',
        "a;b\n1.234,5;0,05\n\u22122;-0,125\n",
        "sep=;\na;b;\n1\u202f234,50 €;5 %;\n-2,00 €;-12,5 %;\n",
        "a\tb\n1'234.5\t.05\n2-\t-0.125\n",
        "Prices, daily\nmade 2020\n\na,b\n1234.5,0.05\n,\n-2,-0.125\n\nSource: a bank, 2020\n",
        "Report,\n,\na,b\n$1234.5,0.05\n-$2,-0.125\nend of report,\n",
    ],
)
def test_numbers_as_people_write_them(read, content):
    assert as_table(read(content)).to_dict("list") == {"a": [1234.5, -2], "b": [0.05, -0.125]}


def test_truth_values_are_ones_and_zeros(read):
    assert list(as_table(read("a,b\nTRUE,2\nfalse,3\n"))["a"]) == [1, 0]


def test_one_column_with_decimal_commas(read):
    assert as_table(read("rate\n1,5\n2,25\n3\n")).to_dict("list") == {"rate": [1.5, 2.25, 3]}


def test_a_doubtful_mark_follows_the_other_columns_or_the_option(read):
    doubtful = "a;b\n1,234;7\n2,500;8\n"
    assert list(as_table(read(doubtful, decimal="."))["a"]) == [1234, 2500]
    assert list(as_table(read(doubtful.replace("7", "7,5")))["a"]) == [1.234, 2.5]
    assert list(as_table(read("a;b\n1.234;7,5\n12;8\n"))["a"]) == [1234, 12]
    assert "decimal point" in read(doubtful.replace(",", ".")).attrs["notes"][0]


def test_another_code_page_is_noted_and_can_be_named(read):
    content = "нефть,газ\n1,2\n3,4\n".encode("cp1251")
    assert "Windows-1252" in read(content).attrs["notes"][0]
    assert list(read(content, encoding="cp1251")) == ["нефть", "газ"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "is not a table"),
        (b"0.1,0.7\n0.3,0.4\n", "line 1 holds numbers"),
        (b"a,b\n1,2\n3\n", "line 3 has 1 fields"),
        (b"a,b\n1,2\n\n3,inf\n", "column 'b', line 4 is infinite"),
        (b"a;b\n1,234;2\n", "column 'a', line 2 holds the text '1,234', whose value is in doubt"),
        (b"a;b\n1,5;2\n2.5;3\n", "column 'a', line 2 holds the text '1,5', whose"),
        (b"a,b\n5%,2\n6,3\n", "line 2 holds the text '5%', whose"),
        (b"a,b\n1,2\n1O,3\n", "line 3 holds the text '1O', not a number"),
        (b"day,b\nMon,1\nTue,2\nTotal,3\n", "line 4 is a row of totals"),
        (b",a,b\n0,1,2\n", "column 1 has no name"),
    ],
)
def test_a_bad_file_names_the_line(read, content, message):
    with pytest.raises(bc.InputError, match=message):
        as_table(read(content))


def test_text_is_written_as_text_and_read_back(read):
    written = to_csv(FRAME.assign(group=["@a", "-b", "c"]))
    assert written.splitlines()[:3:2] == ['"é, gdp",\'=A1,group', "-0.25,12.0,'-b"]
    assert list(read(written)) == [*FRAME, "group"]
