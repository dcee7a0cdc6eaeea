"""A column of any dtype as its distinct plain values, and when two of them are one level."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmix._data import spelling

Level = str | int | float | bool

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")


@dataclass(frozen=True)
class Distinct:
    """The values that occur in a column, and which of them each row holds."""

    values: list[Level]
    codes: NDArray[np.intp]  # for each row a position in `values`, or -1 for a null
    counts: NDArray[np.intp]  # for each value its number of rows

    def spread(self, numbers: Sequence[float | None]) -> NDArray[np.float64]:
        """From one number for each value to one for each row. None and nulls become NaN."""
        return np.array([*numbers, np.nan], dtype=np.float64)[self.codes]

    def first_row(self, chosen: Sequence[bool]) -> int:
        """The position of the first row that holds one of the chosen values."""
        return int(np.argmax(np.array([*chosen, False])[self.codes]))


def distinct_values(column: pd.Series) -> Distinct:
    """Factorize a column. Values come as they first occur, or as a Categorical declares them."""
    if column.dtype.kind == "f":  # one representation of NaN, where Arrow has two
        column = pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), copy=False)
    elif _is_mixed(column):  # hashing would take True for 1, and fail on a list
        cells = column.astype(object)
        column = cells.map(_unmixed).where(cells.notna())
    codes, uniques = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    values = [_plain(value) for value in uniques.tolist()]
    return Distinct(values, codes, np.bincount(codes + 1, minlength=len(values) + 1)[1:])


def level_key(value: Level) -> Level:
    """What the spellings of one level share: 1 for 1.0 and "1", and "red" for " Red"."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        number = spelling.parse_number(value)
        # "07" is a code, and "INF" is more likely infantry or an infielder than a number.
        if number is None or spelling.is_zero_padded(value) or value.strip() == "INF":
            return spelling.fold(value)
        value = int(value) if _INTEGER.fullmatch(value.strip(" ")) else number
    return int(value) if isinstance(value, float) and value.is_integer() else value


def truth_of(value: Level) -> bool | None:
    """True for 1, yes and the like, False for their opposites, and otherwise None."""
    key = level_key(value)
    return None if isinstance(key, float) else spelling.TRUTH.get(key)


def number_of(value: Level) -> float | None:
    return spelling.parse_number(value) if isinstance(value, str) else float(value)


def is_gap(value: Level) -> bool:
    """Whether a value stands for a missing one among numbers."""
    return isinstance(value, str) and spelling.is_missing_number(value)


def _is_mixed(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.ArrowDtype):
        return column.dtype.type in (list, dict, type(pd.NA))
    return bool(column.dtype == object) and pd.api.types.infer_dtype(column).startswith(
        ("mixed", "unknown")
    )


def _unmixed(cell: object) -> Level:
    value = _plain(cell)
    return str(value) if isinstance(value, bool) else value


def _plain(value: object) -> Level:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        return float(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        whole = int(value)
        return whole if whole.bit_length() < 1024 else math.inf  # beyond the largest float
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return float(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(" 00:00:00")
