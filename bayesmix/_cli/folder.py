"""The output folder. Wherever a command stops, the files in it are those of one run."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bayesmix._cli.model_file import is_model_of, write_model
from bayesmix._cli.overwriting import require_apart, same_file
from bayesmix._cli.terminal import tell
from bayesmix._errors import DataError
from bayesmix._files.write import ensure_writable
from bayesmix._results.result import Result
from bayesmix._storage import contents as storage

FILES = {"result": "result.nc", "assignments": "assignments.csv", "report": "report.html"}
_MODEL_FILE = "model.toml"


class Folder(NamedTuple):
    paths: dict[str, Path]  # of the files to write
    inputs: Sequence[Path]


def prepared(path: Path, inputs: Sequence[Path], with_model: bool = False) -> Folder:
    """Whatever would stop the files from being written is found before the run."""
    path = Path(os.path.expanduser(path))
    paths, model = {name: path / file for name, file in FILES.items()}, path / _MODEL_FILE
    paths |= {"model": model} if with_model else {}
    require_apart(paths.values(), inputs)
    ensure_writable(path)
    for own in paths.values():
        if own.exists() and not own.is_file():
            raise DataError(f"Cannot write {own}: it is not a file. Choose another --out.")
    return Folder(paths, inputs)


def begin_with(run: Result, folder: Folder) -> dict[str, Path]:
    """Save the result and any model in place of an earlier run's files, and give their paths."""
    saved = {name: path for name, path in folder.paths.items() if name in ("result", "model")}
    with _before_any_ctrl_c():
        outdated = _outdated(folder)
        _save(run, saved["result"])
        _remove(outdated)
        if "model" in saved:
            write_model(run, saved["model"])
    return saved


def _outdated(folder: Folder) -> list[Path]:
    """A model that the user wrote or edited, or that this run was given, is theirs."""
    result, *others = folder.paths.values()
    model = result.with_name(_MODEL_FILE)
    if model in others or same_file(model, folder.inputs) or not is_model_of(result, model):
        return others
    return [*others, model]


def _save(run: Result, path: Path) -> None:
    """The process is about to end, so a result that can't go in the folder goes elsewhere."""
    try:
        storage.write(path, run)
    except DataError as error:
        if (spare := _saved_elsewhere(run)) is None:
            raise
        raise DataError(f"{error} The result was saved as {spare} instead.") from error


def _saved_elsewhere(run: Result) -> Path | None:
    with suppress(OSError):
        spare = Path(tempfile.mkdtemp(prefix="bayesmix-"), FILES["result"])
        with suppress(DataError):
            storage.write(spare, run)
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
def _before_any_ctrl_c() -> Iterator[None]:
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
