"""What a saved result holds, in its header and groups. docs/file-format.md specifies it."""

from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._errors import DataError
from bayesmix._files.write import replacing
from bayesmix._limits import require_memory
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._storage import netcdf, row_labels
from bayesmix._storage.record import Record


class Common(NamedTuple):
    """The fields of every `Result`, in order."""

    model: Mixture
    classes: tuple[Level, ...]
    table_columns: tuple[Any, ...]
    data: Encoded | None
    record: Record
    collapsed: bool


class Stored(NamedTuple):
    kind: str
    common: Common
    plain: dict[str, Any]
    groups: dict[str, xr.Dataset]


def write(
    path: Path, kind: str, common: Common, plain: dict[str, Any], groups: dict[str, xr.Dataset]
) -> None:
    header: dict[str, Any] = {
        "kind": kind,
        "model": common.model._document(),
        "classes": common.classes,
        "table_columns": common.table_columns,
        "record": common.record._asdict(),
        "collapsed": common.collapsed,
        "result": plain,
        "index": None,
    }
    if common.data is not None:
        header["index"], index_arrays = row_labels.describe(common.data.index)
        groups = groups | {"constant_data": _data_group(common.data, index_arrays)}
    with replacing(path) as temporary:
        try:
            netcdf.write(temporary, header, groups)
            # Only a file that has been read back takes the place of an earlier one.
            _decoded(*netcdf.read(temporary, check_memory=False), source="the model")
        except (TypeError, ValueError, LookupError) as error:
            raise DataError(
                f"{path} was not written, since it could not have been loaded ({error}). Check the "
                "disk, and that any family of your own is a dataclass whose fields are numbers, "
                "text or tuples of those."
            ) from error


def read(path: Path) -> Stored:
    if not path.is_file():
        hint = " Name the result.nc inside it." if path.is_dir() else " Check the path."
        raise DataError(f"There is no file {path}.{hint}")
    require_memory(path.stat().st_size, f"Loading {path}", "Use a machine with more memory.")
    return _decoded(*netcdf.read(path), source=str(path))


def _decoded(header: dict[str, Any], groups: netcdf.Groups, source: str) -> Stored:
    model = Mixture._from_document(header["model"], source)
    data = None if header["index"] is None else _data_of(groups["constant_data"], header, model)
    record = Record(**header["record"] | {"notes": tuple(header["record"]["notes"])})
    classes, columns = tuple(header["classes"]), tuple(header["table_columns"])
    common = Common(model, classes, columns, data, record, header["collapsed"])
    return Stored(header["kind"], common, header["result"], groups)


def _data_group(data: Encoded, index_arrays: dict[str, Any]) -> xr.Dataset:
    variables: dict[str, Any] = {
        f"block_{b}": ((f"block_{b}_column", "row"), cells.T) for b, cells in enumerate(data.blocks)
    }
    per_row = {"labels": data.labels, "sample_weight": data.weights} | index_arrays
    return xr.Dataset(
        variables | {name: ("row", v) for name, v in per_row.items() if v is not None}
    )


def _data_of(group: xr.Dataset, header: dict[str, Any], model: Mixture) -> Encoded:
    arrays = {str(name): variable.values for name, variable in group.data_vars.items()}
    return Encoded(
        tuple(arrays[f"block_{b}"].T for b in range(len(model.blocks))),
        row_labels.rebuild(header["index"], arrays),
        arrays.get("labels"),
        arrays.get("sample_weight"),
    )


def group_of(params: Params) -> xr.Dataset:
    """Raw parameters as variables "<part>.<name>", where part 0 is the weights."""
    arrays = {
        f"{number}.{name}": value
        for number, part in enumerate((params.mixing, *params.blocks))
        for name, value in part.items()
    }
    return xr.Dataset(
        {n: ([f"{n}.{axis}" for axis in range(v.ndim)], v) for n, v in arrays.items()}
    )


def params_of(group: xr.Dataset) -> Params:
    parts: dict[int, dict[str, Any]] = {}
    for key, variable in group.data_vars.items():
        number, name = str(key).split(".", 1)
        parts.setdefault(int(number), {})[name] = variable.values
    mixing, *blocks = (parts[number] for number in sorted(parts))
    return Params(mixing, tuple(blocks))
