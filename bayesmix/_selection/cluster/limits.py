"""Which piles are limits: ends of a column that was cut off, with more of the same just inside.

A pile that is set apart says nothing of where its rows lie, so they could join any cluster. Cells
at a limit are therefore kept as values. They stand for a stretch beyond it, and the column is taken
to be that coarse, so that no cluster can gain much by shrinking onto them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmix._data.cells import as_numbers
from bayesmix._data.outline import handful
from bayesmix._findings.roles import MEASURED, ColumnChoice
from bayesmix._types import Floats

# Of a stretch, in standard deviations of its column given the others. It was set by hand: a cluster
# can be no narrower than half a stretch, so a wider one would blur the column's real clusters.
_WIDEST = 3.0
# Cut off one or two standard deviations out, a Normal has a ratio of 1.24 or 1.36.
_LONGEST_TAIL = 1.3
_MOST_COLUMNS, _FEWEST_NEIGHBOURS = 300, 10


def with_limits(frame: pd.DataFrame, choices: Sequence[ColumnChoice]) -> list[ColumnChoice]:
    own = [choice for choice in choices if choice.role in MEASURED]
    if not any(choice.piles for choice in own):
        return list(choices)
    values = np.column_stack(
        [choice.on_its_scale(as_numbers(frame[choice.name])) for choice in own]
    )
    parts = zip(own, values.T, _sds_given_the_others(values), strict=True)
    changed = {choice.name: _with_limits(choice, cells, sd) for choice, cells, sd in parts}
    return [changed.get(choice.name, choice) for choice in choices]


def _sds_given_the_others(values: Floats) -> Floats:
    n_rows, width = values.shape
    sds = np.nanstd(values, axis=0)
    if width > min(_MOST_COLUMNS, n_rows / 3):
        return np.asarray(sds)
    scores = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.maximum(sds, 1e-300))
    precision = np.linalg.inv(scores.T @ scores / n_rows + 1e-9 * np.eye(width))
    return np.asarray(sds / np.sqrt(np.diagonal(precision)))


def _with_limits(choice: ColumnChoice, values: Floats, sd: float) -> ColumnChoice:
    places = choice.on_its_scale(np.array(choice.piles, float))
    seen = values[~np.isnan(values)]
    stretches, widths = np.reshape([_stretch(seen, place) for place in places], (-1, 2)).T
    if not (is_limit := stretches <= _WIDEST * sd).any():
        return choice
    return choice._replace(
        piles=tuple(np.compress(~is_limit, choice.piles).tolist()),
        limits=tuple(np.compress(is_limit, choice.piles).tolist()),
        resolution=float(f"{widths[is_limit].max():.3g}"),
    )


def _stretch(values: Floats, pile: float) -> tuple[float, float]:
    """The width that a pile would cover if it were as dense as the values next to it, which is
    infinite for one that is at neither end. And the same, but no wider than a Normal's tail could
    be, given how far in as many values again reach."""
    beyond, inside = sorted((values[values < pile], values[values > pile]), key=len)
    count = int((values == pile).sum())
    near = max(count // 5, _FEWEST_NEIGHBOURS)
    if len(beyond) > handful(len(values)) or near >= len(inside):
        return np.inf, np.inf
    distances = np.sort(np.abs(inside - pile))
    stretch = float(count / near * distances[near])
    return stretch, min(stretch, _LONGEST_TAIL * distances[min(max(count, near), len(inside) - 1)])
