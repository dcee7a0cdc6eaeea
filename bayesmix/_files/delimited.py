"""Splitting delimited text into rows and columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, dropwhile, islice
from statistics import fmean

import pandas as pd

from bayesmix._data.spelling import is_missing_number
from bayesmix._errors import DataError
from bayesmix._files.grid import TEXT, Grid
from bayesmix._files.layout import SAMPLE_ROWS, Row, find_header
from bayesmix._files.signs import is_numeral
from bayesmix._limits import MAX_COLUMNS, MAX_LINE_LENGTH, require_few_columns

# Ties go to the first: commas and spaces also occur inside cells, and the others seldom do.
_DELIMITERS = "\t;|, "
_ONE_COLUMN = "\x1f"  # a delimiter that does not occur
# Long lines need only a few of them, and of their cells, to show the delimiter.
_SAMPLE_CHARACTERS, _FEWEST_LINES, _SAMPLE_CELLS = 2_000_000, 5, 1000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.I)
_MARKUP = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|<[!?]|<html|<table)', re.I)


def split_text(text: str, delimiter: str | None, header: int | None, decimal: str | None) -> Grid:
    """The cells of the table in a text whose lines end in "\\n"."""
    if _MARKUP.match(text) and delimiter is None:
        raise DataError("The file is JSON, XML or HTML, not delimited text. Save it as CSV.")
    _require_short_lines(text)
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    names_line = header or 1
    delimiter = delimiter or _detect_delimiter(_from_line(text, names_line), decimal)

    sample = list(islice(_not_too_wide(_rows(text, delimiter, names_line)), SAMPLE_ROWS))
    names_row, first_line = find_header(sample, header)
    body = [row for row in sample if row.line >= first_line]
    if not body:
        return Grid([], [])
    names = _align_names(names_row.cells, body) if names_row else None
    width = len(names or body[0].cells)
    columns = _split_regular(_from_line(text, body[0].line), delimiter, width)
    if columns is None:
        needed = max(i for i, cell in enumerate(names or body[0].cells) if cell) + 1
        columns = _split_any(_rows(text, delimiter, body[0].line), needed, width)
    return Grid(names, columns, delimiter)


def _require_short_lines(text: str) -> None:
    start = 0
    while start + MAX_LINE_LENGTH < len(text):
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise DataError(
                f"Line {line} is over the limit of {MAX_LINE_LENGTH:,} characters. A table has a "
                f"line for each row, and at most {MAX_COLUMNS:,} columns: check the file's line "
                "ends, or if each line is a variable, transpose it."
            )
        start = end + 1


def _not_too_wide(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        require_few_columns(len(row.cells))
        yield row


def _from_line(text: str, line: int) -> str:
    parts = text.split("\n", line - 1)
    return parts[-1] if len(parts) == line else ""


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(text: str, delimiter: str, first_line: int = 1, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty."""
    lines = _lines(_from_line(text, first_line))
    if delimiter == " ":  # columns lined up with any white space, perhaps under "# x y"
        lines = (line.strip().removeprefix("# ").replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be split into cells ({error}). Look for an unmatched quote "
            "there, check that the file is complete, or set the `delimiter` option."
        ) from error


def _detect_delimiter(text: str, decimal: str | None) -> str:
    lines = list(islice((line for line in _lines(text) if line.strip()), SAMPLE_ROWS))
    ends = accumulate(map(len, lines))
    lines = lines[: max(sum(end <= _SAMPLE_CHARACTERS for end in ends), _FEWEST_LINES)]
    if _is_one_column_of_numbers([line.strip() for line in lines], decimal):
        return _ONE_COLUMN
    scores = {_ONE_COLUMN: 0}
    for delimiter in _DELIMITERS:
        with suppress(DataError):
            scores[delimiter] = _regularity("".join(lines), delimiter)
    return max(scores, key=lambda delimiter: scores[delimiter])


def _is_one_column_of_numbers(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether the commas or spaces in lines such as 1,5 or 1 200 belong to the numbers."""
    numbers = list(dropwhile(lambda line: not is_numeral(line), lines))
    words = [line for line in numbers if not is_numeral(line) and not is_missing_number(line)]
    if not numbers or any(re.search(r"[\t;|,]", word) for word in words):
        return False
    if len(numbers) == len(lines):
        return decimal == ","
    name = lines[-len(numbers) - 1]
    marks = {mark for mark in _DELIMITERS if any(mark in line for line in numbers)}
    return not any(mark in name for mark in marks)


def _regularity(text: str, delimiter: str) -> int:
    """How well a delimiter cuts the lines into equal numbers of cells; 0 if it does not."""
    rows = [row.cells for row in _rows(text, delimiter, strict=False)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if widths.total() < max(len(rows) / 3, min(len(rows), 2), 1):
        return 0
    width, regular = widths.most_common(1)[0]
    table = list(dropwhile(lambda cells: len(cells) != width, rows))
    # Spaces, and the commas of "Smith, Jo", must not cut up a single column of text.
    numeric = fmean(fmean(map(is_numeral, cells[:_SAMPLE_CELLS])) for cells in table)
    is_regular = regular == len(rows)
    if delimiter == " ":
        is_padding = any(cell.endswith((",", ";")) for cell in table[-1])
        if is_padding or numeric <= (0 if is_regular else 0.5):
            return 0
    if delimiter == "," and not (is_regular or numeric) and text.count(",") == text.count(", "):
        return 0
    # A line that only another delimiter splits may be the header: what is above it is a title.
    rivals = [i for i, row in enumerate(table) if len(row) == 1 and re.search("[\t;|]", row[0])]
    table = table[max(rivals, default=0) :]
    return 1 + sum(2 if len(cells) == width else 1 for cells in table if len(cells) > 1)


def _align_names(names: list[str], body: Sequence[Row]) -> list[str]:
    """The names, with a blank for the row names that R leaves out of its header."""
    names = [re.sub(r"^# (?!of )", "", names[0]), *names[1:]]  # as NumPy writes a header
    is_one_short = all(len(row.cells) == len(names) + 1 for row in body)
    labels = {row.cells[0] for row in body}
    if is_one_short and any(row.cells[-1] for row in body) and len(labels) == len(body):
        return ["", *names]
    return names


def _split_regular(text: str, delimiter: str, width: int) -> list[pd.Series] | None:
    """The quick way, for text with simple quotes and the same number of cells on each line."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    if delimiter == " " or not delimiter.isascii():
        return None
    inside = f"[^{re.escape(delimiter)}\n]"
    if '"' in text and '"' in re.sub(f'"(?<!{inside}")[^"\n]*"(?!{inside})', "", text):
        return None  # Arrow would let an unmatched quote swallow rows
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return [pd.Series(pd.arrays.ArrowStringArray(column)) for column in table.columns]


def _split_any(rows: Iterator[Row], needed: int, width: int) -> list[pd.Series]:
    """Columns from rows that may differ in length, but only by empty cells at the end."""
    table = []
    for line, cells in rows:
        if len(cells) < needed or any(cells[width:]):
            raise DataError(
                f"Line {line} has {len(cells)} {'cell' if len(cells) == 1 else 'cells'} where "
                f"the table has {needed if len(cells) < needed else width}. Correct that line "
                "and check that the file is complete, or set the `delimiter` or `header` option."
            )
        table.append(cells[:width] + [""] * (width - len(cells)))
    return [pd.Series([cells[i] for cells in table], dtype=TEXT) for i in range(width)]
