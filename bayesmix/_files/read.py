"""The one reader of tables, shared by the library and the command line."""

import importlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmix._data.table import Name, as_frame, find_column
from bayesmix._errors import DataError, suggestion
from bayesmix._files.compressed import is_compressed, unpacked
from bayesmix._files.decode import decode
from bayesmix._files.delimited import split_text
from bayesmix._files.grid import to_frame
from bayesmix._files.labelled import read_spss, read_stata
from bayesmix._files.numerals import blank_out
from bayesmix._files.value_labels import Labels, apply_labels
from bayesmix._files.workbook import split_workbook
from bayesmix._installation import require_working

_FORMAT_BY_START = {
    b"PK\x03\x04": "xlsx",
    b"PAR1\x15": "Parquet",
    b"\x93NUMPY": ".npy",
    b"<stata_dta>": "Stata",
    # Older versions begin with their number, the byte order and a 1.
    **{bytes([version, order, 1]): "Stata" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
}
_FORMAT_BY_SUFFIX = {".xlsx": "xlsx", ".parquet": "Parquet", ".npy": ".npy", ".sav": "SPSS"}
_COMPRESSED = "compressed text"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls or password-protected workbook. Save it as plain xlsx or CSV",
    b"\x89HDF": "HDF5 or netCDF, as a saved result is. Give a table: CSV, xlsx, Parquet or .npy",
    b"%PDF": "a PDF. Save the table as CSV",
}
_LIBRARIES = {"xlsx": ("openpyxl", "openpyxl"), "Parquet": ("pyarrow", "pyarrow.dataset")}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_table(
    path: str | os.PathLike[str],
    *,
    id: Name | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    missing: Iterable[str | float] = (),
) -> pd.DataFrame:
    """Read a table from a local file, as people and spreadsheets save them.

    It takes delimited text such as CSV, which may be compressed; xlsx; Parquet, as a file or a
    folder; Stata; SPSS; and .npy.

    Whatever is left as None is detected. A file that could be read in two ways raises a
    `DataError` that names the option which settles it.

    Args:
        path: The file. Its format is told from its content.
        id: The column whose values name the rows. It becomes the index, and 007 stays 007.
        delimiter: The character between cells, or "tab", or "space" for any white space.
        decimal: "." or ",". The other mark may separate thousands.
        encoding: The encoding of a text, Stata or SPSS file, such as "cp1252".
        header: The line with the column names, counting from 1; or 0 if there are none.
        sheet: The worksheet's name, or its number counting from 1.
        missing: Words or numbers that stand for a missing value, besides NA, ? and the like.
            In a Stata or SPSS file, a value or its label.

    Returns:
        A frame, with NaN in its missing cells.

    >>> bm.datasets.load("faithful").to_csv("geyser.csv", sep=";", decimal=",", index=False)
    >>> bm.read_table("geyser.csv").loc[0].tolist()
    [3.6, 79.0]
    """
    delimiter, codes = _checked_delimiter(delimiter), _as_words(missing)
    _check_options(decimal, header)
    with _naming(path):
        file = _find_file(path)
        form = _format_of(file)
        _check_sheet(sheet, form)
        if form in ("text", _COMPRESSED):
            grid = split_text(decode(_content(file, form), encoding), delimiter, header, decimal)
        elif form == "xlsx":
            with _damage_reported(form):
                grid = split_workbook(file, sheet, header)
        else:
            with _damage_reported(form):
                typed, labels = _read_typed(file, form, encoding)
            return _with_options(as_frame(typed), id, codes, labels)
        return to_frame(grid, id=id, decimal=decimal, missing=codes)


def read_if_path(data: object) -> object:
    """Wherever data is asked for, a path will do."""
    return read_table(data) if isinstance(data, str | os.PathLike) else data


def read_in_parts(
    path: Path,
    *,
    id: Name | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    header: int | None,
    sheet: str | int | None,
    missing: Iterable[str | float],
) -> list[Callable[[], pd.DataFrame]]:
    """`read_table` of Parquet data, as a task for each run of rows that any process can run."""
    _checked_delimiter(delimiter)
    _check_options(decimal, header)
    with _naming(path):
        file = _find_file(path)
        if _format_of(file) != "Parquet":
            raise DataError("Only Parquet is read in parts, as on a cluster. Save it as Parquet.")
        _check_sheet(sheet, "Parquet")
        with _damage_reported("Parquet"):
            from bayesmix._files import parquet

            parts = parquet.parts(file)
        if not parts:
            raise DataError("The table has no rows. Check that it was exported in full.")
    return [partial(_read_part, path, part, id, _as_words(missing)) for part in parts]


