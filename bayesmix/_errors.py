"""The errors and the warning that users meet."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data, or a file, cannot be used. The message names the cause and the remedy."""


class ModelError(ValueError):
    """The model, or a setting of an algorithm, is invalid. The message names the argument."""


class FitWarning(UserWarning):
    """A result was produced, but there is a reason to look at it twice."""


def warn(message: str) -> None:
    """Raise a `FitWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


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
