"""A Dask collection as lazy tables, and the few rows of each that settle a model."""

from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from bayesmix._data.cells import as_numbers
from bayesmix._data.encoding import Table, as_table, require_whole_weights
from bayesmix._errors import DataError
from bayesmix._limits import MAX_LEVELS
from bayesmix._model.binding import LABELLED_PER_CLASS
from bayesmix._model.mixture import Mixture
from bayesmix._types import Flags, Integers


def lazy(function: Any, *parts: Any) -> Any:
    """A task on other tasks' results. Anything else is bound into `function`, out of Dask's way."""
    return dask.delayed(function, pure=False, traverse=False)(*parts)


def compute(*parts: Any) -> Any:
    return dask.compute(*parts, optimize_graph=False)


def is_array(data: Any) -> bool:
    return hasattr(data, "chunks")


def whole_rows(data: Any) -> Any:
    """A two-dimensional collection in which no row is cut across partitions."""
    if not is_array(data):
        return data.to_frame() if data.ndim == 1 else data
    if data.ndim not in (1, 2):
        raise DataError(f"The array has {data.ndim} dimensions. Reshape it to (rows, columns).")
    if np.isnan(data.shape).any():
        data = data.copy().compute_chunk_sizes()
    return data[:, None] if data.ndim == 1 else data.rechunk({1: -1})


def _pieces(data: Any) -> list[Any]:
    return list(data.to_delayed().ravel() if is_array(data) else data.to_delayed())


def tables(data: Any, labels: Any, sample_weight: Any) -> tuple[list[Any], Integers]:
    """A lazy `Table` for each partition that has rows, and the position where each starts."""
    data = whole_rows(data)
    lengths = np.array(data.chunks[0] if is_array(data) else data.map_partitions(len).compute())
    if not lengths.sum():
        raise DataError("The data has no rows.")
    edges = np.concatenate([[0], lengths.cumsum()])
    extras = _per_row(labels, edges, "labels"), _per_row(sample_weight, edges, "sample_weight")
    parts = zip(_pieces(data), edges.tolist(), *extras, lengths, strict=False)
    found = [lazy(_table, *arguments) for *arguments, length in parts if length]
    return found, np.unique(edges)


def _per_row(values: Any, edges: Integers, argument: str) -> list[Any]:
    count = len(edges) - 1
    if values is None or isinstance(values, str):
        return [values] * count
    if hasattr(values, "to_delayed") and not is_array(values):
        values = values.to_dask_array(lengths=True)
    if np.ndim(values) != 1 or len(values) != edges[-1]:
        raise DataError(
            f"{argument} must be a column's name, or one value for each of {edges[-1]:,} rows."
        )
    if is_array(values):
        return _pieces(values.rechunk((tuple(np.diff(edges).tolist()),)))
    return np.split(np.asarray(values, object if isinstance(values, list) else None), edges[1:-1])


def _table(piece: Any, start: int, labels: Any, weights: Any) -> Table:
    if not isinstance(piece, pd.DataFrame):
        piece = pd.DataFrame(piece, pd.RangeIndex(start, start + len(piece)), copy=False)
    return as_table(piece, labels, weights)


def census(table: Table, sampling: bool) -> tuple[int, float]:
    """The number of rows that count, and their total weight."""
    if sampling:
        require_whole_weights(table)
    total = len(table.frame) if table.weights is None else table.weights.sum()
    return int(table.counted.sum()), float(total)


class Extract(NamedTuple):
    table: Table
    sampled: Flags


def extract(model: Mixture, sampled: Integers, table: Table) -> Extract:
    """A partition's part of the sample, and rows that witness whatever a sample could miss.

    Binding to these gives what binding to the whole table would: each column's extremes and
    levels, the rows with most missing cells, every class, and any frequency other than 1.
    """
    table = table.take(table.counted)
    if not len(table.frame):
        return Extract(table, np.zeros(0, bool))
    chosen = [sampled]
    for block in model.blocks:
        holes = np.zeros(len(table.frame), int)
        for column in (table.frame[name] for name in block.columns):
            if hasattr(block, "levels"):
                chosen.append(np.flatnonzero(~column.duplicated())[: 2 * MAX_LEVELS])
                continue
            cells = as_numbers(column)
            holes += np.isnan(cells)
            if not np.isnan(cells).all():
                chosen.append(np.array([np.nanargmin(cells), np.nanargmax(cells)]))
        chosen.append(np.array([holes.argmax(), (holes % len(block.columns)).argmax()]))
    if table.labels is not None:
        rank = table.labels.groupby(table.labels.array, observed=True).cumcount()
        chosen.append(np.flatnonzero((rank < LABELLED_PER_CLASS) & table.labels.notna()))
    if table.weights is not None:
        chosen.append(np.array([(table.weights != 1).argmax()]))
    rows = np.unique(np.concatenate(chosen))
    return Extract(table.take(rows), np.isin(rows, sampled))


def combine(extracts: list[Extract]) -> tuple[Table, Integers]:
    """One table, and the positions of the sample in it."""
    parts, first = [part.table for part in extracts], extracts[0].table
    table = Table(
        pd.concat([part.frame for part in parts]),
        None if first.labels is None else pd.concat([part.labels for part in parts]),
        None if first.weights is None else np.concatenate([part.weights for part in parts]),
    )
    return table, np.flatnonzero(np.concatenate([part.sampled for part in extracts]))
