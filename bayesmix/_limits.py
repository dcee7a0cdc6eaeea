"""Limits, set well above real use, and the checks that refuse a job before it allocates."""

from numbers import Integral
from pathlib import Path

import psutil

from bayesmix._errors import DataError, ModelError

MAX_COMPONENTS = 1_000
MAX_COLUMNS = 20_000
MAX_CORRELATED_COLUMNS = 1_000
MAX_LINE_LENGTH = 2_000_000  # characters: 100 for each column
MAX_LEVELS = 2_000
MAX_CHAINS = 256
MAX_STARTS = 10_000
MAX_SWEEPS = 100_000_000
MAX_RESULT_BYTES = 16 * 10**9
# Squares and sums of squares of these stay far inside float64.
MAX_MAGNITUDE = 1e75


def whole_number(value: object, name: str, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or raise a `ModelError` that names the argument."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if most is not None and int(value) > most:
        raise ModelError(f"{name} is {int(value):,}, over the limit of {most:,}. Lower it.")
    return int(value)


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The table has {count:,} columns, over the limit of {MAX_COLUMNS:,}. Keep only the "
            "columns to model. If each row of the table is a variable, transpose it."
        )


def available_memory() -> int:
    """Free bytes, within a container's own limit if there is one."""
    free = int(psutil.virtual_memory().available)
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - int(psutil.Process().memory_info().rss))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it would not fit, leaving half of the free memory for working copies."""
    room = min(available_memory() / 2, MAX_RESULT_BYTES)
    if n_bytes > room:
        raise ModelError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and there is room for "
            f"{room / 1e9:,.1f} GB. {remedy}"
        )
