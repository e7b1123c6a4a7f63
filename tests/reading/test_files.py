"""A file gives its numbers however it is saved, or an error that names the cause."""

import bz2
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayescop as bc
from bayescop.cli import main
from bayescop.reading.series import in_order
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


def test_a_uncertain_mark_follows_the_other_columns_or_the_option(read):
    uncertain = "a;b\n1,234;7\n2,500;8\n"
    assert list(as_table(read(uncertain, decimal="."))["a"]) == [1234, 2500]
    assert list(as_table(read(uncertain.replace("7", "7,5")))["a"]) == [1.234, 2.5]
    assert list(as_table(read("a;b\n1.234;7,5\n12;8\n"))["a"]) == [1234, 12]
    assert "decimal point" in read(uncertain.replace(",", ".")).attrs["notes"][0]


def test_another_code_page_is_noted_and_can_be_named(read):
    content = "нефть,газ\n1,2\n3,4\n".encode("cp1251")
    assert "Windows-1252" in read(content).attrs["notes"][0]
    assert list(read(content, encoding="cp1251")) == ["нефть", "газ"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "is not a table"),
        (b"\x1f\x8b\x08\0cut", "damaged compressed file"),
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


NUMBERS = {"a": [1.5, -2, 7], "b": [0.25, 3, 8]}
ROWS = "2020-01-01,1.5,0.25\n2020-01-02,-2,3\n2020-01-03,7,8\n"


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("a b\n1.5 0.25\n-2 3\n7 8\n", None),
        ("    a      b \r\n  1.5   0.25\r\n -2      3\r\n  7      8  \r\n", None),
        ("a b\n1,5 0,25\n-2,0 3,0\n7,0 8,0\n", None),
        ("# a b\n1.5e+00 2.5e-01\n-2e+00 3e+00\n7e+00 8e+00\n", None),
        ('"a" "b"\n"1" 1.5 0.25\n"4" -2 3\n"9" 7 8\n', None),
        ('"a" "b"\n"Fiat 128" 1.5 0.25\n"Valiant" -2 3\n"Merc 230" 7 8\n', None),
        ("a\tb\nx\t1.5\t0.25\ny\t-2\t3\nz\t7\t8\n", None),
        (
            "two words\nthe day,a,b\n"
            + ROWS.replace("01,", "01 00:00,")
            .replace("02,", "02 00:00,")
            .replace("03,", "03 00:00,"),
            "Line 1, above",
        ),
        (
            '# US "survey\n#\tone\ttwo\n#\n' * 9
            + "agency\tday\ta\tb\n5s\t20d\t14n\t14n\n"
            + "".join(f"USGS\t{row}\n" for row in ROWS.replace(",", "\t").split("\n")[:3]),
            "Lines 28 to 29 are the header",
        ),
        ("day,a,b\n,m3/s,mm\n" + ROWS, "Lines 1 to 2 are the header"),
        ("day,a,b\nyyyy-mm-dd,[m],(kg)\n" + ROWS, "Lines 1 to 2 are the header"),
        ("day,a,b\n-,%,mm\n" + ROWS, "Lines 1 to 2 are the header"),
        ("day,a,b\n,-,-\n" + ROWS, "Lines 1 to 2 are the header"),
        ("day,a,b\n,feet,feet\n" + ROWS, "Lines 1 to 2 are the header"),
        ("Price,Close,Close\nTicker,a,b\nDate,,\n" + ROWS, "named 'Date', 'a', 'b'"),
        ("Price,a,b\nTicker,X,X\nDate,,\n" + ROWS, "named 'Date', 'a', 'b'"),
    ],
)
def test_layouts(read, content, note):
    frame = read(content)
    assert as_table(frame, ["a", "b"]).to_dict("list") == NUMBERS
    assert note in " ".join(frame.attrs["notes"]) if note else not frame.attrs["notes"]


def test_fields_and_tickers_name_the_columns_together(read):
    frame = read("Price,High,High,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2020-01-01,4,3,2,1\n")
    assert list(frame) == ["Date", "High A", "High B", "Low A", "Low B"]


def test_a_first_row_without_values_is_still_a_row(read):
    assert (
        len(read("day,a,b\n2019-12-31,,\n" + ROWS)) == len(read("a,b\nNA,NA\n1,2\n3,5\n4,7\n")) == 4
    )


def test_spaces_that_separate_thousands_do_not_split_a_column(read):
    assert as_table(read("sum paid\n1 234\n12 500\n")).to_dict("list") == {
        "sum paid": [1234, 12500]
    }


