"""What a workbook's XML says that openpyxl, when it streams a sheet, does not pass on."""

import re
from typing import Any, NamedTuple

from bayesmix._files.merges import Merge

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
