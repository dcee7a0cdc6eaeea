"""A pandas index as JSON and plain arrays, and back, without pickle."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._storage import zones


def describe(index: pd.Index) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A description of each level of the index, and the arrays that it refers to."""
    levels, arrays = [], {}
    unnamed = index.set_names([None] * index.nlevels)  # or a level named 0 would pass for the first
    for number, name in enumerate(index.names):
        level = unnamed.get_level_values(number)
        entry: dict[str, Any] = {"name": _plain(name)}
        if isinstance(level, pd.RangeIndex):
            entry["range"] = [level.start, level.stop, level.step]
        elif isinstance(level, pd.DatetimeIndex):
            entry |= {"unit": level.unit, "zone": zones.describe(level)}
            arrays[f"index_{number}"] = level.asi8
        elif isinstance(level.dtype, np.dtype) and level.dtype.kind in "iuf":
            arrays[f"index_{number}"] = level.to_numpy()
        else:
            entry["values"] = [_plain(value) for value in level.tolist()]
        levels.append(entry)
    return levels, arrays


def rebuild(levels: list[dict[str, Any]], arrays: dict[str, Any]) -> pd.Index:
    parts = [
        _level(entry, arrays.get(f"index_{number}")).rename(_value(entry["name"]))
        for number, entry in enumerate(levels)
    ]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def _level(entry: dict[str, Any], array: Any) -> pd.Index:
    if "range" in entry:
        return pd.RangeIndex(*entry["range"])
    if "values" in entry:
        return _index_of([_value(value) for value in entry["values"]])
    if "unit" not in entry:
        return pd.Index(array)
    times = pd.DatetimeIndex(array.view(f"datetime64[{entry['unit']}]"))
    return zones.restore(times, entry["zone"])


def _index_of(labels: list[Any]) -> pd.Index:
    """Of the type that pandas infers, unless that would change a label or can't hold one."""
    has_gaps = any(label is None for label in labels)
    if not (has_gaps and any(isinstance(label, int) for label in labels)):
        with suppress(ValueError, OverflowError):
            return pd.Index(labels, tupleize_cols=False)
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def _plain(value: Any) -> Any:
    """Labels of any other type, such as UUIDs, are kept as their text."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [_plain(value.left), _plain(value.right), value.closed]}
    if type(value) is datetime.timedelta:  # which may be too long for pandas
        return {"duration": [value.days, value.seconds, value.microseconds]}
    for tag, kind in _TIMES.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    return str(value)


def _value(plain: Any) -> Any:
    if isinstance(plain, list):
        return tuple(map(_value, plain))
    if not isinstance(plain, dict):
        return plain
    ((tag, written),) = plain.items()
    try:
        return _READERS[tag](written)
    except (ValueError, OverflowError):  # beyond the range of this version of pandas
        return str(written)


_TIMES = {
    "timestamp": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
    "timedelta": datetime.timedelta,
}
_READERS: dict[str, Callable[[Any], Any]] = {
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "duration": lambda parts: datetime.timedelta(*parts),
    "period": lambda parts: pd.Period(parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*map(_value, parts)),
}
