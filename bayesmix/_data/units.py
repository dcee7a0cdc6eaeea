"""Units: sets of rows that share a cluster, such as one subject's visits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmix._data.distinct import distinct_values, is_gap, level_key
from bayesmix._types import Floats, Integers

ALONE = -1  # the number of a row that names no unit, and is one by itself


class Units(NamedTuple):
    """They are in the order of their first rows.

    A row's frequency repeats it within its unit. Each repeat of a row that is alone is a unit.
    """

    of_row: Integers  # (rows,)
    firsts: Integers  # (units,): the position of each one's first row
    frequencies: Floats  # (units,)
    repeats: Floats  # (rows,): how often each counts in its unit

    @staticmethod
    def of(numbers: Integers, frequencies: Floats) -> "Units":
        is_alone = numbers == ALONE
        of_row = pd.factorize(np.where(is_alone, ALONE - np.arange(len(numbers)), numbers))[0]
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(of_row), prepend=-1))
        totals = np.bincount(of_row, frequencies)
        # A unit that takes no part in a fit can still be asked about.
        repeats = np.where(is_alone | (totals == 0)[of_row], 1.0, frequencies)
        return Units(of_row, firsts, np.where(is_alone[firsts], totals, totals > 0), repeats)

    @property
    def sizes(self) -> Floats:
        return np.bincount(self.of_row, self.repeats)

    def totals(self, values: Floats) -> Floats:
        """From (..., rows) to (..., units), with each row as often as it counts."""
        order = np.argsort(self.of_row, kind="stable")
        starts = np.searchsorted(self.of_row[order], np.arange(len(self.firsts)))
        counted = np.where(self.repeats > 0, values, 0.0) * self.repeats
        return np.asarray(np.add.reduceat(counted[..., order], starts, axis=-1))

    def ends(self, values: Floats) -> tuple[Floats, Floats]:
        """Each unit's least and greatest of (rows, ...) values. NaN counts for neither."""
        low, high = np.full((2, len(self.firsts), *values.shape[1:]), np.nan)
        np.fmin.at(low, self.of_row, values)
        np.fmax.at(high, self.of_row, values)
        return low, high


def unit_numbers(column: pd.Series) -> Integers:
    """A number for each row, which is the same where the column is."""
    return np.asarray(pd.factorize(unit_keys(column))[0])


def unit_keys(column: pd.Series) -> Any:
    """What tells units apart, in any part of a table. It is missing where none is named."""
    if column.dtype.kind in "iufmM":
        return column.array
    distinct = distinct_values(column)
    keys = [None if is_gap(value) else level_key(value) for value in distinct.values]
    return np.array([*keys, None], object)[distinct.codes]
