"""A table as numbers: its cells, its known classes and its row frequencies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._data.cells import Level, as_codes, as_numbers, find_levels, without_values
from bayesmix._data.distinct import distinct_values, level_key
from bayesmix._data.spelling import is_missing_text, tidy
from bayesmix._data.table import Name, as_frame, find_column, find_rows, row_label
from bayesmix._data.units import ALONE, Units
from bayesmix._errors import DataError, listing, warn
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._types import Flags, Floats, Integers

UNLABELLED = -1
_FEWEST_UNITS = 200  # in a sample, set by hand


@dataclass(frozen=True)
class Table:
    """The user's rows, with the per-row arguments lined up beside them."""

    frame: pd.DataFrame
    labels: pd.Series | None = None
    weights: Floats | None = None
    labels_are_cells: bool = False  # if so, words such as NA are gaps and not classes

    @property
    def counted(self) -> Flags:
        """The rows that take part in a fit."""
        return np.ones(len(self.frame), bool) if self.weights is None else self.weights > 0

    @property
    def classes(self) -> tuple[Level, ...]:
        """Those that the counted rows are known to have."""
        if self.labels is None:
            return ()
        labels = self.labels if self.weights is None else self.labels.iloc[self.counted]
        return find_levels(labels) if self.labels_are_cells else _names_in(labels)

    @property
    def fewest_clusters(self) -> int:
        return max(len(self.classes), 1)

    def take(self, rows: Integers | Flags) -> "Table":
        return Table(
            self.frame.iloc[rows],
            None if self.labels is None else self.labels.iloc[rows],
            None if self.weights is None else self.weights[rows],
            self.labels_are_cells,
        )

    def without(self, codes: Mapping[Any, Sequence[float]] | None) -> "Table":
        """With each column's codes made missing, if the table has that column."""
        if not codes:
            return self
        frame = self.frame.copy(deep=False)
        for name, values in codes.items():
            with suppress(DataError):
                own = find_column(frame.columns, name)
                frame[own] = without_values(frame[own], values).array
        return replace(self, frame=frame)


def _names_in(labels: pd.Series) -> tuple[Level, ...]:
    """The levels, in their usual order, among them any word that would be a gap in a table."""
    values = distinct_values(labels).values
    words = {level_key(v): tidy(v) for v in values if isinstance(v, str) and tidy(v)}
    names = words | {level_key(level): level for level in find_levels(labels)}
    order = [key for key in dict.fromkeys(map(level_key, values)) if key in names]
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        order.sort(key=lambda key: (isinstance(key, str), key))
    return tuple(names[key] for key in order)


