"""Merged cells of a worksheet, whose value is stored only in the first of them."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from bayesmix._files.strays import Place


class Merge(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


def filled_down(cells: dict[Place, object], merges: Iterable[Merge]) -> dict[Place, object]:
    """The cells, with each merged value in every row that it covers.

    A row with nothing of its own stays empty: it only makes the one above look taller.
    """
    rows, filled = sorted({row for row, _ in cells}), dict(cells)
    for left, top, _, bottom in merges:
        if (top, left) in cells:
            for row in rows[bisect_right(rows, top) : bisect_right(rows, bottom)]:
                filled.setdefault((row, left), cells[top, left])
    return filled


def spans_across(cells: dict[Place, object], merges: Iterable[Merge], first: int) -> list[Place]:
    """The cells from row `first` on that cover another column of the table.

    Such a value may be each column's, their sum, or a heading.
    """
    used = {column for row, column in cells if row >= first}
    return [
        (top, left)
        for left, top, right, _ in merges
        if top >= first and (top, left) in cells and not used.isdisjoint(range(left + 1, right + 1))
    ]
