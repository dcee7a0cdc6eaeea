"""The heat map of co-assignment probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle
from scipy.cluster import hierarchy
from scipy.spatial import distance

from bayesmix._analysis import pairs
from bayesmix._analysis.relabel import representative_rows
from bayesmix._errors import DataError
from bayesmix._model.variables import component_names
from bayesmix._results.posterior import Posterior
from bayesmix._types import Floats, Integers
from bayesmix.plot import _style as style
from bayesmix.plot._arguments import require

MOST_ROWS = 500
_MOST_NAMED = 25
_SHADES = LinearSegmentedColormap.from_list("together", ["white", "#9fb0c3", "#27384f"])


def coclustering(post: Posterior, rows: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the probability that two rows share a cluster, as a heat map of rows by rows.

    The rows are ordered by `Posterior.partition`, whose clusters the coloured edges mark. Within a
    cluster, like rows are together.

    Args:
        post: A `Posterior`.
        rows: The index labels of some rows. By default it shows all, or 500 of a larger table,
            with some from every cluster.
        ax: The matplotlib Axes to draw on. By default, a new one.

    Returns:
        The Axes.

    >>> bm.plot.coclustering(post, rows=[0, 1, 2]).images[0].get_array().shape
    (3, 3)
    """
    require(post, "coclustering", Posterior)
    if post._data is None:
        raise DataError("This result holds no data, so it has no rows to compare. Fit in memory.")
    named = None if rows is None else post._some_rows(rows)
    clusters = post._partitions.best("vi")["cluster"]
    names = pd.Index(
        component_names(post.model, post._names, max(post._ensemble.k, clusters.nunique()))
    )
    return draw_coclustering(post, names, names.get_indexer(clusters), named, ax)


def draw_coclustering(
    post: Posterior, names: pd.Index, labels: Integers, named: Integers | None, ax: Axes | None
) -> Axes:
    """`labels` has each row's cluster, as a position among the `names`."""
    ax, data = style.axes(ax, (5.8, 4.8)), post._rows
    shown = representative_rows(labels, MOST_ROWS) if named is None else named
    matrix = pairs.coclustering(post._ensemble, data, shown)
    order = seriation(matrix, labels[shown])
    shown, matrix, size = shown[order], matrix[np.ix_(order, order)], len(shown)

    image = ax.imshow(matrix, cmap=_SHADES, vmin=0, vmax=1)
    scale = ax.inset_axes((1.03, 0.0, 0.035, 1.0))
    ax.figure.colorbar(image, cax=scale, label="probability of sharing a cluster")

    present, starts, counts = np.unique(labels[shown], return_index=True, return_counts=True)
    edge = 0.035 * size
    for j, start, count in zip(present.tolist(), starts - 0.5, counts.tolist(), strict=True):
        look: dict[str, Any] = {"facecolor": style.colour(j), "linewidth": 0}
        ax.add_patch(Rectangle((-0.5 - edge, start), 0.8 * edge, count, **look))
        ax.add_patch(Rectangle((start, -0.5 - edge), count, 0.8 * edge, **look))
    ax.set(xlim=(-0.5 - edge, size - 0.5), ylim=(size - 0.5, -0.5 - edge))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    if size <= _MOST_NAMED:
        row_names = [style.plain(label, 16) for label in data.index[shown]]
        ax.set_xticks(range(size), row_names, rotation=90, fontsize="small")
        ax.set_yticks(range(size), row_names, fontsize="small")
    else:
        roomy = counts >= size / 30
        middles = (starts + (counts - 1) / 2)[roomy]
        ax.set_yticks(middles, [style.plain(name, 14) for name in names[present[roomy]]])
        ax.set(xticks=[], xlabel="rows, by cluster and then by likeness", ylabel="cluster")
    if named is None and size < len(data):
        style.note(ax, f"A sample of {size:,} of {len(data):,} rows")
    return ax


def seriation(matrix: Floats, labels: Integers) -> Integers:
    """By cluster, and within each along a tree of its rows, starting from the more central end."""
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return np.concatenate([own[_leaf_order(matrix, own)] for own in clusters])


def _leaf_order(matrix: Floats, rows: Integers) -> Integers:
    """Average linkage with optimal leaf ordering (Bar-Joseph, Gifford and Jaakkola 2001)."""
    if len(rows) == 1:
        return np.zeros(1, int)
    profiles, itself = matrix[rows], (np.arange(len(rows)), rows)
    # A row's 1 with itself would set a doubtful row apart even from its copies.
    profiles[itself] = 0
    profiles[itself] = profiles.max(axis=1)
    products = profiles @ profiles.T
    squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    distances = np.sqrt(distance.squareform(squares, checks=False).clip(0))
    # Optimal leaf ordering is cubic in the rows, so it stops at as many as are shown by default.
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(rows) <= MOST_ROWS)
    order = hierarchy.leaves_list(tree)
    first, last = matrix[np.ix_(rows[order[[0, -1]]], rows)].sum(axis=1)
    return np.asarray(order if first >= last else order[::-1], int)