@pytest.mark.parametrize("content", ["1.5,0.25\n-2,3\n7,8\n", "1.5 0.25\n-2 3\n7 8\n", ROWS])
def test_a_table_with_no_header_keeps_its_first_row(read, content):
    frame = read(content)
    assert as_table(frame.iloc[:, -2:]).to_numpy().T.tolist() == list(NUMBERS.values())
    assert "columns are numbered" in frame.attrs["notes"][0]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file(read, module):
    assert (
        as_table(read(module.compress(b"day,a,b\n" + ROWS.encode())), ["a", "b"]).to_dict("list")
        == NUMBERS
    )


def test_a_first_column_named_like_parquets_mark(read):
    assert list(read("PAR1,PAR2\n1,2\n4,3\n")) == ["PAR1", "PAR2"]


def test_codes_for_missing_cells(read, tmp_path, capsys):
    content = "a;b\n-9999;1,5\n30;-9999,0\n31;ND\n"
    assert as_table(read(content, na_values=[-9999, "ND"])).isna().sum().tolist() == [1, 2]
    arguments = ["fit", str(tmp_path / "data"), "--out", str(tmp_path), "--columns", "a,b"]
    assert main(arguments) == 2
    assert "holds the text 'ND'" in capsys.readouterr().err
    assert main([*arguments, "--na-values", "-9999", "ND"]) == 2
    assert "at least 10 rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cell", "note"),
    [
        ("#DIV/0!", "Cell B3 holds the error #DIV/0!"),
        ("#REF!", "Cell B3 holds the error #REF!"),
        ("=A3*2", "Cell B3 holds a formula with no stored value"),
        ("#N/A", None),
        (None, None),
    ],
)
def test_a_workbooks_failed_cell_is_named(tmp_path, cell, note):
    book = openpyxl.Workbook()
    for row in ["a", "b"], [1, 2.5], [2, cell], [4, 1]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    notes = bc.read_table(tmp_path / "data.xlsx").attrs["notes"]
    assert [note in own for own in notes] == [True] * bool(note)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        pd.DataFrame({"old": range(20)}).to_excel(book, sheet_name="hidden", index=False)
        pd.DataFrame(NUMBERS).to_excel(book, sheet_name="shown", index=False)
        book.sheets["hidden"].sheet_state, book.book.active = "hidden", 1
    assert list(bc.read_table(path)) == ["a", "b"]
    assert list(bc.read_table(path, sheet="hidden")) == ["old"]


@pytest.mark.parametrize("name", [None, "day"])
def test_parquet_keeps_the_dates_of_its_index(tmp_path, name):
    days = pd.date_range("2020", periods=3, name=name)
    pd.DataFrame(NUMBERS, days[::-1]).to_parquet(tmp_path / "data")
    frame, times, _ = in_order(bc.read_table(tmp_path / "data"), [])
    assert list(frame["a"]) == NUMBERS["a"][::-1]
    assert list(times) == list(days)


@pytest.mark.parametrize(
    ("days", "form", "noted"),
    [
        (pd.date_range("2020-02", periods=30, freq="MS"), "%d/%m/%Y", True),
        (pd.date_range("2020-02", periods=30, freq="MS"), "%m/%d/%Y", True),
        (pd.date_range("2020-02", periods=10, freq="MS"), "%d.%m.%Y", True),
        (pd.date_range("2020-02", periods=30), "%d/%m/%Y", False),
        (pd.date_range("2020-05-25", periods=11), "%d-%b-%y", False),
        (pd.date_range("2020-05-25", periods=11), "%B %d, %Y", False),
        (pd.date_range("2020-05", periods=11, freq="MS"), "%b %Y", False),
        (pd.date_range("2020-05", periods=11, freq="MS"), "%Y-%m", False),
        (pd.date_range("2020", periods=11, freq="YS"), "%YQ1", False),
        (pd.date_range("2020-02", periods=11), "%Y/%m/%d", False),
        (pd.date_range("2020-03-20", periods=20, tz="Europe/Berlin"), "%Y-%m-%d %H:%M:%S%z", False),
        (
            pd.date_range("2020-10-25", periods=9, freq="h", tz="Europe/Berlin"),
            "%Y-%m-%dT%H:%M%z",
            False,
        ),
    ],
)
def test_dates_are_read_as_written(days, form, noted):
    for step in 1, -1:
        _, times, _ = in_order(pd.DataFrame({"day": days.strftime(form)[::step]}), notes := [])
        assert list(times) == list(days.tz_localize(None))
        assert any("day or the month first" in note for note in notes) == noted
