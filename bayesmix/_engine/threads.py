"""Work spread over the cores. Compiled code releases the GIL, and XLA alone uses only one."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX uses, so that it can be found)
from threadpoolctl import ThreadpoolController

from bayesmix._engine import background

S = TypeVar("S")
T = TypeVar("T")

_local = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread while any of ours is at work, and then puts the setting back.

    Its threads spin while they wait. Beside ours, they made 50-column sweeps three times slower.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._limit = self._limit if self._users else self._controller.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def checkpoint() -> None:
    """Stop here if whoever started this task has given up on it, as after Ctrl-C."""
    if any(flag.is_set() for flag in getattr(_local, "abandoned", ())):
        raise CancelledError


def _budget() -> int:
    return getattr(_local, "budget", None) or cores()


@serial_blas()
def parallel_map(task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """Results in order. A call inside a task shares out only the cores that task was given."""
    listed = list(items)
    budget = _budget()
    workers = min(budget, len(listed))
    abandoned = (*getattr(_local, "abandoned", ()), threading.Event())

    def checked(item: S) -> T:
        checkpoint()
        return task(item)

    def work() -> None:
        _local.budget, _local.abandoned = budget // workers, abandoned
        while (position := waiting.popleft()) is not None:
            outcomes[position] = checked(listed[position])

    if workers <= 1:
        return [checked(item) for item in listed]
    waiting = deque([*range(len(listed)), *[None] * workers])
    outcomes: dict[int, T] = {}
    try:
        background.results([background.started(work) for _ in range(workers)])
    finally:
        abandoned[-1].set()
    return [outcomes[position] for position in range(len(listed))]


def lazy_map(task: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    """As `parallel_map`, but only as many at a time as there are cores, so a caller may stop."""
    size = _budget()
    for first in range(0, len(items), size):
        yield from parallel_map(task, items[first : first + size])
