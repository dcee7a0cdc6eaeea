"""The rows, coloured by cluster, with an ellipse for each Gaussian or Student component."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.scale import FuncTransform
from matplotlib.transforms import IdentityTransform, Transform, blended_transform_factory
from scipy import special

from bayesmix._data.encoding import Encoded
from bayesmix._errors import DataError
from bayesmix._model.structure import noise_position
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require
from bayesmix.plot._axes import functions_of, jittered, limits, scale_axis, some_rows
from bayesmix.plot._columns import Column, covariance, numeric_columns

_MOST_POINTS = 4000
_MOST_DRAWS = 400
_LEVEL = 0.95
_GAUSSIAN_DF = 1e9
_FEWEST_VALUES = 5


class _Points(NamedTuple):
    rows: Encoded
    z: Floats  # (rows, k)


def clusters(result: Result, columns: Any = None, *, ax: Any = None) -> Any:
    """Plot the rows, each in the colour of its likeliest cluster.

    The colour fades to grey at even odds. For `Gaussian` and `StudentT` columns, an ellipse holds
    95% of each component, any zeros aside, at the estimate or the posterior mean. Logged columns
    get log axes, and whole numbers are jittered.

    Args:
        result: A `Fit` or a `Posterior`.
        columns: One column gives a strip for each cluster, two give a scatter plot, and more give
            every pair. By default, the numeric ones, or the five that tell the clusters apart best.
        ax: The matplotlib Axes to draw on, or for d > 2 columns a (d - 1, d - 1) array of them.

    Returns:
        The Axes, or that array, with a pair in each panel of its lower triangle.

    >>> bm.plot.clusters(post, ["eruptions", "waiting"]).get_ylabel()
    'waiting'
    """
    require(result, "clusters", Result)
    chosen, which_columns = numeric_columns(result, columns, usual=5, most=12)
    rows, which_rows = some_rows(result, _MOST_POINTS)
    if rows is None and not all(column.is_elliptical for column in chosen):
        raise DataError(
            "This result holds no data, and only Gaussian columns have ellipses to show in its "
            "place. Use plot.density or plot.probability_map."
        )
    ensemble = result._clusters.thinned(_MOST_DRAWS)
    points = None if rows is None else _Points(rows, ensemble.mean_memberships(rows))
    keys = style.cluster_keys(result._components)
    notes = which_columns, which_rows, _beyond(result, chosen, rows)
    if len(chosen) > 2:
        grid = _pairs(ax, result, chosen, points)
        style.legend(grid[0, -1], keys, "cluster", "upper right")
        style.note(grid[0, -1], *notes)
        return grid
    ax = style.axes(ax)
    if len(chosen) == 1:
        _strips(ax, result, chosen[0], points)
    else:
        _panel(ax, result, chosen[0], chosen[1], points)
        style.legend(ax, keys, "cluster")
    style.note(ax, *notes)
    return ax


def _pairs(given: Any, result: Result, columns: list[Column], points: _Points | None) -> Any:
    side = len(columns) - 1
    grid = style.axes_grid(given, side, (2.3 * side + 1.6, 2.1 * side + 1.2))
    for (row, place), ax in np.ndenumerate(grid):
        if place > row:
            ax.set_axis_off()
            continue
        x, y = columns[place], columns[row + 1]
        _panel(style.axes(ax), result, x, y, points, shrink=0.5)
        if row > place:
            ax.sharex(grid[place, place])
        if place > 0:
            ax.sharey(grid[row, 0])
        ax.autoscale()
        _limit(ax, result, x, y)
        style.name_x(ax, x.name if row == side - 1 else "", 22)
        ax.set_ylabel(style.plain(y.name, 22) if place == 0 else "")
        ax.tick_params(labelbottom=row == side - 1, labelleft=place == 0)
        ax.xaxis.offsetText.set_visible(row == side - 1)
        ax.yaxis.offsetText.set_visible(place == 0)
    return grid


def _panel(
    ax: Axes, result: Result, x: Column, y: Column, points: _Points | None, shrink: float = 1.0
) -> None:
    style.name_x(ax, x.name)
    ax.set_ylabel(style.plain(y.name, 30))
    scale_axis(ax, "x", result, x)
    scale_axis(ax, "y", result, y)
    if points:
        _scatter(ax, jittered(x, points.rows), jittered(y, points.rows), points, shrink)
    if x.is_elliptical and y.is_elliptical:
        _ellipses(ax, result, x, y)
    _limit(ax, result, x, y)


def _limit(ax: Axes, result: Result, x: Column, y: Column) -> None:
    for column, set_limits in ((x, ax.set_xlim), (y, ax.set_ylim)):
        if ends := limits(result, column):
            set_limits(ends)


def _beyond(result: Result, columns: list[Column], rows: Encoded | None) -> str:
    if rows is None:
        return ""
    outside = np.zeros(len(rows), bool)
    for column in columns:
        if ends := limits(result, column):
            outside |= (column.cells(rows) < ends[0]) | (column.cells(rows) > ends[1])
    return f"Rows beyond the axes: {outside.sum():,}" if outside.any() else ""


def _ellipses(ax: Axes, result: Result, x: Column, y: Column) -> None:
    (x_mean, x_variance, x_df), (y_mean, y_variance, y_df) = _shape(result, x), _shape(result, y)
    cross = covariance(result._clusters, x, y).mean(axis=0)
    # Columns of two blocks have no common contour if their tails differ, so each keeps its own.
    stretch = np.sqrt([2 * special.fdtri(2, df, _LEVEL) for df in (x_df, y_df)]).T
    has_points = np.isfinite(ax.dataLim.get_points()).all()
    near = ax.dataLim.expanded(1.5, 1.5).get_points() if has_points else (-np.inf, np.inf)
    to_data = blended_transform_factory(_from_parameters(x), _from_parameters(y))
    for j in _in_use(result, x, y):
        centre = np.array([x_mean[j], y_mean[j]])
        spread = np.array([[x_variance[j], cross[j]], [cross[j], y_variance[j]]])
        spread *= np.outer(stretch[j], stretch[j])
        ellipse = _ellipse(centre, spread, style.colour(j))
        ellipse.set_transform(to_data + ax.transData)
        ax.add_artist(ellipse)
        # A component with hardly any rows is as wide as the prior, and must not set the scale.
        reach = np.sqrt(spread.diagonal())
        ax.update_datalim(np.clip(to_data.transform([centre - reach, centre + reach]), *near))
        if result._clusters.k > len(style.COLOURS):
            tag = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85}
            name, place = style.plain(result._components[j], 12), tuple(to_data.transform(centre))
            ax.annotate(name, place, ha="center", va="center", bbox=tag)
    ax.autoscale_view()


def _from_parameters(column: Column) -> Transform:
    forward, inverse = functions_of(column)
    return FuncTransform(inverse, forward) if column.scale_name else IdentityTransform()


def _ellipse(centre: Floats, squared_reach: Floats, colour: str) -> Ellipse:
    squares, directions = np.linalg.eigh(squared_reach)
    height, width = 2 * np.sqrt(squares.clip(0))
    angle = np.degrees(np.arctan2(directions[1, 1], directions[0, 1]))
    return Ellipse(
        tuple(centre), width, height, angle=angle, facecolor=(colour, 0.07), edgecolor=colour
    )


def _strips(ax: Axes, result: Result, column: Column, points: _Points | None) -> None:
    k = result._clusters.k
    scale_axis(ax, "x", result, column)
    if points:
        scatter = np.random.default_rng([0, 0, 2]).uniform(-0.25, 0.25, len(points.rows))
        heights = points.z.argmax(axis=1) + scatter
        _scatter(ax, jittered(column, points.rows), heights, points)
        ax.set_xlim(ax.get_xlim())
    if column.is_elliptical:
        mean, variance, df = _shape(result, column)
        reach = special.stdtrit(df, (1 + _LEVEL) / 2) * np.sqrt(variance)
        low, middle, high = column.scale.inverse(np.array([mean - reach, mean, mean + reach]))
        for j in _in_use(result, column):
            arms = [[middle[j] - low[j]], [high[j] - middle[j]]]
            ax.errorbar(middle[j], j + 0.36, xerr=arms, color=style.colour(j), marker="|")
    if ends := limits(result, column):
        ax.set_xlim(ends)
    ticks = range(0, k, 1 + k // 21)
    ax.set_yticks(ticks, [style.plain(result._components[j], 16) for j in ticks])
    style.name_x(ax, column.name)
    ax.set(ylabel="cluster", ylim=(k - 0.4, -0.5))


def _scatter(ax: Axes, x: Floats, y: Floats, points: _Points, shrink: float = 1.0) -> None:
    likeliest, colours = points.z.argmax(axis=1), style.shaded(points.z)
    size = shrink * np.clip(300 / np.sqrt(len(x)), 4, 24)
    for j in np.unique(likeliest):
        own = likeliest == j
        look: dict[str, Any] = {"marker": style.marker(j), "linewidths": 0, "alpha": 0.85}
        ax.scatter(x[own], y[own], size, colours[own], rasterized=len(x) > 300, **look)


def _shape(result: Result, column: Column) -> tuple[Floats, Floats, Floats]:
    """(k,) each: the components' mean centre, mean squared scale and median degrees of freedom."""
    centre, scale, df = column.ellipsoids(result._clusters)
    df = np.full(result._clusters.k, _GAUSSIAN_DF) if df is None else np.median(df, axis=0)
    return centre.mean(axis=0), scale.mean(axis=0), df


def _in_use(result: Result, *columns: Column) -> Integers:
    """Components with the weight of at least half a row, and a few values besides any piles."""
    n_rows = max(result._record.total_weight, result._record.n_rows)
    sizes = result._clusters.weights.mean(axis=0) * n_rows
    used = (sizes >= 0.5) & (np.arange(len(sizes)) != noise_position(result.model))
    for column in (column for column in columns if column.piles):
        piled = sum(own.mean(0) for own in column.pile_probabilities(result._clusters).values())
        used &= sizes * (1 - piled) >= _FEWEST_VALUES
    return np.flatnonzero(used)
