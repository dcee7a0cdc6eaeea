"""What a row of noise looks like: each of its cells is uniform over its column's range."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmix._contract.scales import Piles, Scales
from bayesmix._types import Floats

_GRID = (np.arange(200) + 0.5)[:, None] / 200  # for moments on any scale


@dataclass(frozen=True)
class Uniform:
    """On the columns' scales. A pile is one outcome, and is as likely as all the other values."""

    low: Floats  # (columns,), or (rows, columns) where a row has a range of its own
    high: Floats
    is_whole: bool  # whether its cells are counts or codes
    scales: Scales
    piles: Piles

    @property
    def _width(self) -> Floats:
        return self.high - self.low + self.is_whole

    @property
    def _n_outcomes(self) -> Any:
        return 1 + (~np.isnan(self.piles.values)).sum(axis=0)

    def log_density(self, cells: Floats) -> Floats:
        """(rows,). It is the same beyond the range, so that a new outlier is noise too."""
        in_pile = self.piles.hold(cells)
        values = self.scales.forward(np.where(in_pile, np.nan, cells))
        each = np.where(in_pile, 0.0, self.scales.log_slopes(values) - np.log(self._width))
        return np.asarray((each - np.log(self._n_outcomes)).sum(axis=1, where=~np.isnan(cells)))

    def _values(self, shares: Floats) -> Floats:
        values = self.low + shares * self._width
        return np.floor(values) if self.is_whole else self.scales.inverse(values)

    def simulate(self, rng: np.random.Generator, totals: Floats) -> Floats:
        """One row for each of the `totals`, which only a multinomial reads."""
        shape = len(totals), len(self.scales.logged)
        cells, outcomes = (
            self._values(rng.random(shape)),
            rng.integers(self._n_outcomes, size=shape),
        )
        for rank, values in enumerate(self.piles.values, 1):
            cells = np.where(outcomes == rank, values, cells)
        return cells

    def moments(self) -> tuple[Floats, Floats]:
        """A cell's mean and variance."""
        if self.scales.are_plain:
            mean, variance = (self.low + self.high) / 2, (self._width**2 - self.is_whole) / 12
        else:
            mean, variance = (values := self._values(_GRID)).mean(axis=0), values.var(axis=0)
        whole = (mean + np.nansum(self.piles.values, axis=0)) / self._n_outcomes
        squares = variance + (mean - whole) ** 2
        if self.piles.exist:
            squares += np.nansum((self.piles.values - whole) ** 2, axis=0)
        return whole, squares / self._n_outcomes
