"""Columns that say nothing that others don't: copies, recodings, bands and totals.

A mixture takes any dependence between its columns for clusters, so each of these would make some.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from bayesmix._data.cells import as_codes, as_numbers, find_levels
from bayesmix._data.resolution import real_steps
from bayesmix._data.table import Name
from bayesmix._findings.roles import MEASURED, ColumnChoice, Role
from bayesmix._types import Floats

_MOST_ROWS = 2000
_MOST_COLUMNS = 300
# With fewer rows than this, or on a rare value, two columns may go together by chance.
_FEWEST_ROWS, _FEWEST_UNUSUAL = 20, 8
_NUMBERS = (*MEASURED, Role.COUNT, Role.CODE)


def find_copies(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> dict[Name, list[Name]]:
    """For each such column, those that it follows from. Of two that are equal, the first stays."""
    frame, choices = frame.iloc[:: 1 + len(frame) // _MOST_ROWS], choices[:_MOST_COLUMNS]
    cells = {choice.name: _cells(frame[choice.name], choice.role) for choice in choices}
    is_measured = {choice.name: choice.role in MEASURED for choice in choices}
    ranks = {name: _ranks(own) for name, own in cells.items()}
    copies: dict[Name, list[Name]] = {}
    kept: list[Name] = []
    for name in sorted(cells, key=lambda name: (not is_measured[name], -ranks[name].max())):
        for source in kept:
            if is_measured[source]:
                follows = _is_monotone(
                    ranks[source], ranks[name], may_be_bands=not is_measured[name]
                )
            else:
                follows = _is_recoding(ranks[source], ranks[name])
            if follows:
                copies[name] = [source]
                break
        else:
            kept.append(name)
    numbers = [c.name for c in choices if c.role in _NUMBERS and c.name not in copies]
    return copies | _totals({name: cells[name] for name in numbers})


def _cells(column: pd.Series, role: Role) -> Floats:
    return as_numbers(column) if role in _NUMBERS else as_codes(column, find_levels(column))


def _ranks(cells: Floats) -> Floats:
    """Of each cell among the distinct values, and -1 where it is missing."""
    return np.where(np.isnan(cells), -1, np.unique(cells, return_inverse=True)[1])


def _shared(source: Floats, other: Floats) -> tuple[Floats, Floats] | None:
    """Their cells, if `other` has hardly any that `source` lacks, and varies enough to judge."""
    both = (source >= 0) & (other >= 0)
    if both.sum() < max(_FEWEST_ROWS, 0.95 * (other >= 0).sum()):
        return None
    unusual = both.sum() - np.bincount(other[both]).max()
    return (source[both], other[both]) if unusual >= _FEWEST_UNUSUAL else None


def _is_recoding(source: Floats, other: Floats) -> bool:
    """Level for level. A coarser grouping stays, as may two traits that go with one class."""
    if source.max() != other.max() or (pair := _shared(source, other)) is None:
        return False
    return len(np.unique(pair[0] * len(source) + pair[1])) == len(np.unique(pair[0]))


def _is_monotone(source: Floats, other: Floats, may_be_bands: bool) -> bool:
    """In other units, or cut into bands, such as age groups, whose names need not sort in order."""
    if (pair := _shared(source, other)) is None:
        return False
    for direction in (1, -1):
        steps = np.diff(pair[1][np.lexsort((direction * pair[1], pair[0]))])
        is_banded = np.count_nonzero(steps) == len(np.unique(pair[1])) - 1
        if (direction * steps >= 0).all() or (may_be_bands and is_banded):
            return True
    return False


def _totals(cells: dict[Name, Floats]) -> dict[Name, list[Name]]:
    """Columns that are linear in those before them, but for rounding."""
    names = np.array(list(cells), object)
    if len(names) < 3:
        return {}
    table = np.column_stack(list(cells.values()))
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < len(names) + _FEWEST_ROWS:
        return {}
    steps = np.array([real_steps(np.unique(own)).min(initial=np.inf) for own in table.T])
    spreads = table.std(axis=0)
    varying = np.flatnonzero(np.isfinite(steps))
    scaled = (table - table.mean(axis=0))[:, varying] / spreads[varying]
    # Each column's standard deviation given those before it, as a share of its own.
    left = np.abs(np.diagonal(linalg.qr(scaled, mode="r")[0])) / np.sqrt(len(table))
    is_total = left < np.clip(steps / spreads.clip(1e-300), 1e-7, 5e-3)[varying]
    totals = {}
    for position in np.flatnonzero(is_total):
        earlier = np.flatnonzero(~is_total[:position])
        slopes = np.linalg.lstsq(scaled[:, earlier], scaled[:, position])[0]
        totals[names[varying[position]]] = names[varying[earlier]][np.abs(slopes) > 1e-2].tolist()
    return totals
