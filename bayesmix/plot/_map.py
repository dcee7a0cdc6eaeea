"""Which cluster a new row would join, over the range of one or two columns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _axes as axes
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require
from bayesmix.plot._columns import Column, as_rows, marginal, numeric_columns

_MOST_DRAWS = 200
_MOST_POINTS = 2000


def probability_map(result: Result, columns: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot which cluster a new row would join, by its values in one or two columns.

    Any other columns are integrated out, and at most 200 draws are averaged. Two columns give a map
    in the colour of the likeliest cluster, which fades to white at even odds, with the rows as
    dots. One column gives a curve for each cluster.

    Args:
        result: A `Fit` or a `Posterior`.
        columns: One or two columns. By default, the two that tell the clusters apart best.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> bm.plot.probability_map(post, "waiting").get_ylabel()
    'probability of the cluster'
    """
    require(result, "probability_map", Result)
    chosen, which_columns = numeric_columns(result, columns, usual=2, most=2)
    ax = style.axes(ax)
    steps = [_steps(result, column, is_map=len(chosen) == 2) for column in chosen]
    mesh = np.stack(np.meshgrid(*steps), axis=-1)
    ensemble = marginal(result._clusters.thinned(_MOST_DRAWS), chosen)
    z = ensemble.mean_memberships(as_rows(chosen, mesh.reshape(-1, len(chosen))))
    rows, which_rows = axes.some_rows(result, _MOST_POINTS)

    if len(chosen) == 1:
        for j, curve in enumerate(z.T):
            peak = [int(curve.argmax())]
            ax.plot(steps[0], curve, color=style.colour(j), marker=style.marker(j), markevery=peak)
        if rows is not None:
            cells = axes.jittered(chosen[0], rows)
            ax.plot(cells, np.full(len(rows), -0.04), "|", color=style.INK, alpha=0.4, scalex=False)
        ax.set(ylabel="probability of the cluster", ylim=(-0.08, 1.04))
    else:
        colours = style.shaded(z.reshape(*mesh.shape[:2], -1), at_even_odds="white")
        ax.pcolormesh(*steps, 0.4 + 0.6 * colours, shading="nearest", rasterized=True)
        if rows is not None:
            x, y = (axes.jittered(column, rows) for column in chosen)
            ax.plot(x, y, ".", color=style.INK, ms=3, mew=0, alpha=0.7, scalex=False, scaley=False)
        axes.scale_axis(ax, "y", result, chosen[1])
        ax.set(ylabel=style.plain(chosen[1].name, 30), ylim=_padded(steps[1]))
    axes.scale_axis(ax, "x", result, chosen[0], with_piles=len(chosen) == 2)
    ax.set_xlim(_padded(steps[0]))
    style.name_x(ax, chosen[0].name)
    style.legend(ax, style.cluster_keys(result._components), "cluster", "beside")
    style.note(ax, which_columns, which_rows)
    return ax


def _steps(result: Result, column: Column, is_map: bool) -> Floats:
    """A map with a log axis has room for a strip of zeros."""
    steps = axes.steps(column, axes.extent(result, column), 160 if is_map else 400)
    steps = np.unique(steps.round() if axes.is_count(result, column) else steps)
    steps = steps[column.alone.in_support(steps) & axes.is_value(column, steps)]
    return np.append(min(column.piles), steps) if is_map and axes.is_off_scale(column) else steps


def _padded(steps: Floats) -> tuple[float, float]:
    """The outer edges of cells that are centred on the steps."""
    below, above = np.diff(steps)[[0, -1]] / 2 if len(steps) > 1 else (0.5, 0.5)
    return steps[0] - below, steps[-1] + above
