"""Each cluster's means and shares, for every kind of column, as a table in colour."""

import math

import numpy as np
from matplotlib.axes import Axes

from bayesmix._analysis.description import Description, Trait, highlights
from bayesmix._data.table import Name
from bayesmix._results.description import description_of
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require

MOST_CLUSTERS = 12
_MOST_LINES, _MOST_FURTHER = 14, 3
_STRONGEST = 2.2  # standard deviations, at the end of the colour scale


def description(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the most telling lines of `describe`, in red above the whole table and blue below.

    Along a line, colour is in proportion to the gap from the whole table. A star marks a column
    outside the model. Of many clusters, it shows the 12 largest.

    Args:
        result: A `Fit` or a `Posterior`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> [label.get_text() for label in bm.plot.description(post).get_xticklabels()]
    ['0\\n36%', '1\\n64%', 'all']
    """
    require(result, "description", Result)
    return draw_description(result, description_of(result), ax=ax)


def draw_description(result: Result, described: Description, ax: Axes | None) -> Axes:
    traits, shares = chosen_traits(described), described.sizes / described.sizes[-1]
    clusters = described.largest(MOST_CLUSTERS)
    ax = style.axes(ax, (3 + 0.7 * (len(clusters) + 1), height_for(len(traits))))
    contrasts = np.array([[*_shades(trait, clusters), 0] for trait in traits])
    ax.pcolormesh(contrasts, cmap="RdBu_r", vmin=-_STRONGEST, vmax=_STRONGEST, ec="white", lw=1)
    for (line, place), contrast in np.ndenumerate(contrasts):
        text = written(traits[line], [*clusters, -1][place])
        colour = "white" if abs(contrast) > 0.6 * _STRONGEST else style.INK
        ax.text(place + 0.5, line + 0.5, text, ha="center", va="center", c=colour, size="small")

    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    names = [f"{style.plain(result._components[j], 9)}\n{shares[j]:.0%}" for j in clusters]
    ax.set_xticks(np.arange(len(clusters) + 1) + 0.5, [*names, "all"])
    for j, label in zip(clusters, ax.get_xticklabels(), strict=False):
        label.set(color=style.colour(j), fontweight="bold")
    titles = [style.plain(trait_title(trait, 26), 40) for trait in traits]
    ax.set_yticks(np.arange(len(traits)) + 0.5, titles)
    ax.set_ylim(len(traits), 0)
    ax.spines[:].set_visible(False)
    return ax


def _shades(trait: Trait, clusters: list[int]) -> Floats:
    """In proportion to the numbers that are printed. Ranks set only how dark the line gets, so
    that a few far values don't make a column look telling."""
    gaps = np.nan_to_num(np.take(trait.values, clusters) - trait.values[-1])
    darkest = min(np.abs(np.take(trait.contrasts, clusters)).max(), _STRONGEST)
    return np.asarray(darkest * gaps / max(np.abs(gaps).max(), 1e-300))


def chosen_traits(described: Description, most: int = _MOST_LINES) -> list[Trait]:
    """With fewer of each column's levels, where there is no room for every column."""
    n_columns = len({trait.column for trait in described.traits})
    by_column = highlights(
        described.traits, most_levels=int(np.clip(most // max(n_columns, 1) + 1, 1, 3))
    )
    traits = [trait for own in by_column for trait in own]
    further = [trait for trait in traits if not trait.is_modelled]
    modelled = [trait for trait in traits if trait.is_modelled]
    further = further[: max(_MOST_FURTHER, most - len(modelled))]
    return [*modelled[: most - len(further)], *further]


def height_for(n_lines: int) -> float:
    """In inches."""
    return 0.55 + 0.27 * n_lines


def column_title(name: Name, most: int) -> str:
    return f"column {name}" if isinstance(name, int) else style.shortened(name, most)


def trait_title(trait: Trait, most: int) -> str:
    level = "" if trait.level is None else f" = {style.shortened(trait.level, 2 * most // 3)}"
    name = column_title(trait.column, max(most - len(level), most // 2))
    return f"{name}{level}{'' if trait.is_modelled else ' *'}"


def written(trait: Trait, cluster: int) -> str:
    """With the digits that tell the clusters apart, and three or so in any case."""
    value = trait.values[cluster]
    if math.isnan(value):
        return "n/a"
    if trait.level is not None:
        return f"{value:.0%}"
    values = np.array(trait.values)
    size, spread = np.nanmax(np.abs(values)), np.nanmax(values) - np.nanmin(values)
    if not 1e-4 < size < 1e12:
        return f"{value:.3g}"
    step = min(size / 100, spread / 10) if spread > 1e-6 * size else size / 100
    return f"{value:z{style.separator(values)}.{max(-math.floor(math.log10(step)), 0)}f}"
