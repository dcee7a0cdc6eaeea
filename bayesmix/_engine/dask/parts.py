"""A Dask collection as a list of lazy parts, and tasks on those parts."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from bayesmix._errors import DataError
from bayesmix._types import Integers

_FAN_IN = 16


def lazy(function: Any, *parts: Any) -> Any:
    """A task on other tasks' results. Anything else is bound into `function`, out of Dask's way."""
    return dask.delayed(function, pure=False, traverse=False)(*parts)


def compute(*parts: Any) -> Any:
    return dask.compute(*parts, optimize_graph=False)


def fold(merge: Callable[..., Any], parts: list[Any]) -> Any:
    """Merge the parts in order, a few at a time, so that no worker holds them all."""
    while len(parts) > 1:
        parts = [lazy(merge, *parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return compute(parts[0])[0]


def is_array(data: Any) -> bool:
    return hasattr(type(data), "chunks")  # a frame itself may have a column of that name


def whole_rows(data: Any) -> Any:
    """A two-dimensional collection in which no row is cut across partitions."""
    if not is_array(data):
        return data.to_frame() if data.ndim == 1 else data
    if data.ndim not in (1, 2):
        raise DataError(f"The array has {data.ndim} dimensions. Reshape it to (rows, columns).")
    if np.isnan(data.shape).any():
        data = data.copy().compute_chunk_sizes()
    return data[:, None] if data.ndim == 1 else data.rechunk({1: -1})


class Parts(NamedTuple):
    """The partitions that have rows, and the position of each one's first row, then the total."""

    pieces: list[Any]
    edges: Integers

    @staticmethod
    def of(data: Any) -> "Parts":
        # Dask's optimiser fuses partitions differently for each expression, so only the pieces
        # themselves can say how long they are.
        pieces = list(data.to_delayed().ravel() if is_array(data) else data.to_delayed())
        lengths = compute(*(lazy(len, piece) for piece in pieces))
        kept = [
            lazy(partial(_of_length, length), piece)
            for piece, length in zip(pieces, lengths, strict=True)
            if length
        ]
        return Parts(kept, np.unique([0, *np.cumsum(lengths)]))

    @property
    def n_rows(self) -> int:
        return int(self.edges[-1])

    @property
    def spans(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.edges.tolist())]

    def rows(self, span: slice) -> Any:
        """A lazy run of rows, from pieces that are pandas objects."""
        first = int(np.searchsorted(self.edges, span.start, side="right")) - 1
        last, offset = np.searchsorted(self.edges, span.stop), int(self.edges[first])
        within = slice(span.start - offset, span.stop - offset)
        return lazy(partial(_joined, within), *self.pieces[first:last])


def concatenate(pieces: list[Any]) -> Any:
    """As `.compute()` would, which unlike pandas keeps categories that differ between pieces."""
    from dask.dataframe.dispatch import concat

    return concat(pieces)


def _joined(within: slice, *pieces: pd.Series) -> pd.Series:
    return concatenate(list(pieces)).iloc[within]


def _of_length(length: int, piece: Any) -> Any:
    if len(piece) != length:
        raise unstable(f"A partition had {length:,} rows, and then {len(piece):,}")
    return piece


def unstable(what: str) -> DataError:
    return DataError(
        f"{what}: the Dask collection changes each time that it is computed. Seed any random "
        "step in it and keep its files as they are, or call .persist() on it first."
    )
