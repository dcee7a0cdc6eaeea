"""What a column holds, and its cells as numbers or as codes for levels.

Each function takes a Series that is named after its column and indexed by row labels. Text is
handled through its distinct values, so Python only ever loops over those.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmix._data import spelling
from bayesmix._data.distinct import Distinct, Level, distinct_values, level_key, truth_of
from bayesmix._data.table import row_label
from bayesmix._errors import DataError, listing

__all__ = ["Level", "as_codes", "as_numbers", "binary_levels", "column_kind", "find_levels"]

Kind = Literal["number", "boolean", "text", "date", "id"]

# With fewer rows than this, values could count up or all differ by chance.
_FAIR_ROWS = 20
_ID_NAME = re.compile(
    r"(?i:id|idx|uu?id|index|rowid|row[ _.]?(names?|number|no|num)?|unnamed: \d+"
    r"|.*[ _.-]id|id[ _.-].*)|.*[a-z]I[dD]"
)
_TIME_TYPES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}


def column_kind(column: pd.Series) -> Kind:
    """Classify a column, so that ids, dates and text are not clustered unasked.

    A column of numbers with a few stray words is "number": `as_numbers` then reports them.
    """
    if column.dtype.kind == "b":
        return "boolean" if column.notna().any() else "number"
    if _is_numeric(column):
        return "id" if _is_numeric_id(column) else "number"
    if _is_temporal(column):
        return "date" if column.notna().any() else "number"
    distinct = distinct_values(column)
    kind = _kind_of_values(distinct)
    return "id" if _is_written_id(column, distinct, kind) else kind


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
    by_number = {_number_of(level): code for code, level in enumerate(levels)}
    by_truth = {truth_of(level): code for code, level in enumerate(levels)}
    is_truth_pair = len(levels) == 2 and set(by_truth) == {False, True}

    def code_of(position: int, value: Level) -> float:
        if (key := level_key(value)) in by_key:
            return by_key[key]
        if is_truth_pair and (truth := truth_of(value)) is not None:
            return by_truth[truth]
        if (number := _number_of(value)) is not None and number in by_number:  # 7 for "07"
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


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _is_temporal(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in _TIME_TYPES


def _has_id_name(column: pd.Series) -> bool:
    return isinstance(column.name, str) and bool(_ID_NAME.fullmatch(column.name.strip()))


def _is_numeric_id(column: pd.Series) -> bool:
    if not isinstance(column.name, str):
        return False
    if _has_id_name(column):
        present = column.dropna()
        numbers = present.to_numpy(dtype=np.float64)
        return len(present) > 1 and bool((numbers == numbers.round()).all()) and present.is_unique
    # The first rows settle it for nearly every column, without a pass over the rest.
    return len(column) >= _FAIR_ROWS and _counts_up(column.iloc[:_FAIR_ROWS]) and _counts_up(column)


def _counts_up(column: pd.Series) -> bool:
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return numbers[0].is_integer() and np.array_equal(numbers, numbers[0] + np.arange(len(numbers)))


def _is_written_id(column: pd.Series, distinct: Distinct, kind: Kind) -> bool:
    """Whether a column that is not stored as numbers names its rows."""
    if kind not in ("text", "number") or len(distinct.values) < 2:
        return False
    present = [
        count
        for value, count in zip(distinct.values, distinct.counts, strict=True)
        if not _is_missing_number(value)
    ]
    if not present or max(present) > 1:
        return False
    if kind == "text":
        return _has_id_name(column) or len(present) >= _FAIR_ROWS
    numbers = [_number_of(value) for value in distinct.values]
    if not all(number is None or number.is_integer() for number in numbers):
        return False
    if _has_id_name(column):
        return True
    if any(isinstance(value, str) and spelling.is_zero_padded(value) for value in distinct.values):
        return isinstance(column.name, str) and len(present) >= _FAIR_ROWS
    return _is_numeric_id(pd.Series(distinct.spread(numbers), name=column.name))


def _kind_of_values(distinct: Distinct) -> Kind:
    rows: Counter[str] = Counter()
    all_truth = True
    for value, count in zip(distinct.values, distinct.counts.tolist(), strict=True):
        if not isinstance(value, str):
            rows["text" if isinstance(value, bool) else "number"] += count
        elif spelling.looks_numeric(value):
            rows["number"] += count
        elif spelling.is_missing_number(value):
            rows["none"] += 0 if spelling.is_missing_text(value) else count
            continue
        else:
            rows["date" if spelling.looks_like_date(value) else "text"] += count
        all_truth = all_truth and truth_of(value) is not None
    if rows["text"] and all_truth:
        return "boolean"
    if rows["number"] >= rows["text"] + rows["date"]:
        return "text" if rows["none"] and not rows["number"] else "number"
    return "date" if rows["date"] > rows["text"] else "text"


def _is_missing_number(value: Level) -> bool:
    return isinstance(value, str) and spelling.is_missing_number(value)


def _number_of(value: Level) -> float | None:
    return spelling.parse_number(value) if isinstance(value, str) else float(value)


def _parse_numbers(column: pd.Series) -> NDArray[np.float64]:
    distinct = distinct_values(column)
    kind = _kind_of_values(distinct)
    if kind == "boolean":
        return distinct.spread([truth_of(value) for value in distinct.values])
    if kind != "number":
        held = "dates" if kind == "date" or _is_temporal(column) else "text"
        raise DataError(
            f"Column {column.name!r} holds {held}, such as {listing(distinct.values[:1])}, not "
            "numbers. Name the columns you want with `columns=`, or model it with Categorical."
        )
    numbers = [_number_of(value) for value in distinct.values]
    is_stray = [
        number is None and not _is_missing_number(value)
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
