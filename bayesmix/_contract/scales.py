"""From a block's cells to the values that its parameters describe.

Cells have their columns last. For a block of one column, they may have any shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._types import Flags, Floats, Integers

_LARGEST_LOG = np.log(MAX_MAGNITUDE) - 1


class Scales(NamedTuple):
    """Each column is modelled as x, as log x, or as asinh((x - centre) / width) (Johnson 1949).

    The last is straight within a width of its centre, and like a log on either side beyond that.
    """

    logged: Flags
    centres: Floats  # NaN for a column that has no asinh, as are its `widths`
    widths: Floats

    @staticmethod
    def plain(n_columns: int) -> "Scales":
        return Scales(np.zeros(n_columns, bool), *np.full((2, n_columns), np.nan))

    @property
    def has_asinh(self) -> Flags:
        return ~np.isnan(self.widths)

    @property
    def names(self) -> list[str]:
        """Of each column's function, and empty where it has none."""
        return [
            str(name) for name in np.select([self.logged, self.has_asinh], ["log", "asinh"], "")
        ]

    @property
    def are_plain(self) -> bool:
        return not (self.logged | self.has_asinh).any()

    def forward(self, cells: Floats) -> Floats:
        if self.logged.any():
            cells = np.log(cells, out=np.array(cells, float), where=self.logged)
        if self.has_asinh.any():
            bent = np.arcsinh((cells - self.centres) / self.widths)
            cells = np.where(self.has_asinh, bent, cells)
        return cells

    def inverse(self, values: Floats) -> Floats:
        if self.are_plain:
            return values
        safe = np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)
        values = np.where(self.logged, np.exp(safe), values)
        if not self.has_asinh.any():
            return values
        unbent = np.clip(self.centres + self.widths * np.sinh(safe), -MAX_MAGNITUDE, MAX_MAGNITUDE)
        return np.where(self.has_asinh, unbent, values)

    def log_slopes(self, values: Floats) -> Floats:
        """The log of the derivative of `forward`, at the cells that have these values."""
        slopes = np.where(self.logged, -values, 0.0)
        if not self.has_asinh.any():
            return slopes
        log_cosh = np.abs(values) + np.log1p(np.exp(-2 * np.abs(values))) - np.log(2)
        return np.where(self.has_asinh, -np.log(self.widths) - log_cosh, slopes)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of cells whose values are Normal."""
        if self.are_plain:
            return mean, variance
        safe, most = np.clip(mean, -_LARGEST_LOG, _LARGEST_LOG), _LARGEST_LOG
        up, down = (np.exp(np.minimum(variance / 2 + own, most)) for own in (safe, -safe))
        growth, half = np.expm1(np.minimum(variance, most)), self.widths / 2
        with np.errstate(over="ignore"):
            of_asinh = self.centres + half * (up - down), half**2 * growth * (up**2 + down**2 + 2)
        parts = zip((up, up**2 * growth), of_asinh, (mean, variance), strict=True)
        first, second = (
            np.select([self.logged, self.has_asinh], own, plain) for *own, plain in parts
        )
        return first, second


class Piles(NamedTuple):
    """Exact values that are outcomes of their own, such as 0 or a detection limit.

    Each pile has a chance among the cells that are in no earlier pile of its column. Those chances
    are independent, so one Bernoulli block can hold them all.
    """

    values: Floats  # (the most in a column, columns), filled up with NaN

    @staticmethod
    def of(by_column: Sequence[Sequence[float]]) -> "Piles":
        values = np.full((max(map(len, by_column), default=0), len(by_column)), np.nan)
        for column, own in enumerate(by_column):
            values[: len(own), column] = own
        return Piles(values)

    @property
    def exist(self) -> bool:
        return bool(len(self.values))

    @property
    def places(self) -> tuple[Integers, Integers]:
        """Where each pile is in `values`. They are in the order of their columns."""
        columns, ranks = np.nonzero(~np.isnan(self.values.T))
        return ranks, columns

    def of_column(self, position: int) -> list[float]:
        return [value for value in self.values[:, position].tolist() if value == value]

    def hold(self, cells: Floats) -> Flags:
        held = np.zeros(np.shape(cells), bool)
        for values in self.values:
            held |= cells == values
        return held

    def indicators(self, cells: Floats) -> Floats:
        """(rows, piles): 1 or 0, and NaN for a cell that is missing or in an earlier pile."""
        ranks, columns = self.places
        own = cells[:, columns]
        is_settled = np.isnan(own)
        for rank, values in enumerate(self.values[:-1]):
            is_settled |= (own == values[columns]) & (ranks > rank)
        return np.where(is_settled, np.nan, own == self.values[ranks, columns])

    def shares(self, chances: Floats) -> tuple[Floats, Floats]:
        """From (k, piles) chances, the (k, *values.shape) shares of cells in each pile, and the
        (k, columns) in none."""
        table = np.zeros((len(chances), *self.values.shape))
        table[:, *self.places] = chances
        left = np.cumprod(1 - table, axis=1)
        table[:, 1:] *= left[:, :-1]
        return table, left[:, -1]
