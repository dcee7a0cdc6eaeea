"""A folder of entries that outlive a process. Whatever goes wrong with it costs only time.

Entries hold machine code, so they are trusted only if nobody but this user could have written them.
"""

import hashlib
import os
import pickle
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

MOST_BYTES = 2**28


def folder() -> Path | None:
    """Inside the one that BAYESMIX_CACHE names, or else the user's cache. Empty turns it off."""
    chosen = os.environ.get("BAYESMIX_CACHE", str(user_cache_path("bayesmix")))
    return Path(os.path.expanduser(chosen), "bayesmix-programs") if chosen else None


def fetch(name: str) -> Any:
    """The entry, or None if it is absent, damaged or not private."""
    if (home := folder()) is None:
        return None
    with suppress(Exception), (home / name).open("rb") as file:
        if not _is_private(os.fstat(file.fileno())):
            return None
        seal, content = file.read(hashlib.sha256().digest_size), file.read()
        if seal == _seal(name, content):
            with suppress(OSError):
                os.utime(home / name)
            return pickle.loads(zlib.decompress(content))
    return None


def keep(name: str, entry: object) -> None:
    """Written aside and then renamed, so that no other process sees half of it."""
    if (home := folder()) is None:
        return
    with suppress(Exception):
        home.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(home.lstat()):
            return
        content = zlib.compress(pickle.dumps(entry), 1)
        handle, temporary = tempfile.mkstemp(dir=home)
        try:
            with open(handle, "wb") as file:
                file.write(_seal(name, content) + content)
            os.replace(temporary, home / name)
        finally:
            Path(temporary).unlink(missing_ok=True)
        _drop_the_least_recently_used(home)


def discard(name: str) -> None:
    if (home := folder()) is not None:
        with suppress(OSError):
            (home / name).unlink()


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such bits, and keeps a user's own folders private itself."""
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _drop_the_least_recently_used(home: Path) -> None:
    entries = []
    for path in home.iterdir():
        with suppress(OSError):  # another process may just have removed it
            entries.append((path.lstat(), path))
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += max(status.st_size, 4096)
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
