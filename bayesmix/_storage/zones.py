"""Time zones as JSON, and back. Times are stored in UTC, so a zone only says how they are shown."""

import datetime
import re
from contextlib import suppress
from typing import Any

import pandas as pd

# Format 1 holds str(zone), which for these kinds is not a name that pandas knows.
_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.*)'\)")
_OFFSET = re.compile(r"tzoffset\(.*, (?P<seconds>-?\d+)\)|pytz\.FixedOffset\((?P<minutes>-?\d+)\)")


def describe(times: pd.DatetimeIndex) -> Any:
    """None, a name, or an offset in seconds with its name. UTC if none of those shows the times."""
    if times.tz is None:
        return None
    candidates: list[Any] = [] if str(times.tz) == "tzlocal()" else [_key(str(times.tz))]
    if (offset := times.tz.utcoffset(None)) is not None:
        candidates.append([offset.total_seconds(), times.tz.tzname(None)])
    elif len(offsets := (times.tz_localize(None) - times.tz_convert(None)).dropna().unique()) == 1:
        candidates.append([offsets[0].total_seconds(), None])
    return next((zone for zone in candidates if _shows_alike(times, zone)), "UTC")


def restore(utc: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """A zone that this machine doesn't know leaves the same instants, shown in UTC."""
    if zone is None:
        return utc
    with suppress(LookupError, ValueError, OSError):
        return utc.tz_localize("UTC").tz_convert(_as_zone(zone))
    return utc.tz_localize("UTC")


def _key(written: str) -> str:
    return match[1] if (match := _FILE.fullmatch(written)) else written


def _as_zone(zone: Any) -> Any:
    if isinstance(zone, str) and (match := _OFFSET.fullmatch(zone)):
        zone = [int(match["seconds"] or 60 * int(match["minutes"])), None]
    if isinstance(zone, str):
        return _key(zone)
    offset, name = datetime.timedelta(seconds=zone[0]), zone[1]
    return datetime.timezone(offset, name) if name else datetime.timezone(offset)


def _shows_alike(times: pd.DatetimeIndex, zone: Any) -> bool:
    restored = restore(times.tz_convert(None), zone)
    return bool(restored.tz_localize(None).equals(times.tz_localize(None)))
