"""Merged cells and unsaved formula results, which openpyxl leaves out when it streams a sheet."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple

from bayesmix._files.strays import Place

_TAG = r"<(?:\w+:)?"
_MERGE = re.compile(_TAG + r"""mergeCell\s[^>]*?\bref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_BARE_FORMULA = re.compile(
    rf"""{_TAG}c\s[^>]*?\br=["'](\w+)[^>]*>\s*"""
    rf"{_TAG}f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*</"
)
# openpyxl reports the first of these as set wherever it is absent.
_AWAITS_CALCULATION = re.compile(
    _TAG + r"""calcPr\s[^>]*?\b(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))"""
)


class Merge(NamedTuple):
    """Merged cells, whose value is stored only in the first of them."""

    left: int
    top: int
    right: int
    bottom: int


class Markup(NamedTuple):
    merges: list[Merge]
    without_result: set[str]  # formulas such as B2 that have none, as opposed to an empty text
    awaits_calculation: bool


def read_markup(sheet: Any) -> Markup:
    """Of a read-only worksheet, for whose XML openpyxl has no public way."""
    from openpyxl.utils import range_boundaries

    archive = sheet.parent._archive
    xml = archive.read(sheet._worksheet_path).decode(errors="replace")
    books = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name)]
    book = "".join(archive.read(name).decode(errors="replace") for name in books)
    return Markup(
        [Merge(*range_boundaries(cells)) for cells in _MERGE.findall(xml)],
        set(_BARE_FORMULA.findall(xml)),
        bool(_AWAITS_CALCULATION.search(book)),
    )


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
