"""What a column is, and so which family suits it."""

import re

import numpy as np
import pandas as pd

from bayesmix._data import outline
from bayesmix._data.cells import as_codes, as_numbers, find_levels
from bayesmix._data.kinds import column_kind, is_loose_id, kind_of_cells, tally
from bayesmix._data.skew import straightening
from bayesmix._data.table import Name
from bayesmix._errors import DataError
from bayesmix._findings.roles import ColumnChoice, Role
from bayesmix._limits import MAX_LEVELS, MAX_MAGNITUDE
from bayesmix._types import Floats

# These limits were set by hand. More levels fit a column more freely, at a parameter for each.
_FEWEST_CELLS = 3
_MOST_JUDGED = 20_000
# Numbers with no more values than a scale from 0 to 10 are levels. So are skewed ones with a few
# more, which would be too coarse for a bell curve on any scale.
_MOST_CODES, _MOST_SKEWED_CODES = 11, 20
_MOST_TEXT_LEVELS = 30
_ROWS_PER_LEVEL = 3
_CODE_NAME = re.compile(r"(?i:(.*[ _.-])?(code|zip|postcode|zipcode))|.*[a-z]Code")
_DATE_NAME = re.compile(r"(?i:(.*[ _.-])?date([ _.-].*)?)|.*[a-z]Date")
# A spreadsheet's numbers for the days from 1927 to 2064.
_SERIAL_DAYS = (10_000, 60_000)


def role_of(column: pd.Series, insist: bool = False) -> ColumnChoice:
    try:
        role = _role(column, insist)
    except DataError as error:
        if insist:
            raise
        return ColumnChoice(column.name, Role.UNREADABLE, str(error).rstrip("."))
    if role is Role.MEASUREMENT:
        return measurement(column.name, judged_values(column))
    return ColumnChoice(column.name, role)


def judged_values(column: pd.Series) -> Floats:
    """Of a column of numbers, in order: all that are present, or evenly spaced ones of them."""
    numbers = as_numbers(column)
    return _thinned(numbers[~np.isnan(numbers)])


def _thinned(values: Floats) -> Floats:
    positions = np.linspace(0, len(values) - 1, min(len(values), _MOST_JUDGED)).round()
    return np.sort(values).take(positions.astype(int))


def measurement(name: Name, values: Floats, is_long_tailed: bool = False) -> ColumnChoice:
    """With any piles set apart, and on an asinh scale if the rest need that or are known to."""
    piles = outline.piles(values)
    if len(np.unique(rest := values[~np.isin(values, piles)])) < 2:
        return ColumnChoice(name, Role.CODE)
    asinh = straightening(rest, insist=is_long_tailed)
    role = Role.LONG_TAILED if asinh else Role.MEASUREMENT
    return ColumnChoice(name, role, asinh=tuple(asinh or ()), piles=piles)


def is_id(column: pd.Series) -> bool:
    return (column_kind(column) == "id" or is_loose_id(column)) and not _is_prose(column)


def _role(column: pd.Series, insist: bool) -> Role:
    kind = kind_of_cells(tally(column)) if insist else column_kind(column)
    if kind == "date" and insist:
        raise DataError(
            f"Column {column.name!r} holds dates, which can't be clustered. Turn them into "
            "numbers, such as days since a start, or leave the column out."
        )
    if kind == "date":
        return Role.DATE
    if not insist and (kind == "id" or is_loose_id(column)):
        return Role.FREE_TEXT if _is_prose(column) else Role.ID
    if kind == "number":
        try:
            return _of_numbers(column, as_numbers(column), insist)
        except DataError:  # words among numbers, as at the ends of a rating scale
            if column.nunique() > _MOST_CODES + 1:
                raise
    return _of_levels(column, insist)


def _is_prose(column: pd.Series) -> bool:
    first = column.dropna().iloc[:50]
    return bool(np.mean([isinstance(cell, str) and len(cell.split()) > 3 for cell in first]) > 0.5)


def _of_levels(column: pd.Series, insist: bool) -> Role:
    if column.nunique() > MAX_LEVELS and not insist:
        return Role.FREE_TEXT
    levels = find_levels(column)
    n_cells = np.count_nonzero(~np.isnan(as_codes(column, levels))) if levels else 0
    if n_cells < min(_FEWEST_CELLS, len(column)):
        return Role.SPARSE
    if len(levels) <= 2:
        return Role.CONSTANT if len(levels) == 1 else Role.TWO_VALUES
    is_few = len(levels) <= min(_MOST_TEXT_LEVELS, n_cells / _ROWS_PER_LEVEL)
    return Role.TEXT if is_few or insist else Role.FREE_TEXT


def _of_numbers(column: pd.Series, numbers: Floats, insist: bool) -> Role:
    values = numbers[~np.isnan(numbers)]
    n_values = len(np.unique(values))
    if len(values) < min(_FEWEST_CELLS, len(column)):
        return Role.SPARSE
    if n_values <= 2:
        return Role.CONSTANT if n_values == 1 else Role.TWO_VALUES
    if np.abs(values).max() > MAX_MAGNITUDE or np.ptp(values) < 1 / MAX_MAGNITUDE:
        raise DataError(f"Column {column.name!r} is too large or small for arithmetic. Rescale it.")
    is_whole = not (values % 1).any()
    is_repeated = n_values <= len(values) / _ROWS_PER_LEVEL
    is_declared = isinstance(column.dtype, pd.CategoricalDtype) or (
        is_whole and bool(_CODE_NAME.fullmatch(str(column.name)))
    )
    if is_declared and is_repeated and n_values <= _MOST_TEXT_LEVELS:
        return Role.CODE
    if is_whole and not insist and (is_declared or _are_dates(values)):
        return Role.ID if is_declared else Role.DATE
    if not insist and _are_serial_dates(str(column.name), values):
        return Role.DATE
    return _by_shape(_thinned(values), n_values, is_repeated)


def _by_shape(values: Floats, n_values: int, is_repeated: bool) -> Role:
    if n_values > 3 and outline.are_counts(values):
        return Role.COUNT
    is_skewed = abs(outline.lean(values)) > outline.LONG_TAIL
    if is_repeated and n_values <= (_MOST_SKEWED_CODES if is_skewed else _MOST_CODES):
        return Role.CODE
    return Role.OVERDISPERSED if outline.are_long_tailed_counts(values) else Role.MEASUREMENT


def _are_dates(values: Floats) -> bool:
    """Written as 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    is_date = (
        (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    )
    return bool(is_date.all())


def _are_serial_dates(name: str, values: Floats) -> bool:
    """Only the name tells them from amounts, and spending "to date" is an amount."""
    is_named = _DATE_NAME.fullmatch(name) and not re.search("(?i)to[ _.-]?date", name)
    return bool(is_named and _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1])
