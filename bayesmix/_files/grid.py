"""From the cells of a text file or a worksheet to a frame with names, an index and types."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmix._data.spelling import fold, tidy
from bayesmix._data.table import Name, find_column, numbered
from bayesmix._errors import DataError, listing, warn
from bayesmix._files.numerals import type_columns

TEXT = "string[pyarrow]"  # so that string methods run in C++ on every version of pandas
_TOTALS = {"total", "totals", "sum", "grand total", "summe", "gesamt"}


@dataclass(frozen=True)
class Grid:
    """A table as it is written: text, in columns of one length."""

    names: list[str] | None  # "" for a column without one
    columns: list[pd.Series]
    delimiter: str | None = None
    # A worksheet also stores real numbers: for each column these, with NaN for other cells.
    stored_numbers: list[pd.Series] | None = None


def to_frame(
    grid: Grid, *, id: Name | None, decimal: str | None, missing: Sequence[str]
) -> pd.DataFrame:
    """Name and type the columns, leaving out rows and unnamed columns that are empty."""
    columns = [column.str.strip() for column in grid.columns]
    filled = np.array([(column != "").to_numpy(dtype=bool) for column in columns])
    if not filled.any():
        raise DataError(
            "The table has column names but no rows. Check that it was exported in full, "
            "or if its only line is data, set the `header` option to 0."
        )
    rows = filled.any(axis=0)
    positions = _name_columns(grid.names, [bool(cells.any()) for cells in filled])

    def pick(source: list[pd.Series]) -> dict[Name, pd.Series]:
        if rows.all():
            return {name: source[i] for name, i in positions.items()}
        return {name: source[i][rows].reset_index(drop=True) for name, i in positions.items()}

    cells = pick(columns)
    labels = cells.pop("", None)
    index_name = None if id is None else find_column(list(cells), id)
    if index_name is not None:
        labels = cells.pop(index_name)
    if not cells:
        raise DataError("The table has no column besides its row ids. Add the columns to model.")

    stored = pick(grid.stored_numbers) if grid.stored_numbers else {}
    frame = pd.DataFrame(type_columns(cells, stored, decimal, missing, grid.delimiter), copy=False)
    last_row = np.flatnonzero(rows)[-1]
    last_cells = [column.iloc[last_row] for column in columns[:3]]
    if _ends_in_totals(frame, last_cells):
        warn("The last row of the table holds the totals of its columns, and was left out.")
        shorter = [column[:last_row] for column in columns]
        numbers = grid.stored_numbers and [c[:last_row] for c in grid.stored_numbers]
        grid = Grid(grid.names, shorter, grid.delimiter, numbers)
        return to_frame(grid, id=id, decimal=decimal, missing=missing)
    if labels is not None:
        frame.index = _as_index(labels).rename(index_name)
    return frame


def _name_columns(names: list[str] | None, has_cells: list[bool]) -> dict[Name, int]:
    """The position of each column to keep, by name. An unnamed index is named ""."""
    if names is None:
        used = np.flatnonzero(has_cells)
        return dict(enumerate(range(used[0], used[-1] + 1)))
    kept = [(tidy(name), i) for i, name in enumerate(names) if name or has_cells[i]]
    named = [(name or f"column {i + 1}", i) for name, i in kept]
    if kept[0][0] in ("", "Unnamed: 0") and len(kept) > 1:
        named[0] = ("", kept[0][1])
    labels = pd.Index([name for name, _ in named])
    if labels.duplicated(keep=False).all():
        raise DataError(
            f"More than one column is named {listing(labels[labels.duplicated()].unique())}. "
            "Rename the repeats, or if that line is not the names, set the `header` option."
        )
    return dict(zip(numbered(list(labels)), (position for _, position in named), strict=True))


def _as_index(labels: pd.Series) -> pd.Index:
    """Integers if that loses nothing of how the labels were typed, and otherwise text."""
    if labels.str.fullmatch(r"(0|-?[1-9][0-9]{0,17})").all():
        return pd.Index(labels.astype("int64[pyarrow]").to_numpy(dtype=np.int64))
    return pd.Index(labels.tolist())


def _ends_in_totals(frame: pd.DataFrame, last_cells: Sequence[str]) -> bool:
    """Whether the last row is called a total, and some column adds up to it."""
    if len(frame) < 3 or not any(fold(cell).rstrip(":") in _TOTALS for cell in last_cells):
        return False
    numbers = frame.select_dtypes("number").astype(float)
    last = numbers.iloc[-1]
    return bool((np.isclose(numbers.iloc[:-1].sum(), last, rtol=1e-3, atol=0) & (last != 0)).any())
