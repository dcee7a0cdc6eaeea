"""Work on threads that nothing waits for after Ctrl-C.

Python hears Ctrl-C only between its own instructions, and compiling can take a minute without one.
So such work is done beside the main thread, which waits for it and is free to walk away.
"""

import atexit
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

INTERRUPTED = 130  # the exit status after Ctrl-C

Inbox = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]

_idle: list[Inbox] = []  # a new thread costs as much as a small compiled call, so they are kept
_unfinished: set[Future[Any]] = set()
_is_interrupted = False

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_unfinished.clear)


def started(task: Callable[[], T]) -> Future[T]:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="bayesmix", daemon=True).start()
    future: Future[T] = Future()
    inbox.put((task, future))
    return future


def _serve(inbox: Inbox) -> None:
    while True:
        _carry_out(inbox, *inbox.get())


def _carry_out(inbox: Inbox, task: Callable[[], T], future: Future[T]) -> None:
    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)
    try:
        outcome = task()
    except BaseException as error:
        _idle.append(inbox)
        future.set_exception(error)
    else:
        _idle.append(inbox)
        future.set_result(outcome)


def results(futures: Sequence[Future[T]]) -> list[T]:
    """All of them, or the first error as soon as there is one."""
    pending = set(futures)
    while pending:  # a wait without a timeout can't be interrupted on every platform
        done, pending = wait(pending, timeout=0.2, return_when="FIRST_EXCEPTION")
        for future in done:
            future.result()
    return [future.result() for future in futures]


def interruptibly(task: Callable[[], T]) -> T:
    if threading.current_thread() is not threading.main_thread():
        return task()
    return results([started(task)])[0]


def will_exit_interrupted() -> None:
    """For a program that has caught Ctrl-C, and need not wait for the work that it abandoned."""
    global _is_interrupted
    _is_interrupted = True


@atexit.register
def _leave_without_crashing() -> None:
    """Python's usual exit crashes under a thread that is inside XLA.

    So a process that Ctrl-C is ending leaves at once, and any other waits for that thread.
    """
    if not wait(_unfinished.copy(), timeout=0.5).not_done:
        return
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if not (_is_interrupted or isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)):
        with suppress(KeyboardInterrupt):
            while wait(_unfinished.copy(), timeout=0.2).not_done:
                pass
            return
    os._exit(INTERRUPTED)
