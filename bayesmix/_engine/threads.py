"""Work spread over the cores. Compiled code releases the GIL, and XLA alone uses only one."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")

_local = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checkpoint() -> None:
    """Stop here if whoever started this task has given up on it, as after Ctrl-C."""
    if any(flag.is_set() for flag in getattr(_local, "abandoned", ())):
        raise CancelledError


def parallel_map(task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """Results in order. A call inside a task shares out only the cores that task was given."""
    listed = list(items)
    budget = getattr(_local, "budget", None) or cores()
    workers = min(budget, len(listed))
    abandoned = (*getattr(_local, "abandoned", ()), threading.Event())

    def checked(item: S) -> T:
        checkpoint()
        return task(item)

    def begin() -> None:
        _local.budget, _local.abandoned = budget // workers, abandoned

    if workers <= 1:
        return [checked(item) for item in listed]
    pool = ThreadPoolExecutor(workers, "bayesmix", initializer=begin)
    try:
        futures = [pool.submit(checked, item) for item in listed]
        # A wait without a timeout can't be interrupted on every platform.
        while not all(future.done() for future in futures):
            done, _ = wait(futures, timeout=0.2, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        abandoned[-1].set()
        pool.shutdown(wait=False, cancel_futures=True)
