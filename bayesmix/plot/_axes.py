"""Where a column's values lie, and the axis that shows them."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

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
    return predictive.simulate(ensemble, rng.integers(len(ensemble), size=2000), rng)[0].blocks[0][
        :, 0
    ]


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
    """False for a cell in a pile, to which the model gives a point mass."""
    return ~np.isin(cells, column.piles)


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
    ends, wider = own.scales.inverse(ends), own.scales.inverse(wider)
    low, high = np.where(own.in_support(wider), wider, ends)
    return float(low), float(high)


def steps(column: Column, ends: tuple[float, float], count: int) -> Floats:
    """Values that are evenly spaced on the column's own scale."""
    low, high = column.scale.forward(np.array(ends))
    values = column.scale.inverse(np.linspace(low, high, count))
    values[[0, -1]] = ends
    return values


def is_off_scale(column: Column) -> bool:
    """Whether it has a pile that a log axis has no place for."""
    return column.scale_name == "log" and min(column.piles, default=1) <= 0


def scale_axis(
    ax: Axes, which: Literal["x", "y"], result: Result, column: Column, with_piles: bool = True
) -> None:
    """The axis follows the column's scale, and is labelled in the data's units. On a log axis, any
    zeros are set apart at the end."""
    if not column.scale_name:
        ax.locator_params(which, nbins=6, steps=[1, 2, 5, 10])
        return
    low, high = extent(result, column)
    axis, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
    if column.scale_name == "asinh":
        set_scale("function", functions=functions_of(column))
        ticks = _roundest_in_stretches(column, low, high)
    elif is_off_scale(column) and with_piles:
        set_scale("symlog", linthresh=low, linscale=np.log10(high / low) / 8)
        ticks = [min(column.piles), *_round_values(low, high)]
    else:
        set_scale("log")
        ticks = _round_values(low, high)
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(partial(_tick_label, separator(ticks))))
    axis.set_minor_locator(NullLocator())


def functions_of(column: Column) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """To its scale and back, for matplotlib, which passes arrays of any shape."""

    def applied(function: Callable[[Floats], Floats], values: Any) -> Any:
        return function(np.asarray(values, float).ravel()).reshape(np.shape(values))

    return partial(applied, column.scale.forward), partial(applied, column.scale.inverse)


def _roundest_in_stretches(column: Column, low: float, high: float) -> list[float]:
    """One tick in each of a few stretches, with room between them for the labels."""
    count = 4 if max(-low, high) < 1e4 else 3
    edges = steps(column, (low, high), 5 * count)
    return [_roundest(*edges[[start, start + 2]]) for start in range(1, len(edges), 5)]


def _roundest(low: float, high: float) -> float:
    for power in 10.0 ** np.arange(np.ceil(np.log10(max(-low, high))), -300, -1):
        for step in (power, power / 2):
            if (value := np.ceil(low / step) * step) <= high:
                return float(value) + 0.0
    return low


def _round_values(low: float, high: float) -> list[float]:
    """For a log axis: the sparsest kind of round number that has a few between the ends."""
    locators = [LogLocator(subs=subs, numticks=_MOST_DECADES) for subs in ([1], [1, 3], [1, 2, 5])]
    for locator in (*locators, MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3)):
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(ticks) >= 3:
            break
    return ticks


def _tick_label(comma: str, value: float, _: object) -> str:
    return f"{value:{comma}.6g}" if abs(value) < 1e6 else f"{value:.3g}"


def limits(result: Result, column: Column) -> tuple[float, float] | None:
    """For rows in a column whose far values would squeeze the rest, or that has its own scale."""
    if not (column.scale_name or column.alone.expects_outliers):
        return None
    low, high = extent(result, column)
    if not column.piles:
        return low, high
    if is_off_scale(column):
        return min(column.piles) - low / 2, max(high, 1.1 * max(column.piles))
    ends, piles = (column.scale.forward(np.array(own)) for own in ([low, high], column.piles))
    margin = 0.03 * np.ptp([*ends, *piles])
    ends = np.array([min(ends[0], piles.min() - margin), max(ends[1], piles.max() + margin)])
    low, high = column.scale.inverse(ends)
    return low, high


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
