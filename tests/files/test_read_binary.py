import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from bayesmix import DataError, FitWarning
from bayesmix._data.kinds import column_kind
from bayesmix._files.read import read_table

TABLE = pd.DataFrame({"code": ["007", "010"], "x": [1.234, np.nan], "n": [987, -99]})
WRITERS = {
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": TABLE.to_parquet,
    "a.npy": lambda path: np.save(path, np.ones((9, 2))),
}


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_typed_files_come_back_whatever_their_suffix(tmp_path, name):
    WRITERS[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / "misnamed.csv")
    assert_frame_equal(read_table(path), TABLE)
    expected = TABLE.set_index("code").assign(n=[987, np.nan])
    assert_frame_equal(read_table(path, id="Code", missing="-99"), expected)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="cut short"):
        read_table(path)


def test_a_sheet_as_people_lay_it_out(tmp_path):
    day = datetime.datetime(2024, 1, 31)
    rows = [["Survey"], [], [None, " x ", "day", "ok"], [None, 1.234, day, True], []]
    rows += [[None, "2,5", day, False], [None, "n/a", day, True], [None, "oops", day, True]]
    frame = read_table(workbook(tmp_path, notes=[["Read me"]], data=rows))
    assert list(frame["x"].dropna()) == [1.234, 2.5, "oops"]
    assert [column_kind(frame[name]) for name in frame] == ["number", "date", "boolean"]


def test_a_choice_of_sheets_is_left_to_the_user(tmp_path):
    path = workbook(tmp_path, spring=[["x"], [1]], autumn=[["x"], [2]])
    with pytest.raises(DataError, match=r"'spring', 'autumn'.*`sheet`"):
        read_table(path)
    with pytest.raises(DataError, match="Did you mean 'autumn'"):
        read_table(path, sheet="autum")
    assert read_table(path, sheet="Autumn")["x"][0] == read_table(path, sheet=3)["x"][0] == 2


def test_a_formula_without_a_result_is_not_taken_for_missing(tmp_path):
    with pytest.raises(DataError, match="Cell A3 is a formula"):
        read_table(workbook(tmp_path, data=[["x"], [1], ["=A2+1"]]))


def test_ids_that_a_sheet_shows_with_zeros(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, data=[["id", "x"], [7, 1.5]]))
    book["data"]["A2"].number_format = "000"
    book.save(tmp_path / "padded.xlsx")
    assert list(read_table(tmp_path / "padded.xlsx", id="id").index) == ["007"]


def test_a_folder_of_parquet_files(tmp_path):
    for part in (0, 1):
        TABLE[part : part + 1].to_parquet(tmp_path / f"part{part}.parquet", index=False)
    assert_frame_equal(read_table(tmp_path), TABLE)
    TABLE.assign(more=1).to_parquet(tmp_path / "part2.parquet")
    with pytest.raises(DataError, match="different columns"):
        read_table(tmp_path)


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2))
    assert_array_equal(read_table(tmp_path / "a.npy"), np.eye(2))
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(DataError, match="pickle"):
        read_table(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.float32([0.5, 2]), [1700000001.0, 0.1]),
        ([1, 2], [1.5, np.nan]),
        (pd.array([1, None], "Int64"), [1.5, 2.5]),
        (np.int8([1, 2]), [2**40, 3]),
        ([None, None], [1.5, 2.5]),
        (pd.Categorical(["a", "b"]), ["c", "a"]),
    ],
    ids=["float32", "int", "nullable", "int8", "null", "categorical"],
)
def test_files_of_different_types_keep_their_values(tmp_path, first, second):
    for number, cells in enumerate((first, second)):
        pd.DataFrame({"x": cells}).to_parquet(tmp_path / f"{number}.parquet")
    written = [None if pd.isna(cell) else cell for cell in [*first, *second]]
    assert [None if pd.isna(cell) else cell for cell in read_table(tmp_path)["x"]] == written


def test_types_that_cannot_be_joined_are_named(tmp_path):
    for number, cells in enumerate(([1], ["one"])):
        pd.DataFrame({"x": cells}).to_parquet(tmp_path / f"{number}.parquet")
    with pytest.raises(DataError, match=r"Column 'x' has the types 'int64', '.*string'"):
        read_table(tmp_path)


def test_files_are_read_in_the_order_that_dask_wrote_them(tmp_path):
    import dask.dataframe as dd

    frame = pd.DataFrame({"x": np.arange(24.0), "site": np.repeat([2, 10], 12)})
    dd.from_pandas(frame, 12).to_parquet(tmp_path / "flat")
    assert_frame_equal(read_table(tmp_path / "flat"), frame)
    dd.from_pandas(frame, 24).to_parquet(tmp_path / "nested", partition_on="site")
    assert_frame_equal(read_table(tmp_path / "nested"), frame, check_dtype=False)


def test_a_missing_value_code_is_found_in_single_precision(tmp_path):
    pd.DataFrame({"x": np.float32([1, -99.9])}).to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet", missing=-99.9)["x"].isna().tolist() == [False, True]


@pytest.mark.parametrize("strays", [["XFD1048576"], ["E20"], ["A5000"], ["ZZ3", "B900"]], ids=str)
def test_stray_cells_are_named_and_left_out(tmp_path, strays):
    rows = [["x", "y"], *([n + 0.5, -n] for n in range(10))]
    book = openpyxl.load_workbook(workbook(tmp_path, data=rows))
    for cell in strays:
        book["data"][cell] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.warns(FitWarning, match=".*".join(strays)):
        frame = read_table(tmp_path / "stray.xlsx")
    assert_frame_equal(frame, read_table(tmp_path / "book.xlsx"))


def test_a_title_a_sparse_column_and_rows_far_below_are_no_strays(tmp_path):
    rows = [["Survey"], [], [None, "x", "y", "note"], [None, 1.5, 2], *[[]] * 300, [None, 3.5, 4]]
    frame = read_table(workbook(tmp_path, data=rows))
    assert (list(frame), frame["x"].tolist()) == (["x", "y", "note"], [1.5, 3.5])
