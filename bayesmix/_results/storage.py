"""The saved file: netCDF groups of numbers, and a JSON header. docs/file-format.md specifies it."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._data.write import replacing
from bayesmix._errors import DataError, ModelError
from bayesmix._limits import require_memory
from bayesmix._model.kernel import Params
from bayesmix._model.mixture import Mixture
from bayesmix._results import row_labels
from bayesmix._results.record import Record

FORMAT_VERSION = 1
_VERSION, _DIGEST = "bayesmix_format_version", "bayesmix_sha256"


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
    header["variables"] = {name: list(group.variables) for name, group in groups.items()}
    text = json.dumps(header).encode()
    attributes = {_VERSION: FORMAT_VERSION, _DIGEST: _digest(text, header["variables"], groups)}
    tree = {"/": xr.Dataset(attrs=attributes), **groups}
    tree["bayesmix"] = xr.Dataset({"header": ("byte", np.frombuffer(text, np.uint8))})
    with replacing(path) as temporary:
        xr.DataTree.from_dict(tree).to_netcdf(temporary, engine="h5netcdf")


def read(path: Path) -> Stored:
    if not path.is_file():
        hint = " Name the result.nc inside it." if path.is_dir() else " Check the path."
        raise DataError(f"There is no file {path}.{hint}")
    require_memory(path.stat().st_size, f"Loading {path}", "Use a machine with more memory.")
    try:
        header, groups = _verified(path)
    except (DataError, ModelError):
        raise
    except Exception as error:  # HDF5 reports damage with almost any exception type
        raise _damaged(path) from error
    model = Mixture._from_document(header["model"], str(path))
    data = None if header["index"] is None else _data_of(groups["constant_data"], header, model)
    record = Record(**header["record"] | {"notes": tuple(header["record"]["notes"])})
    classes, columns = tuple(header["classes"]), tuple(header["table_columns"])
    common = Common(model, classes, columns, data, record, header["collapsed"])
    return Stored(header["kind"], common, header["result"], groups)


def _verified(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
        version = tree.attrs.get(_VERSION)
        if version is None:
            raise DataError(f"{path} is not a bayesmix result. Give a file that save() wrote.")
        if version > FORMAT_VERSION:
            raise DataError(
                f"{path} has format version {version}, from a later bayesmix; this one reads up "
                f"to version {FORMAT_VERSION}. Upgrade bayesmix."
            )
        require_memory(tree.nbytes, f"Loading {path}", "Use a machine with more memory.")
        text = np.asarray(tree["bayesmix"]["header"]).tobytes()
        header = json.loads(text)
        groups = {
            name: tree[name].to_dataset().load().drop_encoding() for name in header["variables"]
        }
        if _digest(text, header["variables"], groups) != tree.attrs[_DIGEST]:
            raise _damaged(path)
    return header, groups


def _damaged(path: Path) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a bayesmix result. Copy it again from its source, or refit."
    )


def _digest(header: bytes, variables: dict[str, list[str]], groups: dict[str, xr.Dataset]) -> str:
    """HDF5 alone would hand back wrong numbers from a file with a few bad bytes."""
    digest = hashlib.sha256(header)
    for group, names in variables.items():
        for values in (groups[group][name].values for name in names):
            if values.dtype.kind in "biuf":
                digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
            else:
                digest.update(json.dumps(values.tolist()).encode())
    return digest.hexdigest()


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
