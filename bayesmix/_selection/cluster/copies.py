"""Columns that say nothing that others don't: copies, recodings, bands, totals and dummies.

A mixture takes any dependence between its columns for clusters, so each of these would make some.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import linalg

from bayesmix._data.cells import as_codes, as_numbers, find_levels
from bayesmix._data.profile import real_steps
from bayesmix._data.table import Name
from bayesmix._findings.roles import MEASURED, ColumnChoice, Role
from bayesmix._types import Floats, Integers

# These limits were set by hand. Looser ones would find more copies, but drop some real columns too.
_MOST_ROWS = 2000
_MOST_COLUMNS = 300
# With fewer rows than this, or on a rare value, two columns may go together by chance.
_FEWEST_ROWS, _FEWEST_UNUSUAL = 20, 8
# Rounding leaves a few rows tied in one column that differ in its copy. A shared value leaves many.
_MOST_TIED = 0.25
# A gap counts for at most so many of a column's usual gaps.
_WIDEST_GAP = 20
# If one-hot columns were independent, at least so many rows would have a 1 in two of them.
_LEAST_EXPECTED = 8.0
_STEM = re.compile(r"^.+?[_=.:]")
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
    return (source[both], other[both]) if _n_unusual(other[both]) >= _FEWEST_UNUSUAL else None


def _n_unusual(cells: Floats) -> int:
    return len(cells) - int(_n_alike(cells).max())


def _n_alike(cells: Floats) -> Integers:
    """For each cell, how many have its value."""
    _, value, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return counts[value]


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
            return _tells_apart(*pair)
    return False


def _tells_apart(source: Floats, other: Floats) -> bool:
    """Whether `source` separates each row from most of those that differ from it in `other`.

    Rows that are tied in `source`, as in a pile of zeros, can be put in any order.
    """
    tied = _n_alike(source) - _n_alike(source * (other.max() + 1) + other)
    return bool((tied <= _MOST_TIED * (len(other) - _n_alike(other))).all())


def _totals(cells: dict[Name, Floats]) -> dict[Name, list[Name]]:
    """Columns that are linear in those before them, but for rounding."""
    names = np.array(list(cells), object)
    if len(names) < 3:
        return {}
    table = np.column_stack(list(cells.values()))
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < len(names) + _FEWEST_ROWS:
        return {}
    varies = np.array([real_steps(np.unique(own)).size > 0 for own in table.T])
    if not varies.any():
        return {}
    names, table = names[varies], table[:, varies]
    spreads = table.std(axis=0)
    scaled = (table - table.mean(axis=0)) / spreads
    # Each column's standard deviation given those before it, as a share of its own.
    left = np.abs(np.diagonal(linalg.qr(scaled, mode="r")[0])) / np.sqrt(len(table))
    is_total = left < np.maximum([_rounding(own) for own in table.T] / spreads, 1e-12)
    totals = {}
    for position in np.flatnonzero(is_total):
        earlier = np.flatnonzero(~is_total[:position])
        slopes = np.linalg.lstsq(scaled[:, earlier], scaled[:, position])[0]
        terms = names[earlier][np.abs(slopes) > 1e-2].tolist()
        # So many terms could match as many unusual cells, whatever they held.
        if _n_unusual(table[:, position]) >= len(terms) + _FEWEST_UNUSUAL:
            totals[names[position]] = terms
    return totals


def _rounding(cells: Floats) -> float:
    """How far a total may be from its terms: one step, if that is little beside its spread.

    Wide gaps are closed first, since beside a code such as 9999 any difference would look little.
    """
    values, which = np.unique(cells, return_inverse=True)
    steps = real_steps(values)
    gaps = np.diff(values, prepend=values[0])
    widest = _WIDEST_GAP * np.quantile(steps, 0.25, method="lower")
    spread = np.minimum(gaps, widest).cumsum()[which].std()
    return float(np.clip(steps.min(), 1e-7 * spread, 5e-3 * spread))


def find_one_hot(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> dict[Name, Name]:
    """For each 0/1 column of a set that spells out one category, the commonest, which can stay."""
    others: dict[Name, Name] = {}
    for is_flag, adjacent in groupby(choices, key=lambda choice: choice.role is Role.TWO_VALUES):
        names = [choice.name for choice in adjacent] if is_flag else []
        flags = {name: as_codes(frame[name], find_levels(frame[name])) == 1 for name in names}
        for run in _exclusive_runs(pd.DataFrame(flags)):
            if _is_one_category(run):
                commonest = run.sum().idxmax()
                others |= {name: commonest for name in run.columns if name != commonest}
    return others


def _exclusive_runs(flags: pd.DataFrame) -> Iterator[pd.DataFrame]:
    start, taken = 0, np.zeros(len(flags), bool)
    for end, column in enumerate(flags.to_numpy().T):
        if (taken & column).any():
            yield flags.iloc[:, start:end]
            start, taken = end, np.zeros(len(flags), bool)
        taken |= column
    yield flags.iloc[:, start:]


def _is_one_category(flags: pd.DataFrame) -> bool:
    """Traits of different classes may never meet either, so the names or the sum must show it."""
    shares = flags.mean().to_numpy()
    expected = len(flags) * (shares.sum() ** 2 - (shares**2).sum()) / 2
    stems = [set(_STEM.findall(str(name))[:1]) for name in flags.columns]
    is_named_alike = bool(stems and set.intersection(*stems))
    return bool(expected >= _LEAST_EXPECTED and (is_named_alike or flags.any(axis=1).all()))
