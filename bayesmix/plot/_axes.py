"""Where a column's values lie, and the axis that shows them."""

from functools import partial
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bayesmix._analysis import predictive
from bayesmix._data.encoding import Encoded, some_positions
from bayesmix._results.result import Result
from bayesmix._types import Flags, Floats
from bayesmix.plot._columns import Column, marginal
from bayesmix.plot._style import separator

_FEW_VALUES = 30
_MOST_DECADES = 6  # that get a tick each


def simulated(result: Result, column: Column) -> Floats:
    """Values simulated from the clusters, which show a column's range whatever its family."""
    ensemble, rng = marginal(result._clusters.thinned(200), [column]), np.random.default_rng(0)
    return predictive.simulate(ensemble, rng.integers(len(ensemble), size=2000), rng)[0][0][:, 0]


def is_count(result: Result, column: Column) -> bool:
    return not column.is_elliptical and not (simulated(result, column) % 1).any()


def observed(result: Result, column: Column) -> tuple[Floats, Floats]:
    """The cells that are present and their frequencies: none if the result holds no data."""
    if result._data is None:
        return np.empty(0), np.empty(0)
    cells, frequencies = column.cells(result._data), result._data.frequencies
    present = ~np.isnan(cells) & (frequencies > 0)
    return cells[present], frequencies[present]


def is_value(column: Column, cells: Floats) -> Flags:
    """False for a zero that the model gives a point mass, and true for every other cell."""
    return np.asarray((cells != 0) | (not column.has_zeros))


def extent(result: Result, column: Column) -> tuple[float, float]:
    """The range of the values with a margin, short of wild outliers and within the support."""
    own, cells = column.alone, observed(result, column)[0]
    if len(np.unique(cells[is_value(column, cells)])) < 2:
        cells = np.append(cells, simulated(result, column))
    cells = cells[is_value(column, cells)]
    cells = own.modelled(cells if len(cells) else np.ones(1))
    tail = 0.02 if own.expects_outliers else 0.005
    inner = np.quantile(cells, [tail, 1 - tail], method="nearest")
    reach = np.ptp(inner) or np.ptp(cells) or 1.0
    ends = np.array([max(cells.min(), inner[0] - reach), min(cells.max(), inner[1] + reach)])
    margin = np.array([-0.08, 0.08]) * reach
    wider = ends + (np.sign(margin) * np.ceil(abs(margin)) if is_count(result, column) else margin)
    ends, wider = own.restored(ends), own.restored(wider)
    low, high = np.where(own.in_support(wider), wider, ends)
    return float(low), float(high)


def steps(column: Column, ends: tuple[float, float], count: int) -> Floats:
    """Values that are evenly spaced on the column's axis, which may be a log axis."""
    return np.asarray((np.geomspace if column.is_logged else np.linspace)(*ends, count))


def scale_axis(
    ax: Axes, which: Literal["x", "y"], result: Result, column: Column, with_zeros: bool = True
) -> None:
    """A logged column gets a log axis in the data's units, with any zeros set apart at its end."""
    if not column.is_logged:
        ax.locator_params(which, nbins=6, steps=[1, 2, 5, 10])
        return
    low, high = extent(result, column)
    axis, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
    decades = np.log10(high / low)
    ticks = _round_values(low, high)
    if column.has_zeros and with_zeros:
        set_scale("symlog", linthresh=low, linscale=decades / 8)
        ticks = [0, *ticks]
    else:
        set_scale("log")
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(partial(_tick_label, separator(ticks))))
    axis.set_minor_locator(NullLocator())


def _round_values(low: float, high: float) -> list[float]:
    """For a log axis: the sparsest kind of round number that has a few between the ends."""
    locators = [LogLocator(subs=subs, numticks=_MOST_DECADES) for subs in ([1], [1, 3], [1, 2, 5])]
    for locator in (*locators, MaxNLocator(5)):
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(ticks) >= 3:
            break
    return ticks


def _tick_label(comma: str, value: float, _: object) -> str:
    return f"{value:{comma}.6g}" if value < 1e6 else f"{value:.3g}"


def limits(result: Result, column: Column) -> tuple[float, float] | None:
    """For rows in a column whose far values would squeeze the rest, or that has a log axis."""
    if not (column.is_logged or column.alone.expects_outliers):
        return None
    low, high = extent(result, column)
    if not column.has_zeros:
        return low, high
    return (
        (-low / 2, high) if column.is_logged else (min(low, -0.03 * high), max(high, -0.03 * low))
    )


def some_rows(result: Result, most: int) -> tuple[Encoded | None, str]:
    """At most so many of the rows that count, and a note if that is not all of them."""
    if result._data is None:
        return None, "No rows: the result holds no data"
    rows = result._data.counted()
    note = f"A random {most:,} of {len(rows):,} rows" if len(rows) > most else ""
    return rows.take(some_positions(len(rows), most)), note


def jittered(column: Column, rows: Encoded) -> Floats:
    """The cells, with noise added to whole numbers whose points would hide each other."""
    cells = column.cells(rows)
    values = np.unique(cells[~np.isnan(cells)])
    if (values % 1).any() or (column.is_elliptical and len(values) > _FEW_VALUES):
        return cells
    noise = np.random.default_rng([*column[:2], 1]).uniform(-0.35, 0.35, len(cells))
    return cells + np.where(is_value(column, cells), noise, 0.0)
