"""Numbers as people read them."""

import math
from collections.abc import Sequence

from bayesmix.plot._style import shortened


def number(value: float, scale: float = 0.0, comma: str = ",") -> str:
    """With the digits that show `scale` to two figures, or else to four figures of its own.

    >>> number(1700000004.91372, scale=0.38), number(0.0000123456), number(-0.001, scale=0.5)
    ('1,700,000,004.91', '1.235e-05', '0.00')
    """
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}"
    size = _magnitude(value) if value else 0
    # A scale that is lost in rounding error belongs to a constant.
    known = math.isfinite(scale) and scale > 1e-14 * abs(value)
    last = _magnitude(scale) - 1 if known else size - 3
    if not value and not known:
        return "0"
    if size >= 15 or (last < -6 and size < -3):
        return f"{value:.{max(size - last, 1)}e}"
    return f"{value:z{comma}.{max(-last, 0)}f}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def fixed(value: float, decimals: int) -> str:
    return "n/a" if math.isnan(value) else f"{value:z,.{decimals}f}"


def names(columns: Sequence[object], most: int, longest: int) -> str:
    rest = f" and {len(columns) - most:,} more" if len(columns) > most else ""
    return ", ".join(shortened(name, longest) for name in columns[:most]) + rest


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))
