"""Formulas and merged cells."""

import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayesmix as bm

# As XlsxWriter writes them, by default and in its manual mode; and as Excel does.
ON_LOAD = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
MANUAL = '<calcPr calcId="124519" calcMode="manual" calcOnSave="0"/>'
CALCULATED = '<calcPr calcId="191029"/>'


def sheet(tmp_path, rows, *merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(tmp_path / "plain.xlsx")
    return tmp_path / "plain.xlsx"


def with_results(tmp_path, settings, results, kind="n"):
    """Column y is of formulas, with these saved results. None leaves the result out."""
    plain = sheet(tmp_path, [["x", "y"], *([n + 0.5, "=A2"] for n in range(len(results)))])
    saved = iter("" if result is None else f"<v>{result}</v>" for result in results)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            xml = re.sub("<calcPr[^>]*>", settings, old.read(name).decode())
            xml = re.sub("><f>.*?</c>", lambda _: f' t="{kind}"><f>A2</f>{next(saved)}</c>', xml)
            new.writestr(name, xml)
    return tmp_path / "t.xlsx"


@pytest.mark.parametrize(
    ("settings", "results", "kind"),
    [(ON_LOAD, [0, 0], "n"), (MANUAL, [0, 0], "n"), ("", [None, None], "str")],
    ids=["on load", "manual", "no text"],
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, settings, results, kind):
    with pytest.raises(bm.DataError, match="Cell B2 is a formula whose result was never saved"):
        bm.read_table(with_results(tmp_path, settings, results, kind))


def test_results_that_are_truly_zero_or_empty(tmp_path):
    for settings, results in (CALCULATED, [0, 0]), ("", [0, 0]), (ON_LOAD, [0, 3]):
        assert bm.read_table(with_results(tmp_path, settings, results))["y"].tolist() == results
    assert bm.read_table(with_results(tmp_path, CALCULATED, ["", ""], "str"))["y"].isna().all()


def test_a_multiindex_as_pandas_writes_it(tmp_path):
    columns = {"site": [*"aaab"], "year": [2020, 2020, 2021, 2021], "n": [1, 2, 1, 1]}
    columns["x"] = [0.5, 1.5, 2.5, 3.5]
    frame = pd.DataFrame(columns).set_index(["site", "year", "n"])
    frame.to_excel(tmp_path / "t.xlsx", engine="openpyxl")
    assert bm.read_table(tmp_path / "t.xlsx").to_dict("list") == columns


def test_the_name_of_an_index_under_two_rows_of_names_is_no_row(tmp_path):
    frame = pd.DataFrame({"site": [*"aabb"], "x": [0.5, 1, 2.5, 4], "y": [4, 5, 7, 9.5]})
    frame.groupby("site").agg(["mean", "max"]).to_excel(tmp_path / "t.xlsx", engine="openpyxl")
    with pytest.warns(bm.FitWarning, match="Line 3 .*'site'"):
        assert bm.read_table(tmp_path / "t.xlsx").index.tolist() == ["a", "b"]


def test_only_merged_cells_are_filled(tmp_path):
    rows = [["Survey"], [], ["dose", "x"], [], [2.5, 1], [None, 2], [None, 3]]
    frame = bm.read_table(sheet(tmp_path, rows, "A1:B2", "A3:A4", "B3:B4", "A5:A6"))
    assert frame.fillna(-1).to_dict("list") == {"dose": [2.5, 2.5, -1], "x": [1, 2, 3]}


def test_a_name_merged_over_two_rows_of_names(tmp_path):
    rows = [["site", "size"], [None, "w", "h"], ["a", 1, 2], ["b", 3, 5]]
    assert list(bm.read_table(sheet(tmp_path, rows, "A1:A2", "B1:C1"))) == ["site", "w", "h"]


def test_a_name_merged_over_a_row_of_units(tmp_path):
    rows = [["n", "mass"], [None, "kg"], [4, 1.5], [3, 2.5]]
    with pytest.warns(bm.FitWarning, match="Line 2 holds units"):
        frame = bm.read_table(sheet(tmp_path, rows, "A1:A2"))
    assert frame.to_dict("list") == {"n": [4, 3], "mass": [1.5, 2.5]}


def test_a_value_merged_across_columns_is_pointed_out(tmp_path):
    with pytest.warns(bm.FitWarning, match="'A3' of the sheet is merged across"):
        frame = bm.read_table(sheet(tmp_path, [["x", "y"], [1, 2], [7], [3, 5]], "A3:B3"))
    assert frame["y"].isna().tolist() == [False, True, False]
