"""Any accepted kind of data as a DataFrame, and its rows and columns by name."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmix._data.spelling import fold, tidy
from bayesmix._errors import DataError, listing, suggestion

Name = str | int

_DIGITS = re.compile(r"\d+")


def as_frame(data: object) -> pd.DataFrame:
    """View data as a frame with rows, and with distinct columns named by text or integers.

    The frame may share memory with `data`, so treat it as read-only.
    """
    frame = _to_pandas(data)
    if len(frame) == 0:
        raise DataError("The data has no rows. Pass a table with one row for each observation.")
    if len(frame.columns) == 0:
        raise DataError("The data has no columns. Pass a table with one column for each variable.")

    names = pd.Index([_as_name(name) for name in frame.columns])
    if names.duplicated(keep=False).all():
        raise DataError(
            f"More than one column is named {listing(names[names.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    names = pd.Index(numbered(list(names))) if names.has_duplicates else names
    if complex_ := [
        name for name, dtype in zip(names, frame.dtypes, strict=True) if dtype.kind == "c"
    ]:
        raise DataError(
            f"Column {listing(complex_)} holds complex numbers. "
            "Pass the real and imaginary parts as separate columns."
        )
    frame = frame.copy(deep=False)
    frame.columns = pd.RangeIndex(len(names)) if list(names) == [*range(len(names))] else names
    return frame


def numbered(names: Sequence[Name]) -> list[Name]:
    """Repeats become "sex (1)" and "sex (2)", so that the bare name can't pick either by chance."""
    counts, taken, distinct = Counter(names), set(names), []
    for name in names:
        if counts[name] > 1:
            name = next(new for n in count(1) if (new := f"{name} ({n})") not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct


def find_column(columns: Sequence[Name], name: Name) -> Name:
    """The column that `name` means, forgiving spaces, letter case, and 3 for "3"."""
    name = _as_name(name)
    if name in columns:
        return name
    spellings = _spellings(
        _SameObject(columns) if isinstance(columns, pd.Index) else tuple(columns)
    )
    matches = spellings.get(fold(str(name)), [])
    if len(matches) > 1:
        raise DataError(f"Column {name!r} could mean any of {listing(matches)}. Spell it exactly.")
    if not matches and f"{name} (2)" in columns:
        raise DataError(
            f"More than one column is named {name!r}. Say which, as {f'{name} (1)'!r} or "
            f"{f'{name} (2)'!r}."
        )
    if not matches:
        raise DataError(f"The data has no column {name!r}. {suggestion(name, columns)}")
    return _as_name(matches[0])


def series_of(name: Name) -> str | None:
    """What names such as "sales 2019" and "sales 2020" have in common."""
    return _DIGITS.sub("#", name) if isinstance(name, str) and _DIGITS.search(name) else None


def find_rows(index: pd.Index, labels: Sequence[object]) -> NDArray[np.intp]:
    """The positions of the rows with these labels. A label is never taken as a position."""
    positions, counts = locate_rows(index, labels)
    require_one_row_each(labels, counts, index[:3])
    return positions


def locate_rows(
    index: pd.Index, labels: Sequence[object]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each label, the position of a row that has it, and the number of rows that do."""
    labels = _unboxed(list(labels))
    codes, distinct = _distinct_labels(index)
    if distinct.dtype.kind in "iu":  # spares pandas a search through millions of boxed integers
        found = _look_up(distinct, [_as_integer(label) for label in labels])
    else:
        found = _look_up(distinct, labels)
        if (absent := np.flatnonzero(found < 0)).size:
            found[absent] = _look_up_as_text(distinct, [labels[i] for i in absent])
    if codes is None:
        return found, (found >= 0).astype(np.intp)
    positions = np.empty(len(distinct), dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    return positions[found], np.where(found < 0, 0, np.bincount(codes)[found])


def require_one_row_each(
    labels: Sequence[object], counts: NDArray[np.intp], first_labels: pd.Index
) -> None:
    if (counts == 0).any():
        raise DataError(
            f"No row is labelled {listing([labels[int(counts.argmin())]])}. Rows are named by "
            f"their index labels, which begin {listing(first_labels)}."
        )
    if (counts > 1).any():
        raise DataError(
            f"{counts.max():,} rows are labelled {listing([labels[int(counts.argmax())]])}. "
            "Give each row its own label, for example with `data.reset_index(drop=True)`."
        )


def row_label(index: pd.Index, position: int) -> str:
    """A row's label as it is quoted in messages."""
    return _quoted(index[position])


def _quoted(label: object) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_quoted, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


def _as_name(name: object) -> Name:
    if isinstance(name, int | np.integer) and not isinstance(name, bool):
        return int(name)
    return str(name)


# Matching thousands of names loosely would otherwise fold each of them thousands of times.
@dataclass(frozen=True, eq=False)
class _SameObject:
    """An index as a cache key. It is immutable, so its identity stands for its names."""

    index: pd.Index

    def __iter__(self) -> Iterator[Name]:
        yield from self.index

    def __hash__(self) -> int:
        return id(self.index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameObject) and other.index is self.index


@lru_cache(maxsize=4)
def _spellings(columns: tuple[Name, ...] | _SameObject) -> dict[str, list[Name]]:
    groups: dict[str, list[Name]] = {}
    for column in columns:
        groups.setdefault(fold(str(column)), []).append(column)
    return groups


def _distinct_labels(index: pd.Index) -> tuple[NDArray[np.intp] | None, pd.Index]:
    """Each row's position among the distinct labels (None if all differ), and those labels."""
    index = index.to_flat_index()
    if index.is_unique:
        return None, index
    codes, distinct = index.factorize(use_na_sentinel=False)
    return codes, distinct.to_flat_index()


def _look_up(distinct: pd.Index, labels: Sequence[object]) -> NDArray[np.intp]:
    try:
        wanted = pd.Index(labels, tupleize_cols=False)
        if isinstance(distinct, pd.DatetimeIndex) and wanted.inferred_type == "string":
            return np.full(len(labels), -1, dtype=np.intp)  # pandas would guess at 01/02/2024
        return np.array(distinct.get_indexer(wanted), dtype=np.intp)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Cannot use {listing(labels)} as row labels. Name each row by one index label."
        ) from error


def _look_up_as_text(distinct: pd.Index, labels: Sequence[object]) -> NDArray[np.intp]:
    """Match labels by how they print, since the command line has nothing but text."""
    positions = {_as_text(label): position for position, label in enumerate(distinct)}
    return np.array([positions.get(_as_text(label), -1) for label in labels], dtype=np.intp)


def _as_integer(label: object) -> object:
    is_integer = isinstance(label, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,19}", label.strip())
    return int(str(label)) if is_integer else label


def _as_text(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_as_text, label))
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return tidy(str(label)).removesuffix(" 00:00:00")


