"""Columns of one kind, such as one measure over several years, are treated alike.

Otherwise the chance side of a threshold would put one year on another scale than the next, and the
curve between them would be cut into clusters.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesmix._data.cells import as_numbers
from bayesmix._data.outline import lean
from bayesmix._data.roles import judged_values, measurement
from bayesmix._data.table import series_of
from bayesmix._findings.roles import MEASURED, ColumnChoice, Role
from bayesmix._types import Flags, Floats

# Each of these suits whatever those before it suit.
_FROM_NARROWEST = [Role.COUNT, Role.OVERDISPERSED, Role.CODE, Role.MEASUREMENT, Role.LONG_TAILED]
# These were set by hand. Looser ones would bend more columns that have no need of it.
_MOST_COLUMNS = 1000
_LEAST_CORRELATION, _CLOSE = 0.9, 0.6
_MOST_GAP_IN_LEAN = 0.15
_MOST_RATIO_OF_VALUES, _MANY_VALUES = 1.5, 30


def alike(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> list[ColumnChoice]:
    """Each column takes the widest role that any of its kind has."""
    own = [choice for choice in choices if choice.role in _FROM_NARROWEST][:_MOST_COLUMNS]
    own = [choice for choice in own if frame[choice.name].nunique() > len(choice.piles) + 1]
    if len({choice.role for choice in own}) < 2:
        return list(choices)
    values = [judged_values(frame[choice.name]) for choice in own]
    correlations = _rank_correlations(frame, own)
    are_related = _in_one_series(own) | (correlations > _LEAST_CORRELATION)
    kinds = connected_components(are_related & _look_alike(values, own))[1]
    # Only among the measurements can a column be correlated with others within a cluster.
    goes_with_them = (correlations > _CLOSE) @ [choice.role in MEASURED for choice in own]
    roles = [
        _as(Role.MEASUREMENT, c, cells).role if c.role is Role.OVERDISPERSED and does else c.role
        for c, cells, does in zip(own, values, goes_with_them, strict=True)
    ]
    places = pd.Series([_FROM_NARROWEST.index(role) for role in roles])
    widest = [_FROM_NARROWEST[place] for place in places.groupby(kinds).transform("max")]
    changed = {
        choice.name: _as(role, choice, cells)
        for choice, cells, role in zip(own, values, widest, strict=True)
        if role is not choice.role
    }
    return [changed.get(choice.name, choice) for choice in choices]


def _as(role: Role, choice: ColumnChoice, values: Floats) -> ColumnChoice:
    if role not in MEASURED:
        return choice._replace(role=role)
    new = measurement(choice.name, values, is_long_tailed=role is Role.LONG_TAILED)
    return new._replace(codes=choice.codes, strays=choice.strays)


def _in_one_series(choices: Sequence[ColumnChoice]) -> Flags:
    """(columns, columns): named alike but for a number."""
    series, _ = pd.factorize(pd.Series([series_of(own.name) for own in choices], dtype=object))
    return np.asarray((series[:, None] == series) & (series >= 0))


def _rank_correlations(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> Floats:
    """Without their signs, and each over the rows that both columns have."""
    ranks = pd.DataFrame({own.name: as_numbers(frame[own.name]) for own in choices}).rank(pct=True)
    centred = (ranks - ranks.mean()).fillna(0).to_numpy()
    squares = centred.T**2 @ ranks.notna().to_numpy(float)
    return np.asarray(np.abs(centred.T @ centred) / np.sqrt(squares * squares.T + 1e-300))


def _look_alike(values: Sequence[Floats], choices: Sequence[ColumnChoice]) -> Flags:
    """With about as many different values, and about as lopsided where those are many."""
    rest = [own[~np.isin(own, c.piles)] for own, c in zip(values, choices, strict=True)]
    counts = np.array([min(len(np.unique(own)), _MANY_VALUES) for own in rest])
    leans = np.abs([lean(own) for own in rest])
    as_many = np.abs(np.log(counts[:, None] / counts)) <= np.log(_MOST_RATIO_OF_VALUES)
    are_few = np.maximum(counts[:, None], counts) < _MANY_VALUES
    return np.asarray(as_many & (are_few | (np.abs(leans[:, None] - leans) < _MOST_GAP_IN_LEAN)))
