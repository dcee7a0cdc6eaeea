"""Cells of a worksheet that are no part of its table, such as a slip in the far corner."""

from collections import Counter
from collections.abc import Iterable

Place = tuple[int, int]  # (row, column)

# So many empty rows or columns part a table from whatever lies beyond.
FAR_ROWS, FAR_COLUMNS = 100, 10
_MOST_STRAYS = 5


def find_strays(places: list[Place]) -> set[Place]:
    """Cells that have a row and a column to themselves, or that lie far off in small numbers."""
    in_row, in_column = Counter(row for row, _ in places), Counter(column for _, column in places)
    top = min((row for row, count in in_row.items() if count > 1), default=None)
    # Above the table, such a cell is its title.
    alone = {
        (row, column)
        for row, column in places
        if in_row[row] == in_column[column] == 1 and top is not None and row > top
    }
    far_rows, far_columns = _far_off(in_row, FAR_ROWS), _far_off(in_column, FAR_COLUMNS)
    return alone | {(r, c) for r, c in places if r in far_rows or c in far_columns}


def _far_off(cells: Counter[int], gap: int) -> set[int]:
    """Rows, or columns, of one cell each, a few of which stand a wide gap from the main run."""
    lesser = sorted(runs(cells, gap), key=lambda run: sum(cells[line] for line in run))[:-1]
    sparse = [run for run in lesser if all(cells[line] == 1 for line in run)]
    lines = {line for run in sparse for line in run}
    return lines if len(lines) <= _MOST_STRAYS else set()


def runs(numbers: Iterable[int], gap: float) -> list[list[int]]:
    """The numbers in order, split wherever two are more than `gap` apart."""
    found: list[list[int]] = []
    for number in sorted(numbers):
        if not found or number - found[-1][-1] > gap:
            found.append([])
        found[-1].append(number)
    return found
