"""A pandas index as JSON and plain arrays, and back, without pickle.

Times are stored in UTC, so a zone only says how they are shown.
"""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# Format 1 holds str(zone), which for these kinds is not a name that pandas knows.
_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.*)'\)")
_OFFSET = re.compile(r"tzoffset\(.*, (?P<seconds>-?\d+)\)|pytz\.FixedOffset\((?P<minutes>-?\d+)\)")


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
            entry |= {"unit": level.unit, "zone": _plain_zone(level)}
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
    return in_zone(times, entry["zone"])


def _plain_zone(times: pd.DatetimeIndex) -> Any:
    """None, a name, or an offset in seconds with its name. UTC if none of those shows the times."""
    if times.tz is None:
        return None
    candidates: list[Any] = [] if str(times.tz) == "tzlocal()" else [_zone_name(str(times.tz))]
    if (offset := times.tz.utcoffset(None)) is not None:
        candidates.append([offset.total_seconds(), times.tz.tzname(None)])
    elif len(offsets := (times.tz_localize(None) - times.tz_convert(None)).dropna().unique()) == 1:
        candidates.append([offsets[0].total_seconds(), None])
    return next((zone for zone in candidates if _shows_alike(times, zone)), "UTC")


def in_zone(utc: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A zone that this machine doesn't know leaves the same instants, shown in UTC."""
    if zone is None:
        return utc
    with suppress(LookupError, ValueError, OSError):
        return utc.tz_localize("UTC").tz_convert(_as_zone(zone))
    return utc.tz_localize("UTC")


def _zone_name(written: str) -> str:
    return match[1] if (match := _FILE.fullmatch(written)) else written


def _as_zone(zone: Any) -> Any:
    if isinstance(zone, str) and (match := _OFFSET.fullmatch(zone)):
        zone = [int(match["seconds"] or 60 * int(match["minutes"])), None]
    if isinstance(zone, str):
        return _zone_name(zone)
    offset, name = datetime.timedelta(seconds=zone[0]), zone[1]
    return datetime.timezone(offset, name) if name else datetime.timezone(offset)


def _shows_alike(times: pd.DatetimeIndex, zone: Any) -> bool:
    restored = in_zone(times.tz_convert(None), zone)
    return bool(restored.tz_localize(None).equals(times.tz_localize(None)))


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
