"""No command writes over what it reads."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bayesmix._errors import DataError
from bayesmix._files.write import real_path


def require_apart(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    files = [*_files_in(inputs)]
    for output in outputs:
        if (same := same_file(output, files)) is not None:
            raise DataError(
                f"Cannot write {output}: that would replace {same}, which this command reads. "
                "Choose another --out."
            )


def same_file(path: Path, others: Iterable[Path]) -> Path | None:
    """The first that is this file, under any spelling or link."""
    for other in others:
        with suppress(OSError):  # one of them does not exist
            if real_path(path).samefile(real_path(other)):
                return other
    return None


def _files_in(inputs: Iterable[Path]) -> Iterator[Path]:
    """A folder of Parquet is read but for the names that begin with a dot or an underscore."""
    for path in inputs:
        yield path
        for folder, folders, files in os.walk(real_path(path)):
            folders[:] = [name for name in folders if name[0] not in "._"]
            yield from (Path(folder, name) for name in files if name[0] not in "._")
