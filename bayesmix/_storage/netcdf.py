"""Groups of arrays and a JSON header, as one netCDF file that is known to be whole."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmix._errors import DataError, ModelError
from bayesmix._installation import require_working
from bayesmix._limits import require_memory

FORMAT_VERSION = 2
_VERSION, _DIGEST = "bayesmix_format_version", "bayesmix_sha256"

Groups = dict[str, xr.Dataset]


def write(path: Path, header: dict[str, Any], groups: Groups) -> None:
    exact = {name: _unwritable_coordinates(group) for name, group in groups.items()}
    groups = {
        name: group.assign_coords({dim: _escaped(labels) for dim, labels in exact[name].items()})
        for name, group in groups.items()
    }
    variables = {name: list(map(str, group.variables)) for name, group in groups.items()}
    text = json.dumps(header | {"variables": variables, "coordinates": exact}).encode()
    attributes = {_VERSION: FORMAT_VERSION, _DIGEST: _digest(text, variables, groups)}
    tree = {"/": xr.Dataset(attrs=attributes), **groups}
    tree["bayesmix"] = xr.Dataset({"header": ("byte", np.frombuffer(text, np.uint8))})
    try:
        image = _in_memory(tree)
    except Exception:
        _require_hdf5()
        raise
    path.write_bytes(image.getbuffer())


def _in_memory(groups: Groups) -> io.BytesIO:
    """HDF5 never writes to a disk, since after a failed write it crashes on closing the file."""
    import h5netcdf

    image = io.BytesIO()
    # Not by `to_netcdf`, which under a Dask client asks the scheduler for a lock on the buffer.
    with h5netcdf.File(image, "w") as file:
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="w"))
    return image


def read(path: Path, check_memory: bool = True) -> tuple[dict[str, Any], Groups]:
    try:
        header, groups = _verified(path, check_memory)
    except (DataError, ModelError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage with almost any exception type
        _require_hdf5()
        if isinstance(error, PermissionError | BlockingIOError):
            raise DataError(
                f"{path} can't be opened ({error}). Check its permissions, and that no other "
                "program is writing to it."
            ) from error
        raise _damaged(path) from error
    exact = header.get("coordinates", {})
    return header, {n: group.assign_coords(exact.get(n, {})) for n, group in groups.items()}


def _verified(path: Path, check_memory: bool) -> tuple[dict[str, Any], Groups]:
    with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
        version = tree.attrs.get(_VERSION)
        if version is None:
            raise DataError(f"{path} is not a bayesmix result. Give a file that save() wrote.")
        if version > FORMAT_VERSION:
            raise DataError(
                f"{path} has format version {version}, from a later bayesmix; this one reads up "
                f"to version {FORMAT_VERSION}. Upgrade bayesmix."
            )
        if check_memory:
            require_memory(tree.nbytes, f"Loading {path}", "Use a machine with more memory.")
        text = np.asarray(tree["bayesmix"]["header"]).tobytes()
        header = json.loads(text)
        groups = {
            name: tree[name].to_dataset().load().drop_encoding() for name in header["variables"]
        }
        if _digest(text, header["variables"], groups) != tree.attrs[_DIGEST]:
            raise _damaged(path)
    return header, groups


def _require_hdf5() -> None:
    def round_trip() -> None:
        image = _in_memory({"/": xr.Dataset({"x": ("row", [1.0])})})
        image.seek(0)
        xr.load_dataset(image, engine="h5netcdf")

    require_working("h5py h5netcdf", round_trip)


def _damaged(path: Path) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a bayesmix result. Copy it again from its source, or refit."
    )


def _digest(header: bytes, variables: dict[str, list[str]], groups: Groups) -> str:
    """HDF5 alone would hand back wrong numbers from a file with a few bad bytes."""
    digest = hashlib.sha256(header)
    for group, names in variables.items():
        for values in (groups[group][name].values for name in names):
            if values.dtype.kind in "biuf":
                digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
            else:
                digest.update(json.dumps(values.tolist()).encode())
    return digest.hexdigest()


def _unwritable_coordinates(group: xr.Dataset) -> dict[str, list[Any]]:
    """Names that HDF5 can't hold, such as text with a null in it, or integers beyond 64 bits."""
    listed = {str(n): v.values.tolist() for n, v in group.coords.items() if v.dtype.kind in "OU"}
    return {name: labels for name, labels in listed.items() if labels != _escaped(labels)}


def _escaped(labels: list[Any]) -> list[str]:
    texts = (str(label).replace("\0", "\\0") for label in labels)
    return [text.encode(errors="backslashreplace").decode() for text in texts]
