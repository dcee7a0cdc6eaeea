"""The errors and the warning that users meet."""

import difflib
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data, or a file, can't be used. The message names the cause and the remedy.

    >>> try:
    ...     bm.datasets.load("penguin")
    ... except bm.DataError as error:
    ...     print(error)
    There is no data set 'penguin'. Did you mean 'penguins'?
    """


class ModelError(ValueError):
    """The model, or a setting of an algorithm, is invalid. The message names the argument.

    >>> try:
    ...     bm.Gaussian(covariance="ful")
    ... except bm.ModelError as error:
    ...     print(error)
    Gaussian covariance 'ful' is not known. Did you mean 'full'?
    """


class ComputationError(RuntimeError):
    """A run's check on itself failed. The message names the likely cause."""


class FitWarning(UserWarning):
    """A result was produced, but there is a reason to look at it twice.

    In a script that nobody watches, you can make every such warning an error:

    >>> import warnings
    >>> warnings.simplefilter("error", bm.FitWarning)
    """


def warn(message: str) -> None:
    """Raise a `FitWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


class _WhileActive:
    """Stands for the pattern of a warning filter, and matches only on the thread that made it."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self.thread = pattern, threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and bool(re.match(self.pattern, message))


@contextmanager
def ignoring(category: type[Warning] = Warning, pattern: str = "") -> Iterator[None]:
    """Silence a library's warnings, on this thread alone.

    `catch_warnings` swaps the whole process's filters, so two threads that use it can leave each
    other's in place for good. This adds one filter, and takes that same one out.
    """
    matcher = _WhileActive(pattern)
    entry, filters = ("ignore", matcher, category, None, 0), cast(list[object], warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        matcher.thread = 0  # in case that another thread has copied the list meanwhile
        for holder in (filters, cast(list[object], warnings.filters)):
            with suppress(ValueError):
                holder.remove(entry)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message, cutting a long list short."""
    quoted = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(given: object, valid: Iterable[object]) -> str:
    """A sentence offering the nearest valid spelling, or else the valid choices."""
    choices = {str(choice).casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(given).casefold(), choices, n=1)
    if nearest:
        return f"Did you mean {listing([choices[nearest[0]]])}?"
    return f"Choose from {listing(choices.values())}."
