"""A Dask collection as lazy tables, and the few rows of each that settle a model."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.cells import as_numbers
from bayesmix._data.distinct import distinct_values
from bayesmix._data.encoding import (
    Encoded,
    Table,
    are_cells,
    as_table,
    gap_words,
    require_whole_weights,
)
from bayesmix._data.table import Name, as_frame
from bayesmix._data.units import Units, unit_keys, unit_numbers
from bayesmix._engine.dask.alignment import per_partition
from bayesmix._engine.dask.kinds import column_kinds
from bayesmix._engine.dask.parts import Parts, compute, concatenate, lazy, whole_rows
from bayesmix._errors import DataError, listing
from bayesmix._limits import MAX_LEVELS
from bayesmix._model.bind import LABELLED_PER_CLASS
from bayesmix._model.columns import Columns
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import designs, distributions
from bayesmix._model.tiles import UnitSizes
from bayesmix._types import Flags, Integers


def frames(data: Any) -> Parts:
    """The collection as lazy pandas frames. An array's rows are labelled by their positions."""
    parts = Parts.of(whole_rows(data))
    if not parts.n_rows:
        raise DataError("The data has no rows.")
    pairs = zip(parts.pieces, parts.spans, strict=True)
    return parts._replace(pieces=[lazy(partial(_frame, span), piece) for piece, span in pairs])


def _frame(span: slice, piece: Any) -> pd.DataFrame:
    if not isinstance(piece, pd.DataFrame):
        piece = pd.DataFrame(piece, pd.RangeIndex(span.start, span.stop), copy=False)
    return as_frame(piece)


def tables(parts: Parts, labels: Any, sample_weight: Any) -> list[Any]:
    """A lazy `Table` for each frame."""
    classes = per_partition(labels, parts, "labels")
    weights = per_partition(sample_weight, parts, "sample_weight")
    as_cells = are_cells(labels, lambda: compute(*(lazy(gap_words, own) for own in classes)))
    table = partial(as_table, as_cells=as_cells)
    return [lazy(table, *own) for own in zip(parts.pieces, classes, weights, strict=True)]


def columns(lazy_frames: list[Any]) -> Columns:
    return Columns(compute(lazy_frames[0].columns)[0], partial(column_kinds, lazy_frames))


class Census(NamedTuple):
    rows: int  # that count
    weight: float  # of those rows, or of their units
    n_units: int
    unit_sizes: UnitSizes


def census(model: Mixture, sampling: bool, table: Table) -> Census:
    if sampling:
        require_whole_weights(table)
    numbers = None if model.unit is None else unit_numbers(table.frame[model.unit])
    rows = Encoded((), table.frame.index, weights=table.weights, unit_numbers=numbers).counted()
    if not len(rows):
        return Census(0, 0.0, 0, UnitSizes())
    units = rows.unit_frequencies
    return Census(len(rows), float(units.sum()), int(np.count_nonzero(units)), UnitSizes.of(rows))


def require_units_within(unit: Name, lazy_frames: list[Any]) -> None:
    """A pass scores each partition alone."""
    keys = pd.concat(compute(*(lazy(partial(_units_in, unit), frame) for frame in lazy_frames)))
    if keys.duplicated().any():
        raise DataError(
            f"The rows of {unit} {listing(keys[keys.duplicated()][:1])} are in more than one Dask "
            f"partition. Bring each unit's rows together first, with data.shuffle({unit!r})."
        )


def _units_in(unit: Name, frame: pd.DataFrame) -> pd.Series:
    return pd.Series(unit_keys(frame[unit])).dropna().drop_duplicates()


class Extract(NamedTuple):
    table: Table
    sampled: Flags


def extract(model: Mixture, sampled: Integers, table: Table) -> Extract:
    """A partition's part of the sample, and rows that witness whatever a sample could miss.

    Binding to these gives what binding to the whole table would: each column's extremes and
    levels, the rows with most missing cells, every class, and any frequency other than 1.
    """
    table = table.take(table.counted).without(model.missing)
    if not len(table.frame):
        return Extract(table, np.zeros(0, bool))
    if model.unit is not None:  # those whose first rows are in the sample go whole
        units = Units.of(unit_numbers(table.frame[model.unit]), np.ones(len(table.frame)))
        whole = np.flatnonzero(np.isin(units.firsts, sampled)[units.of_row])
    chosen = [sampled, *([] if model.unit is None else [whole])]
    for name in dict.fromkeys(name for own in designs(model) for name in own.columns):
        column = table.frame[name]
        chosen.append(np.flatnonzero(~column.duplicated())[: 2 * MAX_LEVELS])
    for block in distributions(model):
        missing = np.zeros(len(table.frame), int)
        for position, name in enumerate(block.columns):
            column = table.frame[name]
            if block.is_discrete:
                chosen.append(np.flatnonzero(~column.duplicated())[: 2 * MAX_LEVELS])
                continue
            cells = as_numbers(column)
            for value in block.piles.of_column(position):
                chosen.append(np.flatnonzero(cells == value)[:1])
                cells = np.where(cells == value, np.nan, cells)
            missing += np.isnan(cells)
            if not np.isnan(cells).all():
                chosen.append(np.array([np.nanargmin(cells), np.nanargmax(cells)]))
        chosen.append(np.array([missing.argmax(), (missing % len(block.columns)).argmax()]))
    if table.labels is not None:
        classes = distinct_values(table.labels).codes
        rank = pd.Series(classes).groupby(classes).cumcount().to_numpy()
        chosen.append(np.flatnonzero((rank < LABELLED_PER_CLASS) & (classes >= 0)))
    if table.weights is not None:
        chosen.append(np.array([(table.weights != 1).argmax()]))
    rows = np.unique(np.concatenate(chosen))
    return Extract(table.take(rows), np.isin(rows, sampled))


def combine(extracts: list[Extract]) -> tuple[Table, Integers]:
    """One table, and the positions of the sample in it."""
    extracts = [part for part in extracts if len(part.sampled)] or extracts[:1]
    parts, first = [part.table for part in extracts], extracts[0].table
    weights = [part.weights for part in parts if part.weights is not None]
    table = Table(
        concatenate([part.frame for part in parts]),
        None if first.labels is None else concatenate([part.labels for part in parts]),
        None if first.weights is None else np.concatenate(weights),
        first.labels_are_cells,
    )
    return table, np.flatnonzero(np.concatenate([part.sampled for part in extracts]))
