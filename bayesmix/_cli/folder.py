"""The output folder. Wherever a command stops, the files in it are those of one run."""

import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bayesmix._cli.model_file import is_model_of, write_model
from bayesmix._cli.terminal import tell
from bayesmix._errors import DataError
from bayesmix._files.write import ensure_writable, real_path
from bayesmix._results.result import Result

FILES = {
    "result": "result.nc",
    "assignments": "assignments.csv",
    "description": "description.csv",
    "candidates": "candidates.csv",
    "report": "report.html",
}
_MODEL_FILE = "model.toml"
# A user may well have tables of their own under these names, so ours are known by their first line.
_HEADS = {"description": rb"column,.*,\(?all\)?\r\n", "candidates": rb"k,.*,collapsed,chosen,.*"}


class Folder(NamedTuple):
    paths: dict[str, Path]  # of the files to write
    inputs: Sequence[Path]


def prepared(path: Path, inputs: Sequence[Path], with_model: bool = False) -> Folder:
    """Whatever would stop the files from being written is found before the run."""
    path = Path(os.path.expanduser(path))
    paths, model = {name: path / file for name, file in FILES.items()}, path / _MODEL_FILE
    paths |= {"model": model} if with_model else {}
    for name, head in _HEADS.items():
        if _same_file(paths[name], inputs) or not _is_free_or_ours(paths[name], head):
            tell(f"Warning: {paths.pop(name)} is a file of your own, and is left as it is.")
    require_apart(paths.values(), inputs)
    ensure_writable(path)
    for own in paths.values():
        if own.exists() and not own.is_file():
            raise DataError(f"Cannot write {own}: it is not a file. Choose another --out.")
    return Folder(paths, inputs)


def _is_free_or_ours(path: Path, head: bytes) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(re.match(head, file.readline(2**16)))
    return not os.path.lexists(path)


def require_apart(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """No command writes over what it reads."""
    files = [*_files_in(inputs)]
    for output in outputs:
        if (same := _same_file(output, files)) is not None:
            raise DataError(
                f"Cannot write {output}: that would replace {same}, which this command reads. "
                "Choose another --out."
            )


def _same_file(path: Path, others: Iterable[Path]) -> Path | None:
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


def save_result(result: Result, folder: Folder) -> dict[str, Path]:
    """Save the result and any model in place of an earlier run's files, and give their paths."""
    saved = {name: path for name, path in folder.paths.items() if name in ("result", "model")}
    with _deferring_ctrl_c():
        outdated = _outdated(folder)
        _save(result, saved["result"])
        _remove(outdated)
        if "model" in saved:
            write_model(result, saved["model"])
    return saved


def _outdated(folder: Folder) -> list[Path]:
    """A model that the user wrote or edited, or that this run was given, is theirs."""
    saved, *others = folder.paths.values()
    model = saved.with_name(_MODEL_FILE)
    if model in others or _same_file(model, folder.inputs) or not is_model_of(saved, model):
        return others
    return [*others, model]


def _save(result: Result, path: Path) -> None:
    """The process is about to end, so a result that can't go in the folder goes elsewhere."""
    try:
        result.save(path)
    except DataError as error:
        if (spare := _saved_elsewhere(result)) is None:
            raise
        raise DataError(f"{error} The result was saved as {spare} instead.") from error


def _saved_elsewhere(result: Result) -> Path | None:
    with suppress(OSError):
        spare = Path(tempfile.mkdtemp(prefix="bayesmix-"), FILES["result"])
        with suppress(DataError):
            result.save(spare)
            return spare
        spare.parent.rmdir()
    return None


def _remove(paths: Sequence[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            tell(f"Warning: {path} is of an earlier run, and can't be removed: {error.strerror}.")


@contextmanager
def _deferring_ctrl_c() -> Iterator[None]:
    """Ctrl-C takes effect only once the block is done."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)
