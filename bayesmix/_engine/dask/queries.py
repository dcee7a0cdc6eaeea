"""Per-row answers for a Dask collection, as another Dask collection."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._engine.dask.parts import compute, is_array, lazy, whole_rows
from bayesmix._engine.dask.tables import require_units_within
from bayesmix._errors import DataError

Query = Callable[[Any], Any]


def map_rows(query: Query, data: Any) -> Any:
    """`query` on each partition. A worker tries it on two rows first, to learn its form."""
    data = whole_rows(data)
    form = compute(lazy(partial(_form, query), data[:2] if is_array(data) else _head(data)))[0]
    if not is_array(data):
        return data.map_partitions(partial(_on_frame, query, form), meta=form)
    form = np.asarray(form)
    layout = {"drop_axis": 1} if form.ndim == 1 else {"chunks": (data.chunks[0], form.shape[1])}
    return data.map_blocks(partial(_on_array, query, form), meta=form, **layout)


def require_whole_units(unit: Any, data: Any) -> None:
    if unit is not None and is_array(data):
        raise DataError(
            "With units, pass a Dask frame and not an array, so that they can be checked."
        )
    if unit is not None and unit in data.columns:
        require_units_within(unit, list(data.to_delayed()))


def _head(frame: Any) -> Any:
    """Of the first partition that has rows."""
    parts = frame.to_delayed()
    return next((part for part in parts if compute(lazy(len, part))[0]), parts[0]).head(2)


def _form(query: Query, rows: Any) -> Any:
    return query(rows).iloc[:0]


def _on_frame(query: Query, form: Any, part: pd.DataFrame) -> Any:
    return query(part) if len(part) else form


def _on_array(query: Query, form: Any, part: Any) -> Any:
    return np.asarray(query(part)) if len(part) else form
