"""Whether a column of Stata's or SPSS's is read as its values, or as their labels."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median_low
from typing import Any

import pandas as pd

from bayesmix._data.cells import find_levels
from bayesmix._data.kinds import column_kind
from bayesmix._data.spelling import (
    in_ascii,
    is_missing_number,
    is_missing_text,
    is_zero_padded,
    parse_number,
)
from bayesmix._errors import listing, warn
from bayesmix._files.numerals import blank_out
from bayesmix._files.strays import runs

Labels = Mapping[Any, str]

_LEADING_NUMBER = re.compile(r"\s*[+-]?[0-9]+(\.[0-9]+)?")


def apply_labels(column: pd.Series, labels: Labels, missing: Sequence[str]) -> pd.Series:
    """The column as its labels if they name its values and lose none, and else as it is stored.

    `missing` may name a value or its label.
    """
    column = _without_unanswered(_without_named(column, labels, missing), labels)
    values = sorted(column.dropna().unique().tolist())
    if not values or not all(value in labels for value in values):
        return column  # such as a scale with only its ends labelled, or "89 or older"
    own = {value: labels[value] for value in values}
    if _is_scale(labels):
        _warn_of_codes_beside(column.name, own, labels)
        return column
    if all(_number(label) is not None for label in own.values()):  # such as 1="2019"
        return column.map({value: _number(label) for value, label in own.items()})
    if len(find_levels(pd.Series(list(own.values()), dtype=object))) < len(own):
        return column  # the labels would merge two values, or lose one
    named = column.map(own).astype(pd.CategoricalDtype(list(own.values())))
    if any(_number(label) is not None for label in own.values()) and column_kind(named) == "number":
        warn(
            f"Column {column.name!r} is read as its codes {listing(own)}, since its labels "
            f"{listing(own.values())} mix words with other numbers. If a word stands for a missing "
            "value, name it in the `missing` option, and the labels are read."
        )
        return column
    return named


def _number(label: str) -> float | None:
    return None if is_zero_padded(label) else parse_number(label)


def _is_sign(label: str) -> bool:
    return not any(map(str.isalnum, label))


def _without_named(column: pd.Series, labels: Labels, missing: Sequence[str]) -> pd.Series:
    """A value whose label is a number goes by that number alone, since that is what is read."""
    if not missing:
        return column
    values = column.dropna().drop_duplicates()
    words = pd.Series([labels.get(value) for value in values], values.index, dtype=object)
    numbers = words.map(_number, na_action="ignore").astype(float)
    by_label = words.notna() & blank_out(words, missing).isna()
    by_number = numbers.notna() & blank_out(numbers, missing).isna()
    by_value = numbers.isna() & blank_out(values, missing).isna()
    return column.mask(column.isin(values[by_label | by_number | by_value]))


def _without_unanswered(column: pd.Series, labels: Labels) -> pd.Series:
    """Make missing, with a warning, the values that have a label such as N/A."""
    values = set(column.dropna().unique().tolist())
    gaps = {v: label for v, label in labels.items() if v in values and _means_missing(v, labels)}
    if not gaps:
        return column
    warn(
        f"In column {column.name!r}, {listing(gaps)} is taken as missing, since its label is "
        f"{listing(gaps.values())}. Name it in the `missing` option to confirm that, or if it is "
        "an answer, give it another label."
    )
    return column.mask(column.isin(list(gaps)))


def _means_missing(value: Any, labels: Labels) -> bool:
    label = labels[value].strip()
    if not label or label == "None" or not is_missing_number(label):
        return False
    if not _is_sign(label):
        return is_missing_text(label) or _is_scale(labels)
    # A dot or a dash also fills the middle of a scale, stands for zero, or is one of -, 0 and +.
    is_alone = sum(map(_is_sign, labels.values())) == 1
    return is_alone and value != 0 and value not in _fillers(labels)


def _fillers(labels: Labels) -> set[Any]:
    """The values between worded ones whose label is blank, a dot or a dash."""
    worded = [value for value, label in labels.items() if not _is_sign(label)]
    blank = [value for value, label in labels.items() if _is_sign(label) and is_missing_text(label)]
    return {value for value in blank if worded and min(worded) < value < max(worded)}


def _repeats(labels: Labels) -> set[Any]:
    return {value for value, label in labels.items() if _number(label) == value}


def _is_scale(labels: Labels) -> bool:
    """Whether some labels only fill in or repeat their values, and none gives another number."""
    if any(isinstance(value, str) for value in labels):
        return False
    starts = {value: _LEADING_NUMBER.match(in_ascii(label)) for value, label in labels.items()}
    agree = all(float(start[0]) == value for value, start in starts.items() if start)
    return agree and bool(_repeats(labels) or _fillers(labels))


def _warn_of_codes_beside(name: object, own: Labels, labels: Labels) -> None:
    """As a number, 99 or -1 for "Refused" would pass for an end of a scale of 0 to 10."""
    points, values = _repeats(labels) | _fillers(labels), sorted(labels)
    step = median_low([after - before for before, after in pairwise(values)] or [1])
    is_positive = min(points) >= 0 and max(points) > 0
    scale = {
        value
        for run in runs(values, 1.5 * step)
        for value in run
        if not points.isdisjoint(run) and (value >= 0 or not is_positive)
    }
    if apart := {v: label for v, label in own.items() if v not in scale and label[:1].isalpha()}:
        warn(
            f"Column {name!r} is a scale of numbers, and also holds {listing(apart)}, labelled "
            f"{listing(apart.values())}. If that is no answer, name it in the `missing` option."
        )