def _to_pandas(data: Any) -> pd.DataFrame:
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if library in ("polars", "pyarrow") and hasattr(data, "to_pandas"):
        return _to_pandas(data.to_pandas())
    if library == "polars" and hasattr(data, "collect"):
        raise DataError("The data is a lazy Polars query. Pass `data.collect()`.")
    if hasattr(type(data), "toarray") or hasattr(type(data), "todense"):
        raise DataError("Sparse matrices are not supported. Pass `data.toarray()`.")
    if isinstance(data, Mapping):
        return _from_columns(data)
    if isinstance(data, list | tuple | range):
        return _from_rows(data)
    if hasattr(data, "__array__"):
        return _from_array(data if np.ma.isMaskedArray(data) else np.asarray(data))
    raise DataError(
        f"Cannot use an object of type {type(data).__name__} as data. Pass an array, "
        "a pandas or Polars frame, a dict of columns or the path of a table."
    )


def _from_array(array: Any) -> pd.DataFrame:
    if array.dtype.names and array.ndim == 1:
        return _from_columns({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2) or array.dtype.kind == "V":
        if array.ndim in (1, 2) and np.can_cast(array.dtype, np.float64):  # such as bfloat16
            return _from_array(array.astype(np.float64))
        raise DataError(
            f"The data is a {array.ndim}-D array of shape {array.shape} and type {array.dtype}. "
            "Reshape it to one row for each observation and one column for each variable."
        )
    return pd.DataFrame(_plain_array(array), copy=False)


def _plain_array(array: Any) -> Any:
    """The array in a form that pandas can index: no mask, no bytes, native byte order."""
    if array.dtype.kind == "S":
        array = array.astype(object)
    if np.ma.isMaskedArray(array):
        mask, array = np.ma.getmaskarray(array), array.data
        if mask.any():
            holds_nan = array.dtype.kind in "iufc"
            array = np.where(mask, np.nan, array if holds_nan else array.astype(object))
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    for name, column in columns.items():
        if not pd.api.types.is_list_like(column) or getattr(column, "ndim", 1) != 1:
            raise DataError(f"Column {name!r} must be a flat sequence with one value a row.")
    try:
        return pd.DataFrame(
            {
                name: _plain_array(column) if isinstance(column, np.ndarray) else column
                for name, column in columns.items()
            }
        )
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The columns {listing(columns)} do not line up ({error}). "
            "Give each the same length, with NaN for missing cells."
        ) from error


def _from_rows(rows: Sequence[Any]) -> pd.DataFrame:
    if all(isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(list(rows))
    widths = [len(row) if _is_sequence(row) else None for row in rows]
    if len(set(widths)) > 1:
        position = next(i for i, width in enumerate(widths) if width != widths[0])
        raise DataError(
            f"The data is ragged: row {position} differs in length from row 0. "
            "Give each row the same length, with NaN for missing cells."
        )
    if widths[0] is None:
        return pd.DataFrame({0: _unboxed(rows)})
    cells = [_unboxed(row) for row in rows]
    if any(_is_sequence(cell) for cell in cells[0]):
        raise DataError(
            "The data is nested 3-D or deeper. Pass a list of rows, each a flat list of values."
        )
    return pd.DataFrame(cells)


def _is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _unboxed(values: Any) -> list[object]:
    if hasattr(values, "tolist"):
        return list(values.tolist())
    return [value.item() if _is_array_scalar(value) else value for value in values]


def _is_array_scalar(value: Any) -> bool:
    return getattr(value, "shape", None) == () and value.dtype.kind in "iuf"


def is_many(rows: Any) -> bool:
    """A tuple is one label, as in a MultiIndex."""
    is_scalar = isinstance(rows, str | bytes | tuple) or getattr(rows, "ndim", 1) == 0
    return isinstance(rows, Iterable) and not is_scalar
