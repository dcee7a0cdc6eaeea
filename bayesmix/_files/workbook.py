"""The cells of an Excel worksheet."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._data.spelling import fold, looks_numeric
from bayesmix._errors import DataError, ignoring, listing, suggestion, warn
from bayesmix._files.grid import TEXT, Grid
from bayesmix._files.layout import SAMPLE_ROWS, Row, find_header
from bayesmix._files.sheet_markup import Markup, Merge, filled_down, read_markup, spans_across
from bayesmix._files.strays import FAR_COLUMNS, Place, find_strays


def split_workbook(path: Path, sheet: str | int | None, header: int | None) -> Grid:
    """The cells of the table on one sheet."""
    values, merges = _read_cells(path, sheet)
    values = filled_down(_without_strays(values), merges)
    cells = _as_rows(values)
    width = max(map(len, cells.values()), default=0)
    rows = [Row(line, [_as_text(value) for value in values]) for line, values in cells.items()]
    names, first_line = find_header(rows[: SAMPLE_ROWS + (header or 0)], header)
    if spans := spans_across(values, merges, first_line):
        warn(
            f"Cell {_named(spans)} of the sheet is merged across columns, and was read in the "
            "first of them only. If it holds for each, unmerge it and fill them in."
        )
    body = [row for row in rows if row.line >= first_line]
    return Grid(
        names.cells if names else None,
        [pd.Series([row.cells[i] for row in body], dtype=TEXT) for i in range(width)],
        stored_numbers=[
            pd.Series([_as_number(cells[row.line][i]) for row in body], dtype=float)
            for i in range(width)
        ],
    )


def _read_cells(path: Path, sheet: str | int | None) -> tuple[dict[Place, object], list[Merge]]:
    """The values of the cells that are not empty, and the ranges that are merged."""
    with _opened(path, results=False) as sheets:
        chosen = _choose_sheet(sheets, sheet)
        position, cells, markup = sheets.index(chosen), _cells_of(chosen), read_markup(chosen)
    if formulas := [place for place, cell in cells.items() if cell.data_type == "f"]:
        with _opened(path, results=True) as sheets:
            cells = _cells_of(sheets[position])
        _require_results([cells[place] for place in formulas], markup)
    values = {place: _shown_value(cell) for place, cell in cells.items()}
    return {place: value for place, value in values.items() if _as_text(value)}, markup.merges


def _require_results(formulas: list[Any], markup: Markup) -> None:
    """A program that cannot calculate saves no result, or saves 0 and asks for a calculation.

    It may also be given the results, so a 0 is trusted where its column has others.
    """
    calculated = {cell.column for cell in formulas if cell.value != 0 or cell.value is False}
    for cell in formulas:
        is_absent = cell.value is None and (
            cell.data_type == "n" or cell.coordinate in markup.without_result
        )
        if is_absent or (markup.awaits_calculation and cell.column not in calculated):
            raise DataError(
                f"Cell {cell.coordinate} is a formula whose result was never saved. Open the "
                "workbook in a spreadsheet program, recalculate it (in LibreOffice, with "
                "Ctrl+Shift+F9) and save it again."
            )


def _without_strays(cells: dict[Place, object]) -> dict[Place, object]:
    if strays := find_strays(list(cells)):
        warn(
            f"Left out cell {_named(strays)} of the sheet, which lies apart from the table. "
            "Clear it, or if it is data, move it into the table."
        )
    return {place: value for place, value in cells.items() if place not in strays}


def _named(places: Iterable[Place]) -> str:
    from openpyxl.utils import get_column_letter

    return listing(f"{get_column_letter(column)}{row}" for row, column in sorted(places))


def _as_rows(cells: dict[Place, object]) -> dict[int, list[object]]:
    """Rows of one length, by row number. A wide run of empty columns is cut short."""
    positions, position, previous = {}, -1, 0
    for column in sorted({column for _, column in cells}):
        position += min(column - previous, FAR_COLUMNS)
        positions[column], previous = position, column
    rows: dict[int, list[object]] = defaultdict(lambda: [None] * (position + 1))
    for (row, column), value in cells.items():
        rows[row][positions[column]] = value
    return rows


@contextmanager
def _opened(path: Path, *, results: bool) -> Iterator[list[Any]]:
    """The worksheets, with either their formulas or the saved results of those."""
    from openpyxl import load_workbook

    # An open file, since given a path openpyxl goes by its suffix.
    with (
        path.open("rb") as file,
        ignoring(UserWarning),  # about styles, which are not read
        closing(load_workbook(file, read_only=True, data_only=results)) as book,
    ):
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # some programs record the wrong size
        yield book.worksheets


def _cells_of(sheet: Any) -> dict[Place, Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    return {(c.row, c.column): c for row in sheet.iter_rows() for c in row if c is not EMPTY_CELL}


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    if wanted is None:
        filled = [s for s in sheets if s.sheet_state == "visible" and _has_cells(s)]
        filled = [sheet for sheet in filled if not _is_prose(sheet)] or filled
        if len(filled) > 1:
            raise DataError(
                f"The workbook has data on the sheets {listing(s.title for s in filled)}. "
                "Choose one with the `sheet` option."
            )
        return (filled or sheets)[0]
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    choices = by_number | {fold(sheet.title): sheet for sheet in sheets}
    if fold(str(wanted)) not in choices:
        raise DataError(
            f"The workbook has no sheet {wanted!r} (numbers count from 1). "
            + suggestion(wanted, [sheet.title for sheet in sheets])
        )
    return choices[fold(str(wanted))]


def _has_cells(sheet: Any) -> bool:
    return any(value is not None for row in sheet.iter_rows(values_only=True) for value in row)


def _is_prose(sheet: Any) -> bool:
    """Whether a sheet is a page of notes: no more than one cell to a row, and no number."""
    rows = ([value for value in row if value is not None] for row in sheet.values)
    return all(
        len(row) == 1 and isinstance(row[0], str) and not looks_numeric(row[0])
        for row in rows
        if row
    )


def _shown_value(cell: Any) -> object:
    """The value, but 007 for a 7 that is formatted to look so."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _as_text(value: object) -> str:
    return "" if value is None else str(value).strip().removesuffix(" 00:00:00")


def _as_number(value: object) -> float:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else np.nan