@dataclass(frozen=True)
class Encoded:
    """Rows ready for arithmetic. Levels are codes from 0, and NaN is a missing cell."""

    blocks: tuple[Floats, ...]  # each (rows, that block's columns)
    index: pd.Index
    labels: Integers | None = None  # a class number, or UNLABELLED
    weights: Floats | None = None
    # For the weights and each block, (rows, the columns that it is conditional on). Or else none.
    covariates: tuple[Floats, ...] = ()
    unit_numbers: Integers | None = None
    # The table that these rows were taken from, if it has units: it has the rest of their rows.
    whole: "Encoded | None" = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def frequencies(self) -> Floats:
        return np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights

    @property
    def classes(self) -> Integers:
        return np.broadcast_to(UNLABELLED, len(self)) if self.labels is None else self.labels

    def take(self, rows: Integers | Flags | slice) -> "Encoded":
        return Encoded(
            tuple(block[rows] for block in self.blocks),
            self.index[rows],
            None if self.labels is None else self.labels[rows],
            None if self.weights is None else self.weights[rows],
            tuple(own[rows] for own in self.covariates),
            None if self.unit_numbers is None else self.unit_numbers[rows],
            None if self.unit_numbers is None else self if self.whole is None else self.whole,
        )

    def covariates_of(self, part: int) -> Floats:
        """Of the weights, which are part 0, or of a block."""
        return self.covariates[part] if self.covariates else np.zeros((len(self), 0))

    @cached_property
    def units(self) -> Units | None:
        return None if self.unit_numbers is None else Units.of(self.unit_numbers, self.frequencies)

    @property
    def unit_frequencies(self) -> Floats:
        """(rows,): each unit's frequency, at its first row. Without units, the rows' own."""
        if self.units is None:
            return self.frequencies
        return np.bincount(self.units.firsts, self.units.frequencies, len(self))

    def one_per_unit(self) -> "Encoded":
        """First rows, which stand for their units in any query."""
        if self.units is None:
            return self
        return replace(self.take(self.units.firsts), weights=self.units.frequencies)

    def for_each_row(self, by_unit: Any) -> Any:
        """From values along a last axis of units."""
        return by_unit if self.units is None else by_unit[..., self.units.of_row]

    def with_their_units(self) -> tuple["Encoded", Integers]:
        """All the rows of these rows' units, and the position among them of one for each."""
        if self.whole is None or self.unit_numbers is None:
            return self, np.arange(len(self))
        numbers, is_alone = self.unit_numbers, self.unit_numbers == ALONE
        everyones = np.asarray(self.whole.unit_numbers)
        is_mate = np.isin(everyones, numbers[~is_alone])
        mates, (known, firsts) = (
            self.whole.take(is_mate),
            np.unique(everyones[is_mate], return_index=True),
        )
        places = np.append(firsts, 0)[np.searchsorted(known, numbers)]
        return _joined(mates, self.take(is_alone)), np.where(
            is_alone, len(mates) + is_alone.cumsum() - 1, places
        )

    def counted(self) -> "Encoded":
        """Without the rows of frequency zero."""
        return self if self.weights is None or self.weights.all() else self.take(self.weights > 0)

    @property
    def blank(self) -> Flags:
        """The rows that are counted, though they have no cell and no class."""
        blank: Flags = (self.frequencies > 0) & (self.classes == UNLABELLED)
        for cells in self.blocks:
            blank &= np.isnan(cells).all(axis=1)
        return blank

    def without_blanks(self) -> "Encoded":
        """They keep their places, with a frequency of zero."""
        blank = self.blank
        return (
            replace(self, weights=np.where(blank, 0.0, self.frequencies)) if blank.any() else self
        )

    def thinned(self, most: float) -> "Encoded":
        """A sample of about so many rows."""
        if len(self) <= most:
            return self
        return self.take(self.some_units(most))

    def some_units(self, most_rows: float) -> Integers:
        """The positions of about so many rows, in whole units, of which there are a good few."""
        if self.units is None:
            return some_positions(len(self), most_rows)
        count = len(self.units.firsts)
        chosen = some_positions(count, max(count * most_rows / len(self), _FEWEST_UNITS))
        return np.flatnonzero(np.isin(self.units.of_row, chosen))

    def spelt_out(self) -> "Encoded":
        """Each row as many times as its frequency, which must be whole."""
        own = self.take(np.repeat(np.arange(len(self)), self.frequencies.astype(int)))
        return replace(own, weights=None)

    def unlabelled(self) -> "Encoded":
        return replace(self, labels=None)


def _joined(a: Encoded, b: Encoded) -> Encoded:
    def both(first: Sequence[Any], second: Sequence[Any]) -> Any:
        return tuple(map(np.concatenate, zip(first, second, strict=True)))

    by_row = ((own.classes, own.frequencies, own.unit_numbers) for own in (a, b))
    labels, weights, numbers = both(*by_row)
    blocks, covariates = both(a.blocks, b.blocks), both(a.covariates, b.covariates)
    return Encoded(blocks, pd.RangeIndex(len(labels)), labels, weights, covariates, numbers)


def some_positions(n_rows: int, most: float) -> Integers:
    """At random, but the same for any table of this length."""
    if n_rows <= most:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, int(most), replace=False))


def as_table(
    data: object, labels: object = None, sample_weight: object = None, as_cells: bool | None = None
) -> Table:
    """Line up `labels` and `sample_weight`, each a column's name or one value a row."""
    frame = as_frame(data)
    named = [find_column(frame.columns, n) for n in (labels, sample_weight) if isinstance(n, str)]
    classes = None if labels is None else _per_row(frame, labels, "labels")
    weights = None if sample_weight is None else _frequencies(frame, sample_weight)
    rest = frame.drop(columns=named) if named else frame
    as_cells = are_cells(labels, lambda: [gap_words(classes)]) if as_cells is None else as_cells
    return Table(rest, classes, weights, as_cells)


def are_cells(labels: object, summaries: Callable[[], Sequence[list[str] | None]]) -> bool:
    """Whether words such as NA mark the unknown rows, which they do only if nothing else does.

    `summaries` gives the `gap_words` of each part of the labels.
    """
    if labels is None or isinstance(labels, str | Mapping):
        return not isinstance(labels, Mapping)
    if None in (parts := summaries()):
        return False
    if words := sorted({word for part in parts for word in part or ()}):
        warn(
            f"labels has {listing(words)} and no None or NaN, so those rows were taken as unknown. "
            "If that is the name of a class, pass the labels as a dict by row label."
        )
    return True


def gap_words(labels: pd.Series) -> list[str] | None:
    """The words in it that would be gaps in a table, or None if it has true gaps."""
    distinct = distinct_values(labels)
    texts = [value for value in distinct.values if isinstance(value, str)]
    if (distinct.codes < 0).any() or not all(map(tidy, texts)):
        return None
    return [text for text in texts if is_missing_text(text) and any(map(str.isalpha, text))]


