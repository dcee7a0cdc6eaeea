"""A column's cells as numbers or as codes for levels.

Each function takes a Series that is named after its column and indexed by row labels. Text is
handled through its distinct values, so Python only ever loops over those.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmix._data import spelling
from bayesmix._data.distinct import (
    Distinct,
    Level,
    distinct_values,
    is_gap,
    level_key,
    number_of,
    truth_of,
)
from bayesmix._data.kinds import is_temporal, kind_of_cells, tally_values
from bayesmix._data.table import row_label
from bayesmix._errors import DataError, listing

__all__ = ["Level", "as_codes", "as_numbers", "binary_levels", "find_levels", "without_values"]


def as_numbers(column: pd.Series) -> NDArray[np.float64]:
    """The cells as floats, with NaN where missing. May be a view of the column."""
    numbers: NDArray[np.float64]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        numbers = column.to_numpy().astype(np.float64, copy=False)
    elif column.dtype.kind in "biuf":
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        numbers = _parse_numbers(column)
    _refuse_infinity(column, np.isinf(numbers))
    return numbers


def without_values(column: pd.Series, values: Sequence[float]) -> pd.Series:
    """With the cells that hold these numbers made missing, however they are written."""
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(values))
    distinct = distinct_values(column)
    return column.mask(distinct.spread([number_of(v) in values for v in distinct.values]) == 1)


def find_levels(column: pd.Series) -> tuple[Level, ...]:
    """The distinct values: numbers in order and then text, or as a Categorical declares them."""
    return tuple(_count_levels(column, distinct_values(column)))


def binary_levels(column: pd.Series) -> tuple[Level, Level]:
    """The values that stand for failure and for success."""
    distinct = distinct_values(column)
    counts = _count_levels(column, distinct)
    commonest = sorted(counts, key=lambda level: -counts[level])
    if all(truth_of(level) is not None for level in counts):
        return _truth_pair(commonest)
    if len(counts) == 2:
        failure, success = counts
        return failure, success
    if len(counts) == 1:
        raise DataError(
            f"Column {column.name!r} holds only {listing(counts)}, which could be a success or "
            "a failure. Recode it as 0 or 1, or leave the column out."
        )
    sides = {truth_of(level) for level in counts}
    if {False, True} <= sides:
        pair = _truth_pair([level for level in commonest if truth_of(level) is not None])
        third = next(level for level in commonest if truth_of(level) is None)
    else:
        pair, third = (commonest[0], commonest[1]), commonest[2]
    is_third = [level_key(value) == level_key(third) for value in distinct.values]
    _refuse_cell(
        column,
        distinct.first_row(is_third),
        f"a third value besides {listing(pair)}. Correct it, or model the column with Categorical.",
    )


def as_codes(column: pd.Series, levels: Sequence[Level]) -> NDArray[np.float64]:
    """Each cell's position in `levels`, with NaN where missing."""
    distinct = distinct_values(column)
    by_key = {level_key(level): code for code, level in enumerate(levels)}
    by_number = {number_of(level): code for code, level in enumerate(levels)}
    by_truth = {truth_of(level): code for code, level in enumerate(levels)}
    is_truth_pair = len(levels) == 2 and set(by_truth) == {False, True}

    def code_of(position: int, value: Level) -> float:
        if (key := level_key(value)) in by_key:
            return by_key[key]
        if is_truth_pair and (truth := truth_of(value)) is not None:
            return by_truth[truth]
        if (number := number_of(value)) is not None and number in by_number:  # 7 for "07"
            return by_number[number]
        if isinstance(value, str) and spelling.is_missing_text(value):
            return np.nan
        _refuse_cell(
            column,
            int(np.argmax(distinct.codes == position)),
            f"which is not among the known levels {listing(levels)}. Correct it, make it "
            "missing, or fit the model on data that includes it.",
        )

    return distinct.spread([code_of(*item) for item in enumerate(distinct.values)])


def _parse_numbers(column: pd.Series) -> NDArray[np.float64]:
    distinct = distinct_values(column)
    kind = kind_of_cells(tally_values(distinct))
    if kind == "boolean":
        return distinct.spread([truth_of(value) for value in distinct.values])
    if kind != "number" and not all(map(is_gap, distinct.values)):
        held = "dates" if kind == "date" or is_temporal(column) else "text"
        raise DataError(
            f"Column {column.name!r} holds {held}, such as {listing(distinct.values[:1])}, not "
            "numbers. Name the columns you want with `columns=`, or model it with Categorical."
        )
    numbers = [number_of(value) for value in distinct.values]
    is_stray = [
        number is None and not is_gap(value)
        for number, value in zip(numbers, distinct.values, strict=True)
    ]
    if any(is_stray):
        punctuated = spelling.looks_numeric(str(distinct.values[is_stray.index(True)]))
        _refuse_cell(
            column,
            distinct.first_row(is_stray),
            "which is not a plain number. Write it with a decimal point and no thousands "
            "separators, or set the `decimal` option when reading the file."
            if punctuated
            else "which is not a number. Correct it or empty the cell; if it stands for a "
            "missing value, name it in the `missing` option when reading the file.",
        )
    return distinct.spread(numbers)


def _count_levels(column: pd.Series, distinct: Distinct) -> dict[Level, int]:
    """The number of rows at each level, in the levels' order."""
    keys = [level_key(value) for value in distinct.values]
    if infinite := {np.inf, -np.inf}.intersection(keys):
        _refuse_infinity(column, distinct.spread([key in infinite for key in keys]) == 1)

    signs = {"+", "-"} if "+" in keys else set()  # a dash beside a plus is a result, not a gap
    groups: dict[Level, Counter[Level]] = {}
    for key, value, count in zip(keys, distinct.values, distinct.counts.tolist(), strict=True):
        if not isinstance(key, str) or isinstance(value, bool):
            shown = value if isinstance(value, bool) else key
        elif key in signs or not spelling.is_missing_text(str(value)):
            shown = spelling.tidy(str(value))
        else:
            continue
        groups.setdefault(key, Counter())[shown] += count

    order = list(groups)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        order.sort(key=lambda key: (isinstance(key, str), key))
    return {_commonest(groups[key]): groups[key].total() for key in order}


def _commonest(spellings: Counter[Level]) -> Level:
    return min(spellings, key=lambda shown: (-spellings[shown], str(shown)))


def _truth_pair(commonest: Sequence[Level]) -> tuple[Level, Level]:
    """False and true as the column spells them, in its own vocabulary if one never occurs."""
    if not commonest:
        return 0, 1
    key = level_key(commonest[0])
    pair: tuple[Level, Level] = next(pair for pair in spelling.TRUTH_PAIRS if key in pair)
    if isinstance(commonest[0], bool):
        return False, True
    spelled = {level_key(level): level for level in commonest}
    return spelled.get(pair[0], pair[0]), spelled.get(pair[1], pair[1])


def _refuse_infinity(column: pd.Series, is_infinite: NDArray[np.bool_]) -> None:
    if is_infinite.any():
        _refuse_cell(
            column,
            int(np.argmax(is_infinite)),
            "which is not finite. Correct it, or make it missing.",
        )


def _refuse_cell(column: pd.Series, position: int, complaint: str) -> NoReturn:
    raise DataError(
        f"Column {column.name!r}, row {row_label(column.index, position)} holds "
        f"{listing([column.iloc[position]])}, {complaint}"
    )
