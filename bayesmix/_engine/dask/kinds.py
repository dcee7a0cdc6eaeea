"""What a Dask table's columns hold, judged from all of its rows."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.distinct import distinct_values, is_gap
from bayesmix._data.kinds import ColumnKind, Tally, kind_of, tally
from bayesmix._data.table import Name
from bayesmix._engine.dask.parts import fold, lazy
from bayesmix._types import Integers

# Repeats between partitions are looked for among this many values: those with the least hashes.
_MOST_HASHES = 2**20
_NO_HASHES = np.empty(0, np.uint64)


class _Summary(NamedTuple):
    tally: Tally
    hashes: Integers  # while the column may yet prove to have no repeats


def column_kinds(frames: list[Any], names: Sequence[Name]) -> list[ColumnKind]:
    """For the named columns of some lazy frames, taken as one table."""
    summarize = functools.partial(_summarize, names)
    summaries = fold(_merge, [lazy(summarize, frame) for frame in frames])
    return [kind_of(name, own.tally) for name, own in zip(names, summaries, strict=True)]


def _summarize(names: Sequence[Name], frame: pd.DataFrame) -> list[_Summary]:
    tallies = {name: tally(frame[name]) for name in names}
    return [
        _Summary(seen, _least_hashes(frame[name]) if seen.unique else _NO_HASHES)
        for name, seen in tallies.items()
    ]


def _least_hashes(column: pd.Series) -> Integers:
    if column.dtype.kind in "iuf":  # 7 in one file and 7.0 in another are one value
        values = column.dropna().to_numpy().astype(np.int64)
    else:
        values = np.array([str(v) for v in distinct_values(column).values if not is_gap(v)], object)
    return np.array(np.sort(pd.util.hash_array(values))[:_MOST_HASHES])


def _merge(*partitions: list[_Summary]) -> list[_Summary]:
    return [functools.reduce(_add, column) for column in zip(*partitions, strict=True)]


def _add(a: _Summary, b: _Summary) -> _Summary:
    both, hashes = a.tally + b.tally, np.sort(np.concatenate([a.hashes, b.hashes]))
    if both.unique and (hashes[1:] != hashes[:-1]).all():
        return _Summary(both, hashes[:_MOST_HASHES])
    return _Summary(replace(both, unique=False), _NO_HASHES)
