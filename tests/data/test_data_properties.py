"""Whatever comes in, the data layer gives a usable result or one of its own errors."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmix import DataError
from bayesmix._data.cells import as_codes, as_numbers, binary_levels, find_levels
from bayesmix._data.kinds import column_kind
from bayesmix._data.table import as_frame
from bayesmix._files.read import read_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)

AWKWARD = ["", " ", "NA", "-", "+", "1,5", "1.234", "007", "0", "1", "y", '"', "#", "inf", "5 kg"]
words = st.sampled_from(AWKWARD) | st.text(max_size=3)
numbers = st.floats() | st.integers()
cells = words | numbers | st.booleans() | st.none() | st.dates()


def tables(cell):
    return st.integers(1, 4).flatmap(
        lambda width: st.lists(st.lists(cell, min_size=width, max_size=width), max_size=6)
    )


@st.composite
def files(draw):
    delimiter = draw(st.sampled_from(",;\t| "))
    rows = draw(tables(words | numbers.map(str)))
    text = "\n".join(delimiter.join(row) for row in rows)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), errors="replace")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("arbitrary") / "table.csv"


def check_columns(frame):
    assert len(frame) and len(frame.columns) and frame.columns.is_unique
    for _, column in frame.items():
        assert column_kind(column) in ("number", "boolean", "text", "date", "id")
        with suppress(DataError):
            assert not np.isinf(as_numbers(column)).any()
        for levels_of in (find_levels, binary_levels):
            try:
                levels = levels_of(column)
            except DataError:
                continue
            codes = as_codes(column, levels)
            assert set(codes[~np.isnan(codes)]) <= set(range(len(levels)))


@seeded
@given(content=files() | st.binary(max_size=40), header=st.sampled_from([None, None, 0, 2]))
def test_arbitrary_files(path, content, header):
    path.write_bytes(content)
    try:
        frame = read_table(path, header=header)
    except DataError as error:
        assert str(path) in str(error)
    else:
        check_columns(frame)


@seeded
@given(rows=tables(cells).filter(len))
def test_arbitrary_tables(rows):
    check_columns(as_frame(rows))


@seeded
@given(
    rows=tables(st.floats(allow_nan=False, allow_infinity=False)).filter(len),
    delimiter=st.sampled_from(",\t|"),
    index=st.booleans(),
)
def test_what_pandas_writes_comes_back(path, rows, delimiter, index):
    frame = pd.DataFrame(rows).add_prefix("x")
    frame.to_csv(path, sep=delimiter, index=index)
    pd.testing.assert_frame_equal(read_table(path), frame, check_exact=True)