def _per_row(frame: pd.DataFrame, values: Any, argument: str) -> pd.Series:
    if isinstance(values, str):
        return frame[find_column(frame.columns, values)]
    if isinstance(values, Mapping):
        values = pd.Series(dict(values), dtype=object)
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        return by_label(values, frame.index, argument)
    return by_position(values, frame.index, argument)


def by_position(values: Any, index: pd.Index, argument: str) -> pd.Series:
    if isinstance(values, list | tuple):
        is_flat = all(np.ndim(value) == 0 for value in values[:1])
        values = pd.Series(values) if is_flat else np.array(values, object)
    require_one_per_row(np.shape(values), len(index), argument)
    return as_frame(with_nan_restored(values)).iloc[:, 0].set_axis(index).rename(argument)


def with_nan_restored(values: Any) -> Any:
    """NumPy turns a NaN among text into the text "nan"."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        values = values.astype(object)
        values[values == "nan"] = None
    return values


def require_one_per_row(shape: tuple[int, ...], n_rows: int, argument: str) -> None:
    if shape != (n_rows,):
        raise DataError(
            f"{argument} has shape {shape}, but the data has {n_rows:,} rows. "
            "Give one value for each row, or the name of a column."
        )


def by_label(values: pd.Series, index: pd.Index, argument: str) -> pd.Series:
    aligned = np.full(len(index), None, object)
    with matching_labels(argument):
        aligned[find_rows(index, list(values.index))] = values.to_numpy(object)
    return pd.Series(aligned, index=index, name=argument)


@contextmanager
def matching_labels(argument: str) -> Iterator[None]:
    """Say which argument a complaint about row labels is about."""
    try:
        yield
    except DataError as error:
        raise DataError(
            f"{argument} is matched to the data by row label. {error} "
            "To match by position, pass a list or an array."
        ) from None


def _frequencies(frame: pd.DataFrame, sample_weight: object) -> Floats:
    weights = np.array(as_numbers(_per_row(frame, sample_weight, "sample_weight")))
    invalid = ~((weights >= 0) & (weights <= 2.0**53))
    if invalid.any():
        row = int(invalid.argmax())
        raise DataError(
            f"sample_weight is {weights[row]:g} in row {row_label(frame.index, row)}. "
            "Weights are frequencies: give every row a number from 0 to 2**53."
        )
    return weights


def encode_columns(
    table: Table, names: Sequence[Name], levels: Sequence[tuple[Level, ...] | None]
) -> Floats:
    """The named columns as a new (rows, columns) array, so later edits by the caller are safe."""
    cells = np.empty((len(table.frame), len(names)), order="F")
    for position, (name, known) in enumerate(zip(names, levels, strict=True)):
        column = table.frame[find_column(table.frame.columns, name)]
        cells[:, position] = _numbers(column) if known is None else codes(column, known, table)
    return cells


def codes(column: pd.Series, levels: tuple[Level, ...], table: Table) -> Floats:
    """Level codes. A level found only in rows of frequency zero is not the model's: it is NaN."""
    try:
        return as_codes(column, levels)
    except DataError:
        if table.weights is None:
            raise
        return as_codes(column.astype(object).where(table.counted | column.isin(levels)), levels)


def _numbers(column: pd.Series) -> Floats:
    numbers = as_numbers(column)
    huge = np.abs(numbers) > MAX_MAGNITUDE
    if huge.any():
        row = int(huge.argmax())
        raise DataError(
            f"Column {column.name!r} has {numbers[row]:g} in row {row_label(column.index, row)}, "
            f"over the limit of {MAX_MAGNITUDE:g}. Correct the cell or rescale the column."
        )
    return numbers


def decode_column(cells: Floats, levels: tuple[Level, ...] | None) -> Any:
    """Back from codes to the user's own values."""
    if levels is None:
        return cells
    missing = np.isnan(cells)
    values = pd.Series([*levels, None] if missing.any() else levels).to_numpy()
    return values[np.where(missing, len(levels), cells).astype(int)]


def require_whole_weights(table: Table) -> None:
    if table.weights is not None and (fractional := table.weights % 1 > 0).any():
        row = int(fractional.argmax())
        raise DataError(
            f"sample_weight is {table.weights[row]:g} in row {row_label(table.frame.index, row)}. "
            "A sampler takes whole numbers, each a count of repeats, and would take "
            f"{len(table.weights):,} rows for a total of {table.weights.sum():,.6g} observations. "
            "If they are shares or survey weights, rescale them to sum to the number of rows and "
            "use em, or draw rows by them with data.sample(len(data), replace=True, weights=...)."
        )
