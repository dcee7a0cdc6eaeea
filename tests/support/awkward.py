"""Row labels, column names and levels of every kind that pandas allows, four of each."""

import datetime as dt
import decimal
import fractions
import uuid
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import tz

# Across the end of summer time, when 02:30 comes twice.
INSTANTS = pd.date_range("2020-10-24 23:30", periods=4, freq="h", tz="UTC", name="when")
ZONES = {
    "zoneinfo": ZoneInfo("Europe/Oslo"),
    "dateutil": tz.gettz("Europe/Oslo"),
    "tzutc": tz.tzutc(),
    "tzlocal": tz.tzlocal(),
    "tzoffset": tz.tzoffset("IST", 19800),
    "named offset": dt.timezone(dt.timedelta(hours=2), "CEST"),
    "misnamed offset": dt.timezone(dt.timedelta(hours=10), "EST"),
    "offset": dt.timezone(-dt.timedelta(hours=3, minutes=30)),
    "offset with seconds": dt.timezone(dt.timedelta(seconds=3723)),
}


def _objects(*values):
    return pd.Index(list(values), dtype=object, tupleize_cols=False)


# These come back equal.
INDEXES = {
    **{f"zone, {name}": INSTANTS.tz_convert(zone) for name, zone in ZONES.items()},
    "text": pd.Index(["007", "", "é/=", "a\0b"], name="id"),
    "surrogates": _objects("\udce9", "a", "b", "c"),
    "repeats": pd.Index([2**62, -1, 5, 5]),
    "huge": _objects(2**70, -(2**70), 1, 2),
    "unsigned": pd.Index(np.array([2**64 - 1, 0, 1, 2], np.uint64)),
    "small": pd.Index(np.arange(4, dtype=np.int8)),
    "floats": pd.Index([0.5, np.nan, np.inf, -0.0]),
    "float32": pd.Index(np.float32([0.1, 0.2, 0.3, 0.4])),
    "booleans": pd.Index([True, False, True, True]),
    "nullable": pd.Index([2**60 + 1, None, 3, 4], dtype="Int64"),
    "mixed": _objects(1, "1", 2.5, (1, 2)),
    "gaps": pd.Index([None, "a", "b", "c"]),
    "steps": pd.RangeIndex(9, -3, -3, name=("a", 1)),
    "categories": pd.CategoricalIndex(["b", "a", "b", "c"], ["c", "b", "a"], ordered=True),
    "seconds": pd.DatetimeIndex(np.array(["0001", "NaT", "2020", "9999"], "datetime64[s]")),
    "nanoseconds": pd.DatetimeIndex(np.arange(4).astype("datetime64[ns]")),
    "arrow times": pd.Index(INSTANTS, dtype="timestamp[us, tz=Europe/Oslo][pyarrow]"),
    "several zones": _objects(*(INSTANTS[0].tz_convert(z) for z in list(ZONES.values())[:4])),
    "old datetimes": _objects(*(dt.datetime(year, 2, 3, 4) for year in (1, 30, 1500, 9999))),
    "dates": pd.Index([dt.date(2020, 1, day) for day in (1, 2, 3, 4)]),
    "times": pd.Index([dt.time(hour, 30) for hour in range(4)]),
    "durations": pd.to_timedelta([-1, 0, 10**15, None]),
    "long durations": _objects(*(dt.timedelta(days=n, microseconds=1) for n in (-3, 1, 10**6, 0))),
    "months": pd.period_range("2020-01", periods=4, freq="M"),
    "early months": pd.PeriodIndex.from_ordinals([-23_500, -23_000, -20_000, 0], freq="M"),
    "weeks": pd.period_range("2020-01-01", periods=4, freq="W-WED"),
    "fiscal quarters": pd.period_range("2020Q1", periods=4, freq="2Q-MAR"),
    "intervals": pd.interval_range(0, 4, closed="left"),
    "levels": pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", 0]),
    "levels, one name": pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["x", "x"]),
    "levels with gaps": pd.MultiIndex.from_arrays([["a", None, "b", "b"], [1, 2, None, 4]]),
    "levels with zones": pd.MultiIndex.from_arrays([INSTANTS.tz_convert(tz.tzutc()), list("abcd")]),
}
# These come back as their text.
INDEXES_AS_TEXT = {
    "uuids": pd.Index([uuid.UUID(int=n) for n in range(4)]),
    "decimals": pd.Index([decimal.Decimal(n) / 10 for n in range(4)]),
    "fractions": pd.Index([fractions.Fraction(1, n) for n in range(2, 6)]),
    "bytes": pd.Index([b"a", b"\xff", b"", b"d"]),
    "complex": pd.Index([1j, 2j, 3j, 4j]),
    "sets": _objects(*(frozenset([n]) for n in range(4))),
}

# Pairs of column names.
NAMES = {
    "slash and number": ["km/h", 3],
    "empty and blank": ["", " "],
    "axes": ["component", "chain"],
    "null": ["a\0b", "a\0c"],
    "huge": [2**70, 2**71],
    "unsigned": [2**63, -1],
    "number and its text": [1, "1"],
    "floats": [0.5, np.nan],
    "booleans": [True, False],
    "tuples": [("a", 1), ("a", 2)],
    "dates": [pd.Timestamp("2020"), None],
    "long": ["x" * 70_000, "🐧"],
}

# Pairs of levels, for a column and for known classes.
LEVELS = {
    "markup": ["$a", "<b>"],
    "booleans": [False, True],
    "boolean and text": [True, "maybe"],
    "numbers": [-5, 7],
    "floats": [0.1, 1e300],
    "whole and fraction": [1, 2.5],
    "huge": [2**70, 2**70 + 1],
    "largest": [2**63 - 2, 2**63 - 1],
    "number and text": [1, "one"],
    "null": ["a\0b", "a\0c"],
    "trailing null": ["a\0", "b"],
    "bytes": [b"a", b"\xff"],
    "dates": [pd.Timestamp("2020"), pd.Timestamp("2021")],
    "tuples": [(1, 2), (3, 4)],
    "spare names": ["other 1", "other 2"],
}


def table(index=None, names=("x", "y")):
    cells = np.array([[1.0, 5], [2, 1], [7, 4], [9, 0]])
    return pd.DataFrame(cells, index, _objects(*names))


def column_of(levels):
    return pd.Series([levels[0], levels[0], levels[1], levels[1]], dtype=object)
