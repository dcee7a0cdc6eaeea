"""The progress bar, on standard error."""

from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 3.0


def progress_bar(progress: bool | None, name: str, total: int | None, unit: str) -> Any:
    """Always shown if `progress` is true, never if false, and by default once a run proves long."""
    return tqdm(
        desc=name,
        total=total,
        unit=f" {unit}",
        disable=progress is not None and not progress,
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
        mininterval=0.5,
    )
