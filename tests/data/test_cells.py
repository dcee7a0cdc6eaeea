import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from bayesmix import DataError
from bayesmix._data.cells import as_codes, as_numbers, binary_levels, find_levels
from bayesmix._data.kinds import column_kind

NUMBER_TYPES = ["float32", "Int64", "Float64", "int8[pyarrow]", "double[pyarrow]", "category", "O"]
TEXT_TYPES = [object, "string[python]", "string[pyarrow]", "category", pd.ArrowDtype(pa.string())]


def column(values, dtype=None, name="x"):
    return pd.Series(values, dtype=dtype, name=name, index=[f"r{i}" for i in range(len(values))])


@pytest.mark.parametrize("dtype", NUMBER_TYPES)
def test_every_numeric_type_reads_alike(dtype):
    cells = column([5, None, 2], dtype)
    assert column_kind(cells) == "number"
    assert_array_equal(as_numbers(cells), [5, np.nan, 2])
    assert json.dumps(find_levels(cells)) == "[2, 5]"
    assert_array_equal(as_codes(cells, (2, 5)), [1, np.nan, 0])


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "category", object])
def test_every_boolean_type_reads_alike(dtype):
    cells = column([True, None, False], dtype)
    assert column_kind(cells) == "boolean"
    assert json.dumps(binary_levels(cells)) == "[false, true]"
    assert_array_equal(as_numbers(cells), [1, np.nan, 0])
    assert_array_equal(as_codes(cells, ("n", "y")), [1, np.nan, 0])


@pytest.mark.parametrize("dtype", TEXT_TYPES)
def test_every_text_type_reads_alike(dtype):
    cells = column(["Red", " red", "Red", None, "?", "None"], dtype)
    assert column_kind(cells) == "text"
    assert set(find_levels(cells)) == {"None", "Red"}
    assert_array_equal(as_codes(cells, ("None", "Red")), [1, 1, 1, np.nan, np.nan, 0])
    assert_array_equal(as_numbers(column([" 1.5", "N/A", "-", "2e1"], dtype))[[0, 3]], [1.5, 20])


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(3, 1))])
def test_decimals_are_numbers(dtype):
    assert_array_equal(as_numbers(column([Decimal("1.5"), None], dtype)), [1.5, np.nan])


def test_floats_are_not_copied():
    cells = column([1.0, 2.0])
    assert np.shares_memory(as_numbers(cells), cells.to_numpy())


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("ID", [5, 2, 9], "id"),
        ("customerId", ["a", "b"], "id"),
        ("Unnamed: 0", [0, 1], "id"),
        ("sample_id", ["007", "010"], "id"),
        ("n", list(range(1, 31)), "id"),
        ("name", [f"bird {i}" for i in range(30)], "id"),
        ("code", [f"{3 * i:03}" for i in range(30)], "id"),
        (0, list(range(30)), "number"),
        ("n", [1, 2, 3], "number"),
        ("index", [0.5, 1.7], "number"),
        ("acid", [5, 2, 9], "number"),
        ("group_id", [1, 1, 2], "number"),
        ("income", [1000 * i + i * i for i in range(30)], "number"),
        ("x", [*(f"{i}.5" for i in range(30)), "oops"], "number"),
        ("x", ["1,5", "2,5"], "number"),
        ("x", [None, "NA"], "number"),
        ("x", [None, None], "number"),
        ("x", ["TRUE", "no", "?"], "boolean"),
        ("x", [[1], [2], [1]], "text"),
        ("x", ["2024-01-31", "31/01/2024", "Jan 31, 2024", "2024-01-31T10:00:00Z"], "date"),
        ("x", [datetime.date(2024, 1, 31)], "date"),
        ("x", pd.date_range("2024", periods=2), "date"),
        ("x", pd.period_range("2024", periods=2, freq="Y"), "date"),
    ],
)
def test_kinds_of_column(name, values, kind):
    assert column_kind(column(values, name=name)) == kind


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.5, "oops", 2], "Column 'x', row 'r1' holds 'oops'"),
        (["1", "1_000", "2"], "row 'r1' holds '1_000'"),
        (["1", "none", "2"], "row 'r1' holds 'none'"),
        ([1.5, "y", 2], "row 'r1' holds 'y'"),
        (["1", "1,5"], "`decimal`"),
        ([1, -np.inf], "row 'r1' holds -inf"),
        (["1", "inf"], "row 'r1' holds 'inf'"),
        (["a", "b"], "holds text.*`columns=`.*Categorical"),
        (pd.date_range("2024", periods=2), "holds dates"),
    ],
)
def test_what_is_not_a_number_is_named(values, message):
    with pytest.raises(DataError, match=message):
        as_numbers(column(values))


def test_levels_do_not_depend_on_row_order_or_spelling():
    values = ["b", "B", 1.0, "1", 1, 10, 2.5, "a", "07", True]
    for seed in range(5):
        shuffled = np.random.default_rng(seed).permutation(np.array(values, dtype=object))
        assert json.dumps(find_levels(column(shuffled))) == '[1, 2.5, 10, "07", "a", "B", "True"]'


def test_declared_order_is_kept_for_the_levels_that_occur():
    cells = column(["high", "low"], pd.CategoricalDtype(["low", "mid", "high"]))
    assert find_levels(cells) == ("low", "high")


def test_words_that_only_look_missing_are_levels():
    assert find_levels(column(["Na", "K", "none", "NA", "-"])) == ("K", "Na", "none")
    assert_array_equal(as_codes(column(["-"]), find_levels(column(["+", "-"]))), [1])


def test_infinity_is_no_level():
    with pytest.raises(DataError, match="row 'r1' holds inf"):
        find_levels(column([1, np.inf]))


@pytest.mark.parametrize(
    ("values", "levels", "codes"),
    [
        ([1.0, 1.0], (0, 1), [1, 1]),
        ([np.nan], (0, 1), [np.nan]),
        (["No"], ("No", "yes"), [0]),
        (["TRUE", "yes", "y", "y", "n", "0"], ("n", "y"), [1, 1, 1, 1, 0, 0]),
        (["M", "F"], ("F", "M"), [1, 0]),
        ([2, 1], (1, 2), [1, 0]),
    ],
)
def test_binary_levels(values, levels, codes):
    assert binary_levels(column(values)) == levels
    assert_array_equal(as_codes(column(values), levels), codes)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["y", "maybe", "maybe", "n"], "row 'r1' holds 'maybe'.*Categorical"),
        (["a", "c", "b", "a", "b"], "row 'r1' holds 'c'.*Categorical"),
        (["male"], "only 'male'"),
    ],
)
def test_a_column_that_is_not_binary_is_refused(values, message):
    with pytest.raises(DataError, match=message):
        binary_levels(column(values))


def test_an_unseen_level_is_named():
    with pytest.raises(DataError, match=r"Column 'x', row 'r1' holds 'c'.*'a', 'b'"):
        as_codes(column(["a", "c"]), ("a", "b"))
