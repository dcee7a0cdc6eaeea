"""The state of the installation: whether its libraries work, and whether it has changed."""

import functools
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def require_working(libraries: str, round_trip: Callable[[], object]) -> None:
    """Before a file is blamed, the libraries must show that they can read a good one."""
    try:
        round_trip()
    except Exception as error:
        raise ImportError(
            f"The installation of {libraries} is broken ({type(error).__name__}: {error}). "
            f"The file is not at fault. Run: pip install --force-reinstall {libraries}"
        ) from error


def _source_files() -> dict[str, tuple[int, ...]]:
    """Each with marks that a new copy changes, even one that keeps the old one's date."""
    with suppress(OSError):
        paths = (
            os.path.join(folder, name)
            for folder, _, names in os.walk(os.path.dirname(__file__))
            for name in names
            if name.endswith(".py")
        )
        statuses = {path: os.stat(path) for path in paths}
        return {p: (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for p, s in statuses.items()}
    return {}


_AT_IMPORT = _source_files()


def source_digest() -> str | None:
    """None if the files may not be what is running, as after an upgrade under a live notebook."""
    with suppress(OSError):
        digest = _digest()
        if _AT_IMPORT and _source_files() == _AT_IMPORT:
            return digest
    return None


@functools.cache
def _digest() -> str:
    return hashlib.sha256(b"".join(Path(p).read_bytes() for p in sorted(_AT_IMPORT))).hexdigest()
