"""Writing files so that none is left half overwritten, and text stays text."""

import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from bayesmix._errors import DataError

_FORMULA_STARTS = ("=", "+", "-", "@")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text).array)
    safe.index, safe.columns = _safe_labels(frame.index), _safe_labels(frame.columns)
    # Older Pythons quote a carriage return only if it is part of the line terminator.
    return str(safe.to_csv(header=header, lineterminator="\r\n"))


def real_path(path: str | os.PathLike[str]) -> Path:
    """Where a write to `path` would land."""
    return Path(os.path.realpath(os.path.expanduser(path)))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path`, in one step, on success."""
    target = real_path(path)
    if not os.path.isdir(target.parent):
        raise DataError(
            f"Cannot write {path}: the folder {target.parent} does not exist. "
            "Create it, or choose another path."
        )
    if os.path.exists(target) and not os.path.isfile(target):
        raise DataError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    temporary = target.with_name(f".{secrets.token_hex(6)}.tmp{target.suffix}")
    try:
        temporary.touch(exist_ok=False)  # unlike mkstemp, gives the usual permissions
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode & 0o777)
        temporary.replace(target)
    except OSError as error:
        if error.filename is not None and str(error.filename) not in (str(temporary), str(target)):
            raise  # about some other file, which the caller needed for what it writes
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder is writable "
            "and has room, and that no other program has the file open."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def ensure_writable(folder: Path) -> None:
    """Create a folder and prove that files can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise DataError(
            f"Cannot write to the folder {folder}: {cause}. Choose another folder."
        ) from error


def _as_text(cell: object) -> object:
    """The cell, behind an apostrophe if a spreadsheet would run it."""
    text = str(cell)
    runs = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    is_number = isinstance(cell, int | float) or _NEGATIVE_NUMBER.fullmatch(text)
    return f"'{text}" if runs and not is_number else cell


def _safe_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        return pd.MultiIndex.from_arrays(
            [_safe_labels(labels.get_level_values(level)) for level in range(labels.nlevels)]
        )
    if labels.dtype.kind not in "biufmM":
        cells = [_as_text(label) for label in labels]
        labels = pd.Index(cells, dtype=object, name=labels.name, tupleize_cols=False)
    return labels.rename(_as_text(labels.name))
