"""One column's histogram under the fitted density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require
from bayesmix.plot._axes import extent, is_count, is_value, observed, scale_axis, simulated, steps
from bayesmix.plot._columns import Column, as_rows, marginal, numeric_columns

_MOST_DRAWS = 1000
_MOST_BINS = 60


def density(result: Result, column: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot one column's histogram under the mixture's density, and each component's part of that.

    For a `Posterior` the curves are means over at most 1,000 draws, and the band holds 95% of the
    density at each point. Counts get probabilities. Waiting times get a log scale, on which each
    component is a straight line. A column under `log` or `asinh` gets that axis, and the density on
    it. Zeros and other piles are counted in a note.

    Args:
        result: A `Fit` or a `Posterior`.
        column: The column to show. By default, the numeric one that tells the clusters apart best.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> bm.plot.density(post, "waiting").get_ylabel()
    'density'
    """
    require(result, "density", Result)
    (chosen,), which_column = numeric_columns(result, column, usual=1, most=1)
    ax, counts, ends = style.axes(ax), is_count(result, chosen), extent(result, chosen)
    grid = _grid(result, chosen, ends, counts)
    points = as_rows([chosen], grid[:, None])
    dots = "o" if counts and len(grid) <= _MOST_BINS else ""
    keys: list[tuple[Any, object]] = []

    cells, frequencies = observed(result, chosen)
    piles, shares = _piles(result, chosen, cells, frequencies), frequencies / frequencies.sum()
    cells, shares = (own[is_value(chosen, cells)] for own in (cells, shares))
    if len(cells):
        edges = _edges(chosen, cells, ends, counts)
        heights = np.histogram(cells, edges, weights=shares)[0]
        widths = np.diff(chosen.scale.forward(edges))
        bars = ax.stairs(heights / widths, edges, fill=True, facecolor=style.SAND)
        keys.append((bars, "data"))

    jacobian = np.exp(-chosen.scale.log_slopes(chosen.scale.forward(grid)))
    ensemble = marginal(result._ensemble.thinned(_MOST_DRAWS), [chosen])
    curves = jacobian * np.exp(ensemble.pointwise(points))
    mean = curves.mean(axis=0)
    (line,) = ax.plot(grid, mean, color=style.INK, lw=2.2, marker=dots, ms=4.5)
    keys.append((line, "mixture"))
    if len(curves) > 1:
        low, high = np.quantile(curves, [0.025, 0.975], axis=0)
        band = ax.fill_between(grid, low, high, color=style.INK, alpha=0.17, lw=0)
        keys.append((band, "95% band"))

    ensemble = marginal(result._clusters.thinned(_MOST_DRAWS), [chosen])
    terms = sum(
        np.einsum("skx,sx->kx", scores.z, np.exp(scores.log_density))
        for scores in ensemble.batches(points)
    )
    for j, term in enumerate(jacobian * np.asarray(terms) / len(ensemble)):
        every = 1 if dots else [int(term.argmax())]
        look: dict[str, Any] = {"marker": style.marker(j), "markevery": every, "ms": 4}
        (line,) = ax.plot(grid, term, color=style.colour(j), lw=1.3, **look)
        keys.append((line, f"cluster {result._components[j]}"))

    if chosen.distribution.has_exponential_tail:
        ax.set(yscale="log", ylim=(max(mean.min() / 10, mean.max() / 1e7), 2 * mean.max()))
    else:
        # A user's density may have a pole at the edge of its support, which would flatten the rest.
        pole = not counts and mean.argmax() in (0, len(grid) - 1)
        even = np.interp(steps(chosen, ends, 100)[1:-1], grid, mean)
        ax.set_ylim(0, 1.5 * even.max() if pole and mean.max() > 3 * even.max() else None)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=counts))
    style.name_x(ax, chosen.name)
    ax.set_ylabel("probability" if counts else "density")
    if chosen.scale_name:
        scale_axis(ax, "x", result, chosen, with_piles=False)
        ax.set_ylabel(f"density of the {chosen.scale_name}")
    beyond = np.count_nonzero((cells < ends[0]) | (cells > ends[1]))
    true = "The curves are of the true values" if chosen.has_errors else ""
    style.note(
        ax, which_column, true, *piles, f"Rows beyond the axis: {beyond:,}" if beyond else ""
    )
    style.legend(ax, keys)
    return ax


def _piles(result: Result, column: Column, cells: Floats, frequencies: Floats) -> list[str]:
    remarks = []
    for value, chances in column.pile_probabilities(result._ensemble).items():
        share = (result._ensemble.weights * chances).sum(axis=1).mean()
        seen = len(cells) and f"{np.average(cells == value, weights=frequencies):.0%} of the data, "
        what = f"The pile at {value:g}" if value else "Zeros"
        remarks.append(f"{what}, not shown: {seen or ''}{share:.0%} of the model")
    return remarks


def _grid(result: Result, column: Column, ends: tuple[float, float], counts: bool) -> Floats:
    """Even steps, and more where the mass is, so that no narrow component is stepped over."""
    dense = np.quantile(simulated(result, column), np.linspace(0, 1, 200))
    grid = np.concatenate([steps(column, ends, 300), np.clip(dense, *ends)])
    grid = np.unique(grid.round() if counts else grid)
    return grid[column.alone.in_support(grid) & is_value(column, grid)]


def _edges(column: Column, cells: Floats, ends: tuple[float, float], counts: bool) -> Floats:
    low, high = ends
    bins = int(np.clip(3 * np.sqrt(len(cells)), 8, _MOST_BINS))
    if column.scale_name or (cells % 1).any():
        return steps(column, ends, bins + 1)
    # Bins that held unequal numbers of integers would make a comb.
    width = 1 if counts and high - low < _MOST_BINS else np.ceil((high - low) / bins)
    return np.asarray(np.arange(np.ceil(low), high + width + 1, width) - 0.5)
