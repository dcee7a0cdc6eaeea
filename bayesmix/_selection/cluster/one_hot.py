"""One category spelt out as 0/1 columns, of which no row has two.

They depend on each other perfectly, so a mixture would give each level clusters of its own.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from bayesmix._data.cells import as_codes, find_levels
from bayesmix._data.table import Name
from bayesmix._findings.roles import ColumnChoice, Role

# If the columns were independent, at least so many rows would have two.
_LEAST_EXPECTED = 8.0
_STEM = re.compile(r"^.+?[_=.:]")


def find_one_hot(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> dict[Name, Name]:
    """For each such column, the commonest of its set, which can stay."""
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
