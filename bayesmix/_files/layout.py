"""Where the table is in a file: past any title, with or without a row of names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median_high
from typing import NamedTuple

from bayesmix._data.spelling import (
    fold,
    in_ascii,
    is_missing_number,
    is_missing_text,
    looks_like_date,
)
from bayesmix._errors import DataError, listing, warn
from bayesmix._files.signs import is_numeral

SAMPLE_ROWS = 200
_LONGEST_PREAMBLE = 50
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']""")
# Columns of its own, as Qualtrics names them in its first row and in its second.
_QUALTRICS_COLUMNS = {
    ("StartDate", "Start Date"),
    ("RecordedDate", "Recorded Date"),
    ("ResponseId", "Response ID"),
    ("V1", "ResponseID"),
}

# Units of measurement, as in a row under the names.
# Lone capitals that also mark a missing or a special value, such as M, N and T, are left out.
_PREFIXED = "g|m|s|l|L|mol|Eq|eq|Hz|Pa|bar|Wh|cal|Gy|Sv|Bq|IU|Ω|ohm|Ohm|rad|lx"
_ONLY_PREFIXED = "M|N|J|W|V|A|S|T|F|U|B|t"
_WORDS = (
    "(milli|centi|kilo|micro)?(gram|gramme|met(er|re)|lit(er|re)|sec|second)s?|kg|cm|mm|km|ml|"
    "(min|minute|hr|hour|day|wk|week|month|yr|year|lb|pound|ton|tonne|mile|acre|point|count|"
    "unit|cell|beat|dollar|euro|degree|score|person)s?|[hdy]|mo|in|inch|inches|ft|feet|oz|mi|ha|"
    "pp[mbt]|psi|psu|ntu|atm|mmhg|bpm|rpm|mph|kph|db|pcs|pct|percent|ratio|index|unitless|"
    "deg(rees)?[ _]?[cfk]?|celsius|usd|eur|gbp|chf|jpy|cny|inr|cad|aud"
)
_UNIT = rf"[fpnμumcdhkMG]?({_PREFIXED})|[pnμumkMG]({_ONLY_PREFIXED})|(?i:{_WORDS})|[CKWVJU]"
_FACTOR = rf"(({_UNIT})(\^?-?[1-4])?|° ?[CFK]?|[%‰$€£¥])"
_COMPOUND = re.compile(
    rf"((1|x?10[\^*eE]?[0-9]+)? ?/ ?)?{_FACTOR}(( ?[/·*] ?| per |[ .]){_FACTOR})*\.?"
)
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
_LONGEST_UNIT = 30


