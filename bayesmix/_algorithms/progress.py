"""Progress, on standard error: a bar on a screen, and a line now and then in a log."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from tqdm import tqdm

from bayesmix._engine.programs import is_compiling

SHARE_OF_BUDGET = "of its budget"  # as a unit, with a total of 100
_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_REDRAWS, _SECONDS_BETWEEN_LINES = 0.5, 30.0
# No time to finish is given, since such a run usually stops well short of its budget.
_BUDGET_FORMAT = "{desc}: {percentage:3.0f}%{unit} |{bar}| [{elapsed}{postfix}]"


def is_shown(progress: bool | None, seconds: float) -> bool:
    """Whether a run that has lasted so long shows its progress."""
    return sys.stderr is not None and (seconds >= _QUIET_SECONDS if progress is None else progress)


@contextmanager
def progress_bar(progress: bool | None, name: str, total: int | None, unit: str) -> Iterator[Any]:
    """Always shown if `progress` is true, never if false, and by default once a run proves long."""
    bar = (tqdm if _can_redraw(sys.stderr) else _Lines)(
        desc=name,
        total=total,
        unit=f" {unit}",
        disable=not is_shown(progress, math.inf),
        delay=0 if progress else _QUIET_SECONDS,
        bar_format=_BUDGET_FORMAT if unit == SHARE_OF_BUDGET else None,
        leave=False,
        mininterval=_SECONDS_BETWEEN_REDRAWS,
        miniters=0,
    )
    with bar, nullcontext() if bar.disable else _kept_current(bar):
        yield bar


@contextmanager
def _kept_current(bar: Any) -> Iterator[None]:
    """A run makes no steps while it waits for the compiler, so a thread says what it is doing."""
    done = threading.Event()

    def redraw() -> None:
        while not done.wait(_SECONDS_BETWEEN_REDRAWS):
            bar.set_postfix_str("compiling" if is_compiling() else "", refresh=False)
            bar.update(0)

    thread = threading.Thread(target=redraw, name="bayesmix progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _can_redraw(stream: Any) -> bool:
    """A notebook's stream is no terminal, but it does honour a carriage return."""
    in_notebook = type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo")
    return in_notebook or bool(getattr(stream, "isatty", bool)())


class _Lines(tqdm):  # type: ignore[misc]
    _next_line = 0.0

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        state = self.format_dict
        if msg is None and state["elapsed"] >= self._next_line:  # `msg` is only given to erase
            self._next_line = state["elapsed"] + _SECONDS_BETWEEN_LINES
            own_format = (state["bar_format"] or "").replace(" |{bar}|", "")
            barless = {"bar_format": own_format, "ncols": None} if own_format else {"ncols": 0}
            print(self.format_meter(**state | barless), file=self.fp, flush=True)
        return False
