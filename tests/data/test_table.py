import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

from bayesmix import DataError
from bayesmix._data.table import as_frame, find_column, find_rows, row_label

ROWS = [[1.0, 2.0], [3.0, 4.0]]


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        (ROWS, [0, 1]),
        (np.array(ROWS), [0, 1]),
        (np.array(ROWS, dtype=">f8"), [0, 1]),
        ([np.array(row) for row in ROWS], [0, 1]),
        (jnp.array(ROWS), [0, 1]),
        (jnp.array(ROWS, dtype=jnp.bfloat16), [0, 1]),
        (np.array([(1, 2.0), (3, 4.0)], dtype=[("a", int), ("b", float)]), ["a", "b"]),
        ({"a": [1, 3], "b": np.array([2, 4])}, ["a", "b"]),
        ([{"a": 1, "b": 2}, {"a": 3, "b": 4}], ["a", "b"]),
        (pl.DataFrame({"a": [1, 3], "b": [2, 4]}), ["a", "b"]),
        (pd.DataFrame(ROWS, columns=[1.5, ("a", 1)]), ["1.5", "('a', 1)"]),
    ],
)
def test_each_kind_of_table_gives_the_same_frame(data, columns):
    frame = as_frame(data)
    assert list(frame.columns) == columns
    assert list(frame.index) == [0, 1]
    assert frame.to_numpy(dtype=float).tolist() == ROWS


@pytest.mark.parametrize("make", [list, np.array, jnp.array, pd.Series, pl.Series])
def test_one_dimension_is_one_column(make):
    assert as_frame(make([1.0, 2.0])).to_numpy().tolist() == [[1.0], [2.0]]


def test_masked_cells_are_missing():
    frame = as_frame(np.ma.masked_equal([[1, -9], [3, 4]], -9))
    np.testing.assert_array_equal(frame, [[1, np.nan], [3, 4]])


def test_a_float_array_is_not_copied():
    array = np.ones((100, 3))
    assert np.shares_memory(as_frame(array)[1].to_numpy(), array)


def test_the_callers_frame_keeps_its_names_and_may_repeat_row_labels():
    data = pd.DataFrame(ROWS, columns=[0.5, 1.5], index=["a", "a"])
    assert list(as_frame(data).index) == ["a", "a"]
    assert list(data.columns) == [0.5, 1.5]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "no rows"),
        (np.empty((0, 2)), "no rows"),
        (np.empty((2, 0)), "no columns"),
        (np.ones((2, 2, 2)), "3-D"),
        ([[[1]], [[2]]], "3-D"),
        (np.array([1j]), "complex"),
        (scipy.sparse.eye_array(2), "toarray"),
        ([[1, 2], [3]], "ragged: row 1"),
        ({"a": [1], "b": [1, 2]}, "same length"),
        ({"a": 1}, "flat sequence"),
        (pd.DataFrame(ROWS, columns=["a", "a"]), "named 'a'"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        (None, "NoneType"),
    ],
)
def test_unusable_data_is_refused_with_its_cause(data, cause):
    with pytest.raises(DataError, match=cause):
        as_frame(data)


@pytest.mark.parametrize("container", [list, pd.Index])
def test_columns_are_found_despite_spelling(container):
    columns = container(["Body Mass", "caf\xe9", 3, "x", "X"])
    assert find_column(columns, " body  mass") == "Body Mass"
    assert find_column(columns, "cafe\u0301") == "caf\xe9"
    assert find_column(columns, "3") == 3
    assert find_column(columns, "X") == "X"
    with pytest.raises(DataError, match="any of 'x', 'X'"):
        find_column(columns, "x ")
    with pytest.raises(DataError, match="Did you mean 'Body Mass'"):
        find_column(columns, "body_mas")


@pytest.mark.parametrize(
    ("index", "labels", "positions"),
    [
        (pd.Index([10, 3, 0]), [0, "3", np.int64(10)], [2, 1, 0]),
        (pd.Index(["007", "7", "3"]), [3, "7", "007", 7], [2, 1, 0, 1]),
        (pd.Index(["3", 3]), [3, "3"], [1, 0]),
        (pd.Index(["a", "b", "a", "c"]), ["c", "b"], [3, 1]),
        (pd.CategoricalIndex(["b", "a"]), ["a"], [1]),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), [("a", 2), ("a", "1")], [1, 0]),
        (pd.date_range("2024-01-01", periods=3), ["2024-01-03"], [2]),
        (pd.date_range("2024-01-01", periods=3), [pd.Timestamp("2024-01-02")], [1]),
        (pd.RangeIndex(3), [], []),
    ],
)
def test_rows_are_found_by_label(index, labels, positions):
    assert find_rows(index, labels).tolist() == positions


@pytest.mark.parametrize(
    ("index", "label", "cause"),
    [
        (["007"], "7", "No row is labelled '7'"),
        ([7], "007", "No row is labelled '007'"),
        ([10, 20], 0, "No row is labelled 0"),
        ([0, 1], -1, "No row is labelled -1"),
        (["a", "a"], "a", "2 rows are labelled 'a'"),
        ([0, 1], [0, 1], "one index label"),
    ],
)
def test_unknown_and_ambiguous_rows_are_refused(index, label, cause):
    with pytest.raises(DataError, match=cause):
        find_rows(pd.Index(index), [label])


def test_row_labels_are_quoted_plainly():
    assert row_label(pd.Index([5]), 0) == "5"
    assert row_label(pd.MultiIndex.from_tuples([("007", 1)]), 0) == "('007', 1)"