class Row(NamedTuple):
    """A row that is not empty, with its cells stripped, and the line it starts on, from 1."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def find_header(rows: Sequence[Row], header: int | None) -> tuple[Row | None, int]:
    """The row of names if there is one, and the line from which the data is read.

    `rows` are the first of the file, and `header` is the option of that name.
    """
    if header is None and (names := _qualtrics_names(rows)):
        return names, _data_line(names, rows)
    if header:
        names = next((row for row in rows if row.line == header), None)
        if names is None:
            raise DataError(
                f"Line {header} is empty or past the end. Set `header` to the line that has "
                "the column names, counting from 1."
            )
    elif not rows:
        raise DataError("The file is empty. Check that it was saved or exported in full.")
    elif header == 0:
        width = median_high(len(row.cells) for row in rows)
        return None, next(row.line for row in rows if len(row.cells) >= width or not _is_note(row))
    else:
        rows = [row for row in rows if not _is_comment(row, rows[-1])]
        names = _names_above_units(rows) or _detect_header(rows)
    return (names, _data_line(names, rows)) if names else (None, rows[0].line)


def _data_line(names: Row, rows: Sequence[Row]) -> int:
    """The line after the names, and after any rows under them that describe the columns."""
    below = [row for row in rows if row.line > names.line]
    if ids := [row for row in below[:2] if _has_import_ids(row)]:
        return ids[0].line + 1
    if below and _has_questions(names, below[0]):
        return below[0].line + 1
    line = names.line + 1
    for position, row in enumerate(below[: min(2, len(below) - 1)], start=1):
        if not (
            _names_index(row, names) or _holds_units(row, names, _Body.below(below[position:]))
        ):
            break
        warn(
            f"Line {row.line} holds units, dashes or names ({listing(row.filled, 4)}) and no "
            "data, and was left out."
        )
        line = row.line + 1
    return line


def _names_index(row: Row, names: Row) -> bool:
    """Under two rows of names, pandas gives the names of its index a row of their own."""
    corner = list(takewhile(lambda cell: not cell, names.cells))
    is_second = names.line > 1 and row.filled == row.cells[: len(corner)]
    return is_second and not any(map(_is_value, row.filled))


def _qualtrics_names(rows: Sequence[Row]) -> Row | None:
    """Its names are followed by the questions in full, or its own ids for them, or both."""
    for position, (above, row) in enumerate(pairwise(rows[:_LONGEST_PREAMBLE])):
        if _has_questions(above, row):
            return above
        if _has_import_ids(row):
            earlier = rows[max(position - 1, 0)]
            return earlier if 2 * len(earlier.filled) > len(row.filled) else above
    return None


def _has_import_ids(row: Row) -> bool:
    return any(map(_IMPORT_ID.match, row.cells))


def _has_questions(names: Row, row: Row) -> bool:
    return not _QUALTRICS_COLUMNS.isdisjoint(zip(names.cells, row.cells, strict=False))


@dataclass(frozen=True)
class _Body:
    """What the data looks like, judged from rows too far down to be a title."""

    rows: Sequence[Row]
    used: list[int]  # the columns that are not empty
    numeric: list[int]  # those that hold numbers or dates

    @classmethod
    def below(cls, rows: Sequence[Row]) -> "_Body":
        rows = rows[min(len(rows) // 2, _LONGEST_PREAMBLE) :][:_LONGEST_PREAMBLE]
        width = median_high(len(row.cells) for row in rows)
        used = [i for i in range(width) if any(_cell(row, i) for row in rows)]
        columns = {i: _present([_cell(row, i) for row in rows]) for i in used}
        numeric = [
            i for i, cells in columns.items() if 2 * sum(map(_is_value, cells)) >= len(cells) > 0
        ]
        return cls(rows, used, numeric)

    def split(self, row: Row) -> tuple[list[str], list[str]]:
        """The values, and the words, that a row has in the numeric columns."""
        cells = [_cell(row, i) for i in self.numeric if not is_missing_text(_cell(row, i))]
        return [c for c in cells if _is_value(c)], [c for c in cells if not _is_value(c)]

    def is_spanned_by(self, row: Row) -> bool:
        """Whether a row has a cell for each column, except perhaps for an unnamed index."""
        if all(_cell(row, i) for i in self.used[1:] or self.used):
            return True
        return len(row.filled) == len(row.cells) == len(self.used) - 1 > 1

    def is_named_by(self, row: Row) -> bool:
        """Whether a row spans the table with nothing but words above its numbers."""
        values, words = self.split(row)
        return self.is_spanned_by(row) and bool(words) and not values


def _names_above_units(rows: Sequence[Row]) -> Row | None:
    """A row of units would otherwise pass for the names, and those for a title."""
    if len(rows) < 3:
        return None
    body = _Body.below(rows[2:])
    for above, row in pairwise(rows[: min(_LONGEST_PREAMBLE, len(rows) - 1)]):
        if not _is_note(above):
            break
        if (
            row.line == above.line + 1
            and body.is_named_by(above)
            and _holds_units(row, above, body)
        ):
            return above
        if body.is_spanned_by(above) and body.split(above)[0]:
            break
    return None


def _holds_units(row: Row, names: Row, body: _Body) -> bool:
    """Whether a row has mostly units above the numbers, and nothing that is data."""
    # A name that is merged over both rows appears in each.
    cells = {i: cell for i, cell in enumerate(row.cells) if cell and cell != _cell(names, i)}
    if any(map(_is_value, cells.values())):
        return False
    recurring = [c for i, c in cells.items() if any(_cell(other, i) == c for other in body.rows)]
    if not all(map(is_missing_text, recurring)):
        return False
    words = [cells[i] for i in body.numeric if i in cells and not is_missing_text(cells[i])]
    if any(map(_is_unit, words)):
        return 2 * sum(_is_unit(word) or _is_rule(word) for word in words) >= len(words)
    # One dash alone, or dashes that recur below, are missing values.
    is_ruled = len(cells) > 1 and all(map(_is_rule, cells.values()))
    return is_ruled and not recurring and not cells.keys().isdisjoint(body.numeric)


def _is_unit(cell: str) -> bool:
    """Such as kg, mg/dL or °C; or any words in brackets."""
    text = in_ascii(unicodedata.normalize("NFKC", cell.replace("º", "°")))
    if len(text) > _LONGEST_UNIT:
        return False
    if match := _BRACKETED.fullmatch(text):
        inner = match[1] or match[2] or ""
        is_word = any(map(str.isalpha, inner)) and not is_missing_number(inner)
        return (
            (is_word and not is_missing_number(text)) or inner in ("", "-", "1") or _is_unit(inner)
        )
    return bool(_COMPOUND.fullmatch(text))


def _is_rule(cell: str) -> bool:
    """A dash, which says that a column has no unit; or part of a line under the names."""
    return bool(re.fullmatch(r":?[-=_\u2014]+:?", in_ascii(cell)))


def _detect_header(rows: Sequence[Row]) -> Row | None:
    if len(rows) == 1:
        return None if any(map(_is_value, rows[0].cells)) else rows[0]
    body = _Body.below(rows)
    start = _skip_preamble(rows, body)
    first, rest = rows[start], rows[start + 1 :]
    if _holds_names(first, rest, body):
        if rest and len(body.split(rest[0])[1]) > 1 and not body.split(rest[0])[0]:
            raise DataError(
                f"Lines {first.line} and {rest[0].line} both look like column names. Set the "
                "`header` option to the line with the names, and delete any row of units below."
            )
        return first
    if start == 0:
        return None
    above = rows[start - 1]
    if body.split(above)[0] and len(above.cells) >= len(first.cells):
        if start == 1:
            return None  # a sparse first row of data
    elif 2 * len(above.filled) > len(body.used) or len(above.cells) == len(first.cells) - 1:
        return above  # names for only some of the columns
    raise _uncertain(above)


def _skip_preamble(rows: Sequence[Row], body: _Body) -> int:
    """The position of the first row that is not a title or a note."""
    top = rows[: min(_LONGEST_PREAMBLE, len(rows) - 1)]
    for position, (above, row) in enumerate(pairwise(top), start=1):
        if not _is_note(above):
            break
        ends_comments = above.cells[0].startswith("# ") and not row.cells[0].startswith("#")
        is_set_off = row.line > above.line + 1 or ends_comments
        is_wider = all(len(row.filled) > len(note.filled) for note in top[:position])
        if body.is_named_by(row) and (is_set_off or is_wider):
            return position
        if body.is_named_by(above) and any(map(_is_value, row.cells)):
            break
    usual = median_high(len(row.filled) for row in body.rows)
    for position, row in enumerate(top):
        is_full = body.is_spanned_by(row) or len(row.filled) >= usual
        if is_full or not _is_note(row) or _recurs(row, body.rows[1:]):
            return position
    return len(top)


def _holds_names(row: Row, rest: Sequence[Row], body: _Body) -> bool:
    values, words = body.split(row)
    if not values:
        return bool(words) or not _recurs(row, rest)
    if len(words) > len(values):
        return True
    if rest and (numbered := _is_numbered(row, values, rest, body)) is not None:
        return numbered
    if words:
        raise _uncertain(row)
    return False


def _is_numbered(row: Row, values: list[str], rest: Sequence[Row], body: _Body) -> bool | None:
    """Whether numbers serve as names, like years or the 0, 1, 2 of pandas. None: no sign of it."""
    below = [body.split(other)[0] for other in rest[:20]]
    if not row.cells[0] and body.used[0] == 0 and all(other.cells[0] for other in rest):
        if [other.cells[0] for other in rest[:2]] == ["0", "1"] or _are_steps(values):
            return True  # the corner above an unnamed index
        raise _uncertain(row)
    has_decimals = any(not cell.lstrip("-").isdigit() for cells in below for cell in cells)
    if row.filled == [str(i) for i in range(len(row.filled))]:
        if len(values) > 2 and has_decimals:
            return True
        if len(values) > 2 or has_decimals:
            raise _uncertain(row)
    if len(values) > 1 and _are_steps(values) and not all(map(_are_steps, below)):
        is_labelled = len(row.filled) > len(values)
        are_years = _are_years(values) and not any(map(_are_years, below))
        if is_labelled and (are_years or (len(values) > 2 and has_decimals)):
            return True
        if are_years or (len(values) > 3 and has_decimals):
            raise _uncertain(row)
    if len(values) > 1 and all(map(looks_like_date, values)):
        return not any(looks_like_date(cell) for cells in below for cell in cells)
    return None


def _are_steps(values: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that rise evenly and, if only two, by little."""
    if not values or not all(value.isdecimal() and len(value) < 10 for value in values):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(values)}
    return len(steps) <= 1 and all(step > 0 and (len(values) > 2 or step <= 10) for step in steps)


def _are_years(values: Sequence[str]) -> bool:
    return bool(values) and all(re.fullmatch("(18|19|20)[0-9]{2}", value) for value in values)


def _recurs(row: Row, rest: Sequence[Row]) -> bool:
    """Whether most of a row's cells turn up again in their columns, as names would not."""
    found = Counter(
        any(fold(_cell(other, i)) == fold(cell) for other in rest)
        for i, cell in enumerate(row.cells)
        if not is_missing_text(cell)
    )
    return found[True] > found[False] or not found


def _uncertain(row: Row) -> DataError:
    return DataError(
        f"Cannot tell whether line {row.line} holds column names. Set the `header` option to "
        f"{row.line} if it does, or to 0 if the table has none."
    )


def _is_comment(row: Row, last: Row) -> bool:
    return row.cells[0].startswith("#") and 2 * len(row.cells) <= len(last.cells)


def _is_note(row: Row) -> bool:
    return not _is_value(row.filled[0]) and not is_missing_number(row.filled[0])


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or looks_like_date(cell)


def _present(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if not is_missing_number(cell)]


def _cell(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""
