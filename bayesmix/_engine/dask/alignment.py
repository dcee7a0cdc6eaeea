"""`labels` and `sample_weight` lined up with a Dask table's partitions, as in memory."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._data.encoding import (
    by_label,
    by_position,
    matching_labels,
    require_one_per_row,
    with_nan_restored,
)
from bayesmix._data.table import locate_rows, require_one_row_each
from bayesmix._engine.dask.parts import Parts, compute, concatenate, fold, is_array, lazy
from bayesmix._types import Integers


def per_partition(values: Any, frames: Parts, argument: str) -> list[Any]:
    """For each partition: None, a column's name, or a lazy Series with the partition's index."""
    if values is None or isinstance(values, str):
        return [values] * len(frames.pieces)
    if isinstance(values, Mapping):
        values = pd.Series(dict(values), dtype=object)
    has_row_labels = isinstance(values, pd.Series) or (_is_lazy(values) and not is_array(values))
    column = _as_parts(values, frames, argument)
    if not has_row_labels:
        require_one_per_row((column.n_rows,), frames.n_rows, argument)
    elif not _in_same_order(column, frames):
        whole = concatenate(list(compute(*column.pieces))) if column.pieces else pd.Series([])
        return _matched_by_label(whole, frames, argument)
    return [
        lazy(partial(_with_index_of, argument), frame, column.rows(span))
        for frame, span in zip(frames.pieces, frames.spans, strict=True)
    ]


def _is_lazy(values: Any) -> bool:
    return hasattr(type(values), "to_delayed")


def _as_parts(values: Any, frames: Parts, argument: str) -> Parts:
    if _is_lazy(values):
        if values.ndim != 1:
            require_one_per_row((len(values), *values.shape[1:]), frames.n_rows, argument)
        pieces, edges = Parts.of(values)
        return Parts([lazy(_as_series, piece) for piece in pieces], edges)
    if not isinstance(values, pd.Series):
        values = by_position(values, pd.RangeIndex(frames.n_rows), argument)
    if len(values) != frames.n_rows:
        return Parts([_held(values)], np.array([0, len(values)]))
    return Parts([_held(values.iloc[span]) for span in frames.spans], frames.edges)


def _as_series(piece: Any) -> pd.Series:
    return pd.Series(with_nan_restored(piece))


def _held(values: pd.Series) -> Any:
    return lazy(partial(pd.Series, values))


def _in_same_order(column: Parts, frames: Parts) -> bool:
    if column.n_rows != frames.n_rows:
        return False
    pairs = zip(frames.pieces, frames.spans, strict=True)
    return all(compute(*(lazy(_same_index, frame, column.rows(span)) for frame, span in pairs)))


def _same_index(frame: pd.DataFrame, values: pd.Series) -> bool:
    return bool(values.index.equals(frame.index))


def _with_index_of(argument: str, frame: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.set_axis(frame.index).rename(argument)


def _matched_by_label(values: pd.Series, frames: Parts, argument: str) -> list[Any]:
    held = _held(values)
    with matching_labels(argument):
        counts = fold(_total, [lazy(_count_matches, frame, held) for frame in frames.pieces])
        first_labels = compute(frames.pieces[0].index[:3])[0]
        require_one_row_each(list(values.index), counts, first_labels)
    return [lazy(partial(_own_values, argument), frame, held) for frame in frames.pieces]


def _total(*counts: Integers) -> Integers:
    return np.asarray(np.sum(counts, axis=0))


def _count_matches(frame: pd.DataFrame, values: pd.Series) -> Integers:
    return locate_rows(frame.index, list(values.index))[1]


def _own_values(argument: str, frame: pd.DataFrame, values: pd.Series) -> pd.Series:
    return by_label(values[_count_matches(frame, values) > 0], frame.index, argument)
