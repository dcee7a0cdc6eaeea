"""The state of the installation: whether its libraries work, and whether it has changed."""

import functools
import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_IMPORTED_AT = time.time()


def require_working(libraries: str, round_trip: Callable[[], object]) -> None:
    """Before a file is blamed, the libraries must show that they can read a good one."""
    try:
        round_trip()
    except Exception as error:
        raise ImportError(
            f"The installation of {libraries} is broken ({type(error).__name__}: {error}). "
            f"The file is not at fault. Run: pip install --force-reinstall {libraries}"
        ) from error


def source_digest() -> str | None:
    """None if the files may not be what is running, as after an upgrade under a live notebook."""
    with suppress(OSError):
        files, digest = _source()
        if files and all(file.stat().st_mtime < _IMPORTED_AT for file in files):
            return digest
    return None


@functools.cache
def _source() -> tuple[list[Path], str]:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return files, hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
