"""Text that is compressed, or alone in a zip archive."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from bayesmix._errors import DataError, listing
from bayesmix._limits import available_memory

# A table's text takes several times its own size while it is read.
_SHARE_OF_MEMORY = 0.1
_CHUNK = 2**24


def is_compressed(file: Path, start: bytes) -> bool:
    """A workbook is a zip archive too, and any damaged archive is reported as one."""
    if not start.startswith(b"PK\x03\x04"):
        return _opener(start) is not None
    if not zipfile.is_zipfile(file):
        return file.suffix.lower() == ".zip"
    with zipfile.ZipFile(file) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def unpacked(file: Path) -> bytes:
    with file.open("rb") as raw:
        opener = _opener(raw.read(16)) or _only_member
    content, room = bytearray(), _SHARE_OF_MEMORY * available_memory()
    with opener(file) as stream:
        while chunk := stream.read(_CHUNK):
            content += chunk
            if len(content) > room:
                raise DataError(
                    f"The file unpacks to over {room / 1e9:,.1f} GB, which is too much for the "
                    "free memory. Save it as Parquet and use Dask, or read a part of it."
                )
    return bytes(content)


def _opener(start: bytes) -> Callable[[Path], Any] | None:
    if re.match(rb"BZh[1-9]1AY&", start):
        return bz2.open
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open
    return gzip.open if start.startswith(b"\x1f\x8b") else None


def _only_member(file: Path) -> IO[bytes]:
    with zipfile.ZipFile(file) as archive:
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not re.search(r"(^|/)(\.|__MACOSX)", name)
        ]
        if len(names) != 1:
            raise DataError(
                f"The archive holds {listing(names) or 'nothing'}, and not one table. Unpack the "
                "one that you want."
            )
        return archive.open(names[0])
