"""Parquet files in folders such as dose=5."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import parquet

from bayesmix._files.read import read_in_parts, read_table

UNSET = dict.fromkeys(["id", "delimiter", "decimal", "encoding", "header", "sheet"])


def read(path):
    """Whole, and the same in parts."""
    whole = read_table(path)
    parts = pd.concat([part() for part in read_in_parts(path, missing=(), **UNSET)])
    assert_frame_equal(parts, whole, check_dtype=False)
    return whole


@pytest.mark.parametrize("own", [{}, {"dose": [0.5, 7.5]}, {"dose": pd.array([1, 2], "int32")}])
def test_the_folders_above_a_file_are_no_part_of_it(tmp_path, own):
    frame, folder = pd.DataFrame({"x": [1.5, 2.5]} | own), tmp_path / "run=a" / "dose=5"
    folder.mkdir(parents=True)
    frame.to_parquet(folder / "n=2.parquet")
    assert_frame_equal(read(folder / "n=2.parquet"), frame)
    assert_frame_equal(read(folder), frame)
    assert read(folder.parent)["dose"].tolist() == list(own.get("dose", [5, 5]))


@pytest.mark.parametrize("writer", ["polars", "arrow"])
@pytest.mark.parametrize(
    "keys", [[2, 10], [1, 2**40], [0.5, 2.0], ["007", "7"], ["a b", "c/d"], [1, None]], ids=str
)
def test_a_partitioned_folder_gives_its_keys_back(tmp_path, writer, keys):
    columns = {"x": [1.5, 2.5], "site": ["a", "a"], "key": keys}
    if writer == "polars":
        pl.DataFrame(columns).write_parquet(tmp_path, partition_by=["site", "key"])
    else:
        parquet.write_to_dataset(pa.table(columns), tmp_path, ["site", "key"])
    assert_frame_equal(read(tmp_path), pd.DataFrame(columns), check_dtype=False)
