"""Heavy tails, skew and piles of zeros, in columns whose family leaves them out.

Each row is drawn into a component. If the model is right, its standardised residuals are then
standard Normal, as those of any simulated table would be.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmix._data.encoding import Encoded
from bayesmix._data.outline import has_long_ends, lean, piles
from bayesmix._engine.ensemble import Ensemble
from bayesmix._findings.finding import Finding, Kind, found
from bayesmix._model.structure import unlike_the_rest
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers
from bayesmix.plot._columns import Column, columns_of

_FEWEST_ROWS = 30
_MOST_COLUMNS = 1000
_FEWEST_VALUES = 10  # or it is a column of codes, which other findings speak of


class _ColumnFit(NamedTuple):
    """One column's cells that have a value, and its fitted components."""

    cells: Floats
    components: Integers
    weights: Floats
    means: Floats
    sds: Floats

    @property
    def residuals(self) -> Floats:
        return np.asarray((self.cells - self.means[self.components]) / self.sds[self.components])


def misshapen(result: Result, rows: Encoded) -> list[Finding]:
    if unlike_the_rest(result.model).any():  # a wide component is then just what was asked for
        return []
    ensemble = Ensemble.of_point(result.model, result._point())
    cumulative = ensemble.mean_memberships(rows).cumsum(axis=1)
    points = np.random.default_rng([0, 0, 3]).random((len(rows), 1)) * cumulative[:, -1:]
    components: Integers = (cumulative <= points).sum(axis=1)
    weights = np.bincount(components, minlength=ensemble.k) / len(rows)

    named: dict[Kind, list[Column]] = {Kind.PILE_OF_ZEROS: [], Kind.SKEW: [], Kind.HEAVY_TAILS: []}
    plain = (c for c in columns_of(result.model) if not (c.is_conditional or c.has_errors))
    for column in [column for column in plain if column.is_elliptical][:_MOST_COLUMNS]:
        cells, (centre, scale, _) = column.cells(rows), column.ellipsoids(ensemble)
        values = column.alone.modelled(cells)
        is_pile = 0 not in column.piles and 0 in piles(cells)
        kept = ~np.isnan(values) & ~(is_pile & (cells == 0))
        if kept.sum() < _FEWEST_ROWS or len(np.unique(values[kept])) < _FEWEST_VALUES:
            continue
        fitted = _ColumnFit(values[kept], components[kept], weights, centre[0], np.sqrt(scale[0]))
        if is_pile:
            named[Kind.PILE_OF_ZEROS].append(column)
        if not column.scale_name and _is_skewed(fitted):
            named[Kind.SKEW].append(column)
        elif not (is_pile or column.alone.expects_outliers) and _has_heavy_tails(fitted):
            named[Kind.HEAVY_TAILS].append(column)
    zeros = [c.name for c in named[Kind.SKEW] if 0 not in c.piles and (c.cells(rows) == 0).any()]
    return [
        found(kind, [c.name for c in own], **({"zeros": zeros} if kind is Kind.SKEW else {}))
        for kind, own in named.items()
        if own
    ]


def _is_skewed(fitted: _ColumnFit) -> bool:
    """Within the components, or across several that stand in for one skewed cluster. Those grow
    wider as they grow larger, and run into each other and below zero."""
    cells, _, weights, means, sds = fitted
    if cells.min() < 0:
        return False
    least = max(0.25, 4 / np.sqrt(len(cells)))
    rows_below_zero = len(cells) * weights @ special.ndtr(-means / sds)
    return lean(fitted.residuals) > least or (lean(cells) > 2 * least and rows_below_zero > 3)


def _has_heavy_tails(fitted: _ColumnFit) -> bool:
    """Within the components, in the whole column, or as a small wide component that only gathers a
    large one's outliers."""
    cells, components, weights, means, sds = fitted
    excess = np.mean(fitted.residuals**4) / np.mean(fitted.residuals**2) ** 2 - 3
    # A few rows' own width, since their component's is mostly the prior's.
    sizes = np.bincount(components, minlength=len(means))
    squares = np.bincount(components, (cells - means[components]) ** 2, len(means))
    widths = np.sqrt(squares / np.maximum(sizes, 1))[:, None]
    gathers_outliers = (
        (weights[:, None] < weights / 2)
        & (widths > 2.5 * sds)
        & (np.abs(means[:, None] - means) < 1.5 * widths)
    )
    has_high_kurtosis = excess > max(1, 8 * np.sqrt(24 / len(cells)))
    return bool(has_high_kurtosis or gathers_outliers.any()) or has_long_ends(cells)