def _read_part(path: Path, part: Any, id: Name | None, missing: list[str]) -> pd.DataFrame:
    with _naming(path):
        with _damage_reported("Parquet"):
            frame = part.read()
        return _with_options(as_frame(frame), id, missing, {})


def _as_words(missing: Iterable[str | float]) -> list[str]:
    return list(map(str, [missing] if isinstance(missing, str | int | float) else missing))


def _check_sheet(sheet: str | int | None, form: str) -> None:
    if sheet is not None and form != "xlsx":
        raise DataError("Only a workbook has sheets. Leave out the `sheet` option.")


def _checked_delimiter(delimiter: str | None) -> str | None:
    if delimiter is None:
        return None
    character = _DELIMITER_NAMES.get(str(delimiter).lower(), str(delimiter))
    if len(character) != 1 or character in '"\r\n\0':
        raise DataError(f"`delimiter` must be one character, 'tab' or 'space', not {delimiter!r}.")
    return character


def _check_options(decimal: str | None, header: int | None) -> None:
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    if header is not None and not (isinstance(header, int | np.integer) and 0 <= header < 2**31):
        raise DataError(
            f"`header` must be a line number counting from 1, or 0 for none, not {header!r}."
        )


@contextmanager
def _naming(path: object) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise DataError(
            f"{path}: Cannot read the file ({error.strerror}). Check the path and its permissions."
        ) from error


@contextmanager
def _damage_reported(form: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:  # parsers raise nearly anything on a damaged file
        if form in _LIBRARIES:
            library, module = _LIBRARIES[form]
            require_working(library, partial(importlib.import_module, module))
        raise DataError(
            f"Cannot read this as {form} ({error}). It may be cut short or of another kind: "
            "export it again, or save it as CSV."
        ) from error


def _find_file(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DataError("Give the path of a table.")
    if re.match(r"\w{2,}://", os.fsdecode(path)):
        raise DataError("Only local files are read. Download it first.")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    if not os.path.exists(file):
        neighbours = os.listdir(file.parent) if os.path.isdir(file.parent) else []
        nearest = suggestion(file.name, neighbours)
        advice = nearest if nearest.startswith("Did") else "Check the path."
        raise DataError(f"There is no such file. {advice}")
    return file


def _format_of(file: Path) -> str:
    if file.is_dir():
        if file.suffix == ".parquet" or any(file.rglob("*.parquet")):
            return "Parquet"
        raise DataError("This is a folder with no Parquet files. Give the path of a table.")
    if not file.is_file():  # a pipe, which can be read only once
        return "text"
    with file.open("rb") as stream:
        start = stream.read(16)
    if is_compressed(file, start):
        return _COMPRESSED
    for signature, description in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise DataError(f"The file is {description}.")
    marked = (form for signature, form in _FORMAT_BY_START.items() if start.startswith(signature))
    return next(marked, _FORMAT_BY_SUFFIX.get(file.suffix.lower(), "text") if start else "text")


def _content(file: Path, form: str) -> bytes:
    if form == "text":
        return file.read_bytes()
    with _damage_reported(form):
        return unpacked(file)


def _read_typed(file: Path, form: str, encoding: str | None) -> tuple[object, Mapping[Any, Labels]]:
    """The table, and by column the labels of its values."""
    if form == "Parquet":
        from bayesmix._files import parquet  # only here, as Arrow's datasets are slow to import

        return parquet.read_whole(file), {}
    if form in ("Stata", "SPSS"):
        return (read_stata if form == "Stata" else read_spss)(file, encoding)
    with file.open("rb") as stream:
        return np.lib.format.read_array(stream, allow_pickle=False), {}


def _with_options(
    frame: pd.DataFrame, id: Name | None, missing: list[str], labels: Mapping[Any, Labels]
) -> pd.DataFrame:
    """Apply `id`, `missing` and any labels to a table that came with its own types."""
    index = None if id is None or id == frame.index.name else find_column(frame.columns, id)
    for name in frame.columns:
        codes = [] if name == index else missing
        if labels.get(name):
            frame[name] = apply_labels(frame[name], labels[name], codes).array
        elif codes:
            frame[name] = blank_out(frame[name], codes).array
    return frame if index is None else as_frame(frame.set_index(index))
