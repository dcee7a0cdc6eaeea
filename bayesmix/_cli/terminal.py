"""Printing. Users' text is shown as it is, and can't move the cursor or change colours."""

import json
import math
import re
import sys
from typing import Any, TextIO

from bayesmix._cli.advice import for_the_shell

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _print(text: str, stream: TextIO) -> None:
    visible = _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: object) -> None:
    _print(str(text), sys.stdout)


def show_bytes(content: bytes) -> None:
    """An unbuffered stream that runs out of room takes a part, and fails only on the next write."""
    rest = memoryview(content)
    while rest:
        rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.flush()


def tell(text: str) -> None:
    _print(text, sys.stderr)


def caution(text: str) -> None:
    tell(f"Warning: {for_the_shell(text)}")


def show_json(value: Any) -> None:
    show(json.dumps(_plain(value), indent=2, default=str))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
