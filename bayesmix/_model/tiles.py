"""Rows sorted into tiles, which a pass never cuts.

In a tile, all the rows lack the same cells of the correlated blocks. What a pattern of gaps does to
a covariance is then worked out for a tile, and not for each row. Where a model has units, a tile is
a block of whole units instead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmix._data.encoding import Encoded
from bayesmix._data.units import Units
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import distributions
from bayesmix._types import Flags, Integers

_SIZES = (4, 16, 64, 256)  # few, since each is a program of its own
_FEWEST_ROWS = 32  # set by hand: any way is quick for fewer


class Tiling(NamedTuple):
    size: int = 1  # the rows in a tile, or 1 if they stay in their order
    n_spare: int = 0  # roughly how many weightless rows it takes to fill the tiles


UNTILED = Tiling()


class Order(NamedTuple):
    positions: Integers  # of the row in each place of the tiles
    is_real: Flags  # false for a weightless copy


class UnitSizes(NamedTuple):
    """In rows."""

    mean: float = 1.0
    most: int = 1
    most_repeated: int = 1  # if each repeat were a row

    @staticmethod
    def of(rows: Encoded) -> "UnitSizes":
        if (units := rows.units) is None:
            return UnitSizes()
        mean = units.frequencies @ units.sizes / units.frequencies.sum()
        most = np.bincount(units.of_row).max()
        return UnitSizes(float(mean), int(most), int(max(np.ceil(units.sizes.max()), most)))


def gaps_of(model: Mixture, rows: Encoded) -> Flags:
    """(rows, the correlated blocks' columns)"""
    pairs = zip(distributions(model), rows.blocks, strict=True)
    own = [np.isnan(cells) | block.piles.hold(cells) for block, cells in pairs if block.correlated]
    return np.hstack([np.zeros((len(rows), 0), bool), *own])


def _patterns(gaps: Flags) -> tuple[Integers, Integers]:
    """The rows in order of their patterns, the fewest gaps first, and how many have each."""
    packed = np.packbits(gaps, axis=1)
    order = np.lexsort((*packed.T, gaps.sum(axis=1)))
    changes = np.flatnonzero(np.diff(packed[order], axis=0).any(axis=1)) + 1
    return order, np.diff(np.r_[0, changes, len(order)])


def tiling_of(model: Mixture, rows: Encoded) -> Tiling:
    """Rows with units are in another order, and a regression has no use for patterns."""
    has_regression = any(own.correlated and own.design.columns for own in distributions(model))
    return UNTILED if model.unit is not None or has_regression else tiling_for(gaps_of(model, rows))


def tiling_for(gaps: Flags) -> Tiling:
    """The quickest. The costs, in complete rows, agree with timings of 4 to 50 columns."""
    if len(gaps) < _FEWEST_ROWS or not gaps.any():
        return UNTILED
    (n_rows, width), counts = gaps.shape, _patterns(gaps)[1]
    slots = gaps.sum(axis=1).max()
    costs = {UNTILED: n_rows * (5 + 20 * slots**2 / width)}
    for size in _SIZES:
        n_spare = int((-counts % size).sum())
        costs[Tiling(size, n_spare)] = (n_rows + n_spare) * (1 + (20 + 4 * width) / size)
    return min(costs, key=costs.__getitem__)


def tiled(model: Mixture, rows: Encoded, size: int) -> tuple[Encoded, Order | None]:
    """The room that is left in a tile is filled with weightless copies of its last row."""
    if size == 1:
        return rows, None
    order, counts = (
        _patterns(gaps_of(model, rows)) if rows.units is None else _runs(rows.units, size)
    )
    filled = counts + -counts % size
    place = np.arange(filled.sum()) - np.repeat(filled.cumsum() - filled, filled)
    is_real = place < np.repeat(counts, filled)
    rows = rows.take(positions := order[is_real.cumsum() - 1])
    return replace(rows, weights=rows.frequencies * is_real), Order(positions, is_real)


def _runs(units: Units, size: int) -> tuple[Integers, Integers]:
    """The rows in order of their units, and the lengths of runs of whole units that fit a tile."""
    ends, edges = np.bincount(units.of_row).cumsum(), [0]
    while edges[-1] < ends[-1]:
        edges.append(int(ends[np.searchsorted(ends, edges[-1] + size, side="right") - 1]))
        assert edges[-1] > edges[-2], "a unit is larger than a tile"
    return np.argsort(units.of_row, kind="stable"), np.diff(edges)
