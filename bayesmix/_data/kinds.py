"""What a column holds, so that ids, dates and text are not clustered unasked.

A column is judged from a `Tally` of its cells. Tallies add, so a table in parts is judged as it
would be whole.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesmix._data import spelling
from bayesmix._data.distinct import Distinct, distinct_values, is_gap, number_of, truth_of
from bayesmix._types import Floats

ColumnKind = Literal["number", "boolean", "text", "date", "id"]

# With fewer rows than this, values could count up or all differ by chance. Set by hand.
_FEWEST_ROWS = 20
_ID_NAME = re.compile(
    r"(?i:id|idx|uu?id|index|rowid|row[ _.]?(names?|number|no|num)?|unnamed: \d+"
    r"|.*[ _.-]id|id[ _.-].*|.*id ?#)|.*[a-z]I[dD]"
)
# These also name measurements, so more is asked of their values.
_LOOSE_ID_NAME = re.compile(
    r"(?i:(.*[ _.-])?(key|no\.?|nr\.?|num|number|ref|serial|acct|account|phone)|.*#|.*id)"
    r"|.*[a-z](Key|No|Nr|Num|Number)"
)
_WORDS_IN_ID = ("aid", "acid", "lipid", "uid", "solid", "bid", "oid", "grid")
_TIME_TYPES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}


@dataclass(frozen=True)
class Tally:
    """Of a run of cells."""

    cells: Counter[str]  # "number", "text", "date", and "none" for words such as "missing"
    all_truth: bool = False  # every value is a yes or a no
    unique: bool = False  # no value repeats, and none is a fraction; False if it can't matter
    zero_padded: bool = False
    counting: range | None = None  # the values, if they count up by one

    def __add__(self, later: "Tally") -> "Tally":
        """`unique` then only says that neither run repeats a value of its own."""
        a, b = self.counting, later.counting
        return Tally(
            self.cells + later.cells,
            self.all_truth and later.all_truth,
            self.unique and later.unique,
            self.zero_padded or later.zero_padded,
            range(a.start, b.stop) if a and b and a.stop == b.start else None,
        )


def column_kind(column: pd.Series) -> ColumnKind:
    """A column of numbers with a few stray words is "number": `as_numbers` then reports them."""
    return kind_of(column.name, tally(column))


def is_loose_id(column: pd.Series) -> bool:
    """Named like an id and nearly free of repeats, or just the rows' numbers in some order."""
    cells, name = column.dropna(), str(column.name).strip()
    is_number = column.dtype.kind in "iuf"
    if len(cells) < _FEWEST_ROWS or (is_number and not _are_whole(cells.to_numpy(float))):
        return False
    if _is_id_name(name):  # whatever its repeats
        return not is_temporal(column) and len(distinct_values(cells).values) > _FEWEST_ROWS
    if not is_number:
        return False
    if _LOOSE_ID_NAME.fullmatch(name) and not name.lower().endswith(_WORDS_IN_ID):
        return bool(cells.nunique() >= 0.9 * len(cells))
    return bool(np.ptp(cells.to_numpy(float)) + 1 == len(cells) and cells.is_unique)


def kind_of(name: object, seen: Tally) -> ColumnKind:
    kind = kind_of_cells(seen)
    return "id" if _names_rows(name, seen, kind) else kind


def kind_of_cells(seen: Tally) -> ColumnKind:
    cells = seen.cells
    if cells["text"] and seen.all_truth:
        return "boolean"
    if cells["number"] >= cells["text"] + cells["date"]:
        return "text" if cells["none"] and not cells["number"] else "number"
    return "date" if cells["date"] > cells["text"] else "text"


def _names_rows(name: object, seen: Tally, kind: ColumnKind) -> bool:
    present = seen.cells.total() - seen.cells["none"]
    if kind not in ("text", "number") or present < 2:
        return False
    if _is_id_name(name):
        return seen.unique
    if kind == "text":
        return seen.unique and present >= _FEWEST_ROWS
    numbered = seen.unique if seen.zero_padded else seen.counting is not None
    return numbered and isinstance(name, str) and present >= _FEWEST_ROWS


def tally(column: pd.Series) -> Tally:
    present = int(column.count())
    if not present:
        return Tally(Counter(), all_truth=True, unique=True)
    if column.dtype.kind == "b":
        return Tally(Counter(text=present), all_truth=True)
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        unique = _is_id_name(column.name) and _are_whole(numbers) and column.dropna().is_unique
        return Tally(Counter(number=present), unique=unique, counting=_counting(numbers))
    if is_temporal(column):
        return Tally(Counter(date=present))
    return tally_values(distinct_values(column))


def tally_values(distinct: Distinct) -> Tally:
    """For a column that is not stored as numbers."""
    cells: Counter[str] = Counter()
    all_truth = unique = True
    for value, count in zip(distinct.values, distinct.counts.tolist(), strict=True):
        if is_gap(value):
            cells["none"] += 0 if spelling.is_missing_text(str(value)) else count
            continue
        cells[_kind_of_value(value)] += count
        all_truth = all_truth and truth_of(value) is not None
        unique = unique and count == 1
    if not unique or kind_of_cells(Tally(cells)) != "number":
        return Tally(cells, all_truth, unique)
    numbers = distinct.spread([number_of(value) for value in distinct.values])
    padded = any(isinstance(v, str) and spelling.is_zero_padded(v) for v in distinct.values)
    return Tally(cells, all_truth, _are_whole(numbers), padded, _counting(numbers))


def is_temporal(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in _TIME_TYPES


def _kind_of_value(value: object) -> str:
    if not isinstance(value, str):
        return "text" if isinstance(value, bool) else "number"
    if spelling.looks_numeric(value):
        return "number"
    return "date" if spelling.looks_like_date(value) else "text"


def _is_id_name(name: object) -> bool:
    return isinstance(name, str) and bool(_ID_NAME.fullmatch(name.strip()))


def _are_whole(numbers: Floats) -> bool:
    return bool(np.array_equal(numbers, numbers.round(), equal_nan=True))


def _counting(numbers: Floats) -> range | None:
    first, last = numbers[0], numbers[-1]
    # The ends settle it for nearly every column, without a pass over the rest.
    if first.is_integer() and last - first == len(numbers) - 1 and (np.diff(numbers) == 1).all():
        return range(int(first), int(last) + 1)
    return None
