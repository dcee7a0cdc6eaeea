"""Columns that say nothing that others don't: copies, recodings, bands, totals and dummies.

A mixture takes any dependence between its columns for clusters, so each of these would make some.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from bayesmix._data.cells import as_codes, as_numbers, find_levels
from bayesmix._data.profile import real_steps
from bayesmix._data.table import Name
from bayesmix._findings.roles import MEASURED, NUMBERS, ColumnChoice, Role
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
    numbers = [c.name for c in choices if c.role in NUMBERS and c.name not in copies]
    return copies | _totals({name: cells[name] for name in numbers})


def _cells(column: pd.Series, role: Role) -> Floats:
    return as_numbers(column) if role in NUMBERS else as_codes(column, find_levels(column))


def _ranks(cells: Floats) -> Integers:
    """Of each cell among the distinct values, and -1 where it is missing."""
    return np.where(np.isnan(cells), -1, np.unique(cells, return_inverse=True)[1])


def _shared(source: Integers, other: Integers) -> tuple[Integers, Integers] | None:
    """Their cells, if `other` has hardly any that `source` lacks, and varies enough to judge."""
    both = (source >= 0) & (other >= 0)
    if both.sum() < max(_FEWEST_ROWS, 0.95 * (other >= 0).sum()):
        return None
    return (source[both], other[both]) if _n_unusual(other[both]) >= _FEWEST_UNUSUAL else None


def _n_unusual(cells: Floats | Integers) -> int:
    return len(cells) - int(_n_alike(cells).max())


def _n_alike(cells: Floats | Integers) -> Integers:
    """For each cell, how many have its value."""
    _, value, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return np.asarray(counts[value])


def _is_recoding(source: Integers, other: Integers) -> bool:
    """Level for level. A coarser grouping stays, as may two traits that go with one class."""
    if source.max() != other.max() or (pair := _shared(source, other)) is None:
        return False
    return len(np.unique(pair[0] * len(source) + pair[1])) == len(np.unique(pair[0]))


def _is_monotone(source: Integers, other: Integers, may_be_bands: bool) -> bool:
    """In other units, or cut into bands, such as age groups, whose names need not sort in order."""
    if (pair := _shared(source, other)) is None:
        return False
    for direction in (1, -1):
        steps = np.diff(pair[1][np.lexsort((direction * pair[1], pair[0]))])
        is_banded = np.count_nonzero(steps) == len(np.unique(pair[1])) - 1
        if (direction * steps >= 0).all() or (may_be_bands and is_banded):
            return _tells_apart(*pair)
    return False


def _tells_apart(source: Integers, other: Integers) -> bool:
    """Whether `source` separates each row from most of those that differ from it in `other`.

    Rows that are tied in `source`, as in a pile of zeros, can be put in any order.
    """
    tied = _n_alike(source) - _n_alike(source * (other.max() + 1) + other)
    return bool((tied <= _MOST_TIED * (len(other) - _n_alike(other))).all())


def _totals(cells: dict[Name, Floats]) -> dict[Name, list[Name]]:
    """One column from each set that is linearly dependent, but for rounding."""
    frame = pd.DataFrame(cells).dropna()
    if len(cells) < 3 or len(frame) < len(cells) + _FEWEST_ROWS:
        return {}
    varying = [name for name in cells if real_steps(np.unique(frame[name])).size]
    steps = {name: _rounding(frame[name].to_numpy()) for name in varying}
    # A total is wider than its parts, and it is against the widest that rounding looks least.
    names, totals = sorted(steps, key=lambda name: frame[name].std()), {}
    while (slopes := _first_relation(frame[names], steps)) is not None:
        members = frame[[name for name in cells if name in slopes.index]]
        total = _total_among(members, slopes)
        # So many terms could match as many unusual cells, whatever they held.
        if _n_unusual(frame[total].to_numpy()) >= len(slopes) - 1 + _FEWEST_UNUSUAL:
            totals[total] = [name for name in members.columns if name != total]
        names.remove(total)
    return totals


def _first_relation(frame: pd.DataFrame, steps: dict[Name, float]) -> pd.Series | None:
    """Multiples of some standardised columns that add up to 0."""
    if frame.shape[1] < 2:
        return None
    spreads = frame.std(ddof=0).to_numpy()
    scaled = (frame - frame.mean()).to_numpy() / spreads
    # Each column's standard deviation given those before it, as a share of its own.
    left = np.abs(np.diagonal(linalg.qr(scaled, mode="r")[0])) / np.sqrt(len(frame))
    is_linear = left < np.maximum([steps[name] for name in frame.columns] / spreads, 1e-12)
    if not is_linear.any():
        return None
    last = int(is_linear.argmax())
    slopes = np.append(np.linalg.lstsq(scaled[:, :last], scaled[:, last])[0], -1)
    return pd.Series(slopes, frame.columns[: last + 1]).loc[np.abs(slopes) > 1e-2]


def _total_among(members: pd.DataFrame, slopes: pd.Series) -> Name:
    """Among amounts, it is the one that stands alone on its side of the equation. Failing that, it
    is the one whose ranks the others predict best, which leaves them the least dependent."""
    sides = [slopes.index[slopes > 0], slopes.index[slopes < 0]]
    alone = [side[0] for side in sides if len(side) == 1]
    if len(alone) == 1 and members.min(axis=None) >= 0:
        return alone[0]  # type: ignore[no-any-return]
    correlations = members.corr("spearman").to_numpy() + 1e-9 * np.eye(members.shape[1])
    return members.columns[np.linalg.inv(correlations).diagonal().argmax()]  # type: ignore[no-any-return]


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
    names = sorted((choice.name for choice in choices if choice.role is Role.TWO_VALUES), key=str)
    flags = pd.DataFrame({n: as_codes(frame[n], find_levels(frame[n])) == 1 for n in names})
    flags = flags[flags.sum().sort_values(ascending=False, kind="stable").index]
    by_stem: dict[str, list[Name]] = {}
    for name in flags.columns:
        by_stem.setdefault("".join(_STEM.findall(str(name))[:1]), []).append(name)
    others: dict[Name, Name] = {}
    found: set[Name] = set()
    for group in [*(own for own in by_stem.values() if len(own) > 1), flags.columns]:
        for own in _exclusive_sets(flags[[name for name in group if name not in found]]):
            if len(own) > 1 and _is_one_category(flags[own]):
                others |= dict.fromkeys(own[1:], own[0])
                found.update(own)
    return others


def _exclusive_sets(flags: pd.DataFrame) -> list[list[Name]]:
    """Each column joins the first set with which it shares no row."""
    sets: list[list[Name]] = []
    taken: list[int] = []  # each set's rows, as the bits of a number
    for name, column in flags.items():
        rows = int.from_bytes(np.packbits(column.to_numpy()).tobytes())
        place = next((n for n, own in enumerate(taken) if not own & rows), len(sets))
        if place == len(sets):
            sets, taken = [*sets, []], [*taken, 0]
        sets[place].append(name)
        taken[place] |= rows
    return sets


def _is_one_category(flags: pd.DataFrame) -> bool:
    """Traits of different classes may never meet either, so the names or the sum must show it."""
    shares = flags.mean().to_numpy()
    expected = len(flags) * (shares.sum() ** 2 - (shares**2).sum()) / 2
    stems = [set(_STEM.findall(str(name))[:1]) for name in flags.columns]
    is_named_alike = bool(stems and set.intersection(*stems))
    return bool(expected >= _LEAST_EXPECTED and (is_named_alike or flags.any(axis=1).all()))
