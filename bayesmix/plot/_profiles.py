"""Each cluster's probabilities for the levels of the discrete columns."""

import numpy as np
from matplotlib.axes import Axes

from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError
from bayesmix._results.result import Result
from bayesmix._types import Floats
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require
from bayesmix.plot._columns import Column, clearest, columns_of, without_noise

MOST_LINES = 30


def profiles(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each cluster's probability of each level, for `Bernoulli` and `Categorical` columns.

    For a `Posterior`, the marks are medians and the bars are 95% intervals. A Bernoulli column
    shows its second level. Of more than 30 levels, it shows those on which the clusters differ
    most.

    Args:
        result: A `Fit` or a `Posterior`.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> votes = bm.datasets.load("votes").drop(columns="Class")
    >>> ax = bm.plot.profiles(bm.em(bm.Mixture(bm.Bernoulli(), k=2), votes))
    >>> ax.get_yticklabels()[0].get_text()
    'V1 = y'
    """
    require(result, "profiles", Result)
    discrete = [column for column in columns_of(result.model) if column.levels]
    if not discrete:
        raise ModelError(
            "This model has no Bernoulli or Categorical column. Use plot.clusters or plot.density."
        )
    ensemble = without_noise(result._clusters)
    k = ensemble.k
    lines = [
        (f"{style.plain(column.name, 26)} = {style.plain(level, 14)}", draws)
        for column in clearest(result, discrete, MOST_LINES)
        for level, draws in level_draws(ensemble, column, MOST_LINES)
    ]
    lines = [lines[i] for i in _most_varied(ensemble, [draws for _, draws in lines], MOST_LINES)]

    ax = style.axes(ax, (6.4, profile_height(len(lines), k)))
    low, median, high = np.quantile([draws for _, draws in lines], [0.025, 0.5, 0.975], axis=1)
    for j in range(k):
        heights = np.arange(len(lines)) + 0.7 * ((j + 0.5) / k - 0.5)
        ax.hlines(heights, low[:, j], high[:, j], color=style.colour(j), lw=1.3)
        ax.plot(median[:, j], heights, style.marker(j), color=style.colour(j), ms=4.5)
    for line in range(0, len(lines), 2):
        ax.axhspan(line - 0.5, line + 0.5, color=style.PALE, alpha=0.4, lw=0, zorder=0)
    ax.set_yticks(range(len(lines)), [name for name, _ in lines])
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="probability", xlim=(-0.03, 1.03), ylim=(len(lines) - 0.5, -0.5))
    style.legend(ax, style.cluster_keys(result._components[:k]), "cluster", "beside")
    total, is_conditional = count_lines(discrete), any(own.is_conditional for own in discrete)
    some = f"{'The clearest ' if k > 1 else ''}{len(lines)} of {total:,} levels"
    style.note(
        ax,
        some if len(lines) < total else "",
        "Covariates are at their centre" if is_conditional else "",
    )
    return ax


def profile_height(n_lines: int, k: int) -> float:
    """In inches."""
    return max(2.4, 0.9 + min(n_lines, MOST_LINES) * min(0.1 + 0.06 * k, 0.45))


def count_lines(columns: list[Column]) -> int:
    return sum(len(c.levels or ()) - c.distribution.implied_levels for c in columns)


def level_draws(ensemble: Ensemble, column: Column, most: int) -> list[tuple[object, Floats]]:
    """At most so many of a column's levels, each with its (draws, k) probabilities."""
    first = column.distribution.implied_levels
    draws = np.moveaxis(column.level_probabilities(ensemble), -1, 0)[first:]
    return [
        ((column.levels or ())[first + n], draws[n]) for n in _most_varied(ensemble, [*draws], most)
    ]


def _most_varied(ensemble: Ensemble, levels: list[Floats], most: int) -> list[int]:
    """The positions, in order, of the levels whose probabilities differ most between clusters."""
    means, weights = np.array([d.mean(axis=0) for d in levels]), ensemble.weights.mean(axis=0)
    between = (means - (means @ weights)[:, None]) ** 2 @ weights
    return sorted(np.argsort(-between, kind="stable")[:most].tolist())
