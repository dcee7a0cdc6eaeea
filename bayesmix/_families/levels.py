"""The levels of discrete columns: as declared, or as found in a table."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from bayesmix._data.cells import Level
from bayesmix._errors import DataError, ModelError
from bayesmix._limits import MAX_LEVELS

Levels = tuple[tuple[Level, ...], ...]


def declared_levels(levels: Any) -> Levels | None:
    if levels is None:
        return None
    lists = list(levels) if _is_list(levels) else []
    if not all(map(_is_list, lists)):
        lists = [lists]
    plain = tuple(tuple(v.item() if hasattr(v, "item") else v for v in part) for part in lists)
    if not plain or not all(
        part and all(isinstance(v, Level) and v == v for v in part) and len(set(part)) == len(part)
        for part in plain
    ):
        raise ModelError(
            f"levels must be a list of distinct values, or one for each column, not {levels!r}."
        )
    return plain


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | dict | set)


def levels_for(
    frame: pd.DataFrame, declared: Levels | None, find: Callable[[pd.Series], tuple[Level, ...]]
) -> Levels:
    if declared is not None and len(declared) not in (1, frame.shape[1]):
        raise ModelError(
            f"levels has {len(declared)} lists for {frame.shape[1]} columns. "
            "Give one list for each column, or one for all."
        )
    if declared is None:
        levels = tuple(find(frame[name]) for name in frame.columns)
    else:
        levels = declared * (frame.shape[1] // len(declared))
    for name, values in zip(frame.columns, levels, strict=True):
        if len(values) > MAX_LEVELS:
            raise DataError(
                f"Column {name!r} has {len(values):,} levels, over the limit of {MAX_LEVELS:,}. "
                "Leave it out, merge its rare levels, or model it as a number."
            )
    return levels
