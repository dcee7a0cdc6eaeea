"""A Parquet file or folder as one table, to be read whole or a run of rows at a time."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
from pyarrow import dataset

from bayesmix._errors import DataError, listing

_BYTES_PER_PART = 2**27
_DASK_UNNAMED_INDEX = "__null_dask_index__"
_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"
_FOLDER_NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?"


class Part(NamedTuple):
    """Some row groups of one file."""

    fragment: Any
    schema: Any  # of the whole table
    positions: pd.RangeIndex  # the rows' labels, unless the files store their own

    def read(self) -> pd.DataFrame:
        return _as_pandas(self.fragment.to_table(schema=self.schema), self.positions)


def read_whole(path: Path) -> pd.DataFrame:
    source = _open(path)
    table = source.to_table()
    return _as_pandas(table, _positions(source.schema, len(table)))


def parts(path: Path) -> list[Part]:
    source, found, start = _open(path), [], 0
    positions = _positions(source.schema, source.count_rows())
    for file in source.get_fragments():
        for groups in _runs(file.row_groups):
            stop = start + sum(group.num_rows for group in groups)
            fragment = file.subset(row_group_ids=[group.id for group in groups])
            if stop > start:
                found.append(Part(fragment, source.schema, positions[start:stop]))
            start = stop
    return found


def _runs(row_groups: list[Any]) -> Iterator[list[Any]]:
    run, size = [], 0
    for group in row_groups:
        run.append(group)
        size += group.total_byte_size
        if size >= _BYTES_PER_PART or group is row_groups[-1]:
            yield run
            run, size = [], 0


def _open(path: Path) -> Any:
    """The files in Dask's order, under types that hold every file's values.

    Arrow alone would take the first file's columns and types for all.
    """
    root = path.resolve()
    found = dataset.dataset(root, format="parquet")
    files = sorted(found.get_fragments(), key=lambda file: _natural_order(file.path))
    schemas = [file.physical_schema for file in files]
    if len({frozenset(schema.names) for schema in schemas}) > 1:
        raise DataError("The Parquet files in this folder have different columns. Give one file.")
    if not files or root.is_file():
        return found
    types = {name: {schema.field(name).type for schema in schemas} for name in schemas[0].names}
    mixed = {name: _common_type(name, own) for name, own in types.items() if len(own) > 1}
    fields = [pa.field(field.name, mixed.get(field.name, field.type)) for field in schemas[0]]
    keys = _partition_columns([Path(file.path).relative_to(root) for file in files], set(types))
    fields += [pa.field(name, values.type) for name, values in keys.items()]
    files = [
        found.format.make_fragment(file.path, found.filesystem, _holding(keys, position))
        for position, file in enumerate(files)
    ]
    schema = pa.schema(fields, _pandas_metadata(schemas[0], retyped=set(mixed)))
    return dataset.FileSystemDataset(files, schema, found.format, found.filesystem)


def _partition_columns(files: list[Path], stored: set[str]) -> dict[str, Any]:
    """The columns that exist only as subfolders such as site=2, with a value for each file.

    Arrow's own reading of these overrides what the files store, and takes 007 for 7.
    """
    pairs = [_keys_in(file.parent) for file in files]
    names = dict.fromkeys(name for own in pairs for name in own if name not in stored)
    return {name: _typed([own.get(name, _NULL_FOLDER) for own in pairs]) for name in names}


def _keys_in(folder: Path) -> dict[str, str]:
    pairs = (part.split("=", 1) for part in folder.parts if "=" in part)
    return {unquote(name): unquote(value) for name, value in pairs}


def _typed(words: list[str]) -> Any:
    text = pa.array([None if word == _NULL_FOLDER else word for word in words], pa.string())
    if all(word == _NULL_FOLDER or re.fullmatch(_FOLDER_NUMBER, word) for word in words):
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64() if "." in "".join(words) else pa.int64())
    return text


def _holding(keys: dict[str, Any], position: int) -> Any:
    """The statement that all rows of one file have these values, from which Arrow fills them."""
    values = {name: column[position] for name, column in keys.items()}
    claims = [dataset.field(name) == value for name, value in values.items() if value.is_valid]
    return reduce(and_, claims, dataset.scalar(True))


def _natural_order(path: str) -> list[str | int]:
    """part.2 before part.10."""
    return [int(run) if i % 2 else run for i, run in enumerate(re.split("([0-9]+)", path))]


def _common_type(name: str, types: set[Any]) -> Any:
    types = {kind for kind in types if not pa.types.is_null(kind)}
    if not all(map(pa.types.is_dictionary, types)):
        types = {kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types}
    if len(types) > 1 and any(map(pa.types.is_floating, types)):
        types.add(pa.float64())
    try:
        schemas = [pa.schema([(name, kind)]) for kind in sorted(types, key=str)]
        return pa.unify_schemas(schemas, promote_options="permissive").field(name).type
    except pa.ArrowException:
        raise DataError(
            f"Column {name!r} has the types {listing(sorted(map(str, types)))} in different files "
            "of this folder. Write them again with one type."
        ) from None


def _pandas_metadata(first: Any, retyped: set[str]) -> dict[str, str] | None:
    """The first file's, less the dtypes that it would force on columns whose type has changed."""
    if (described := first.pandas_metadata) is None:
        return None
    columns = [
        column | {"numpy_type": "object"} if column.get("field_name") in retyped else column
        for column in described["columns"]
    ]
    return {"pandas": json.dumps(described | {"columns": columns})}


def _stored_index(schema: Any) -> list[Any]:
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _positions(schema: Any, n_rows: int) -> pd.RangeIndex:
    """The range that pandas noted, if it is that of the whole table, and else 0, 1, ..."""
    for level in _stored_index(schema):
        if isinstance(level, dict):
            noted = pd.RangeIndex(level["start"], level["stop"], level["step"], name=level["name"])
            if len(noted) == n_rows:
                return noted
    return pd.RangeIndex(n_rows)


def _as_pandas(table: Any, positions: pd.RangeIndex) -> pd.DataFrame:
    frame = table.to_pandas()
    if not any(level in table.schema.names for level in _stored_index(table.schema)):
        frame.index = positions
    elif frame.index.name == _DASK_UNNAMED_INDEX:
        frame.index = frame.index.rename(None)
    return frame
