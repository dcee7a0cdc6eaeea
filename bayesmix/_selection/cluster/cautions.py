"""What the user should hear about the columns before any time is spent on a fit."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesmix._data import outline
from bayesmix._data.cells import as_numbers
from bayesmix._data.table import Name, row_label
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._findings.roles import NUMBERS, ColumnChoice, Role
from bayesmix._model.checks import by_code

_CIRCULAR_NAME = re.compile(r"hour|time|month|angle|direction|bearing|heading|phase", re.IGNORECASE)


def cautions_on(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> list[Finding]:
    # Unlike an id, a column that can't be read was probably meant to be used.
    unreadable = [choice for choice in choices if choice.role is Role.UNREADABLE]
    return [
        *(found(Kind.UNREADABLE_COLUMN, [own.name], why=own.detail) for own in unreadable),
        *by_code(Kind.CODE_SET_ASIDE, _codes(frame, choices)),
        *(_strays(frame[choice.name], choice) for choice in choices if choice.strays),
        *_circles(frame, choices),
    ]


def _codes(
    frame: pd.DataFrame, choices: Sequence[ColumnChoice]
) -> Iterator[tuple[float, Name, int]]:
    for choice in choices:
        for code in choice.codes:
            yield code, choice.name, int((as_numbers(frame[choice.name]) == code).sum())


def _strays(column: pd.Series, choice: ColumnChoice) -> Finding:
    cells = as_numbers(column)
    rows, rest = (
        np.flatnonzero(np.isin(cells, choice.strays)),
        cells[~np.isin(cells, choice.missing)],
    )
    listed = ", ".join(
        f"{cells[n]:.15g} in row {row_label(column.index, n)}" for n in rows.tolist()
    )
    low, high = np.nanmin(rest), np.nanmax(rest)
    return found(Kind.STRAYS_SET_ASIDE, [choice.name], cells=listed, low=low, high=high)


def _circles(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> Iterator[Finding]:
    """Levels have no order, so they take no harm."""
    for choice in choices:
        if choice.role in NUMBERS and choice.role is not Role.CODE:
            cells = as_numbers(frame[choice.name])
            values = cells[~np.isnan(cells) & ~np.isin(cells, choice.missing)]
            if circle := outline.wrapping(values, bool(_CIRCULAR_NAME.search(str(choice.name)))):
                yield found(Kind.WRAPS_AROUND, [choice.name], period=circle[0], cut=circle[1])
