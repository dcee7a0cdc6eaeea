"""Rough groups of rows, from which the default prior takes the shape of a cluster.

They are a cut through Ward's tree, so no seed and no k enters. The cut is scored with each row
wholly in its group, which only counts groups that stand clearly apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import distance

from bayesmix._types import Floats, Integers

_MOST_ROWS = 1200  # set by hand, as are the next three: Ward's tree costs their square
_COUNTS = (*range(2, 13), 16, 20, 26, 33, 42, 54)
_FEWEST_ROWS = 4
_MANY_COLUMNS = 8


class Groups(NamedTuple):
    sizes: Floats
    scatters: Floats  # (groups, columns, columns), or (groups, columns) without correlations


def distinct_rows(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Few enough for a tree, and their weights, which average 1. Neither the rows' order matters,
    nor whether repeats are spelled out."""
    gaps = np.isnan(points)
    usable = ~gaps.any(axis=1)
    if weights[usable].sum() < min(weights.sum() / 2, 20 * points.shape[1]):
        usable = np.ones(len(points), bool)
    coded = np.where(gaps, np.inf, points)[usable]
    rows, position = np.unique(coded, axis=0, return_inverse=True)
    mass = np.bincount(position.ravel(), weights[usable])
    if len(rows) > _MOST_ROWS:  # by their lengths, which the columns' order and signs don't change
        order = np.argsort((np.where(np.isinf(rows), 0, rows) ** 2).sum(axis=1), kind="stable")
        rows, mass = rows[order], mass[order]
        marks = (np.arange(_MOST_ROWS) + 0.5) * mass.sum() / _MOST_ROWS
        chosen, hits = np.unique(np.searchsorted(mass.cumsum(), marks), return_counts=True)
        rows, mass = rows[chosen], hits.astype(float)
    return np.where(np.isinf(rows), np.nan, rows), mass / mass.mean()


def rough_groups(
    points: Floats, mass: Floats, rounding: Floats, matrix: bool
) -> tuple[Groups, Groups]:
    """The best groups of one shape, and the best if large ones may each have their own.

    Where shapes differ, the first are slices of clusters, which are small and alike only because
    they were cut so. `rounding` is the variance that rounding hides in each column.
    """
    cuts = [np.zeros(len(points), int)]
    if counts := [count for count in _COUNTS if count * _FEWEST_ROWS < len(points)]:
        tree = hierarchy.ward(_distances(points))
        cuts += [hierarchy.fcluster(tree, count, "maxclust") - 1 for count in counts]
    if points.shape[1] >= _MANY_COLUMNS:
        cuts += [_tidied(points, mass, cut) for cut in cuts[1:]]
    alike, free = np.argmax([_scores(points, mass, cut, rounding, matrix) for cut in cuts], axis=0)
    groups = {n: _groups(points, mass, cuts[n], rounding, matrix) for n in {alike, free}}
    return groups[alike], groups[free]


def _groups(
    points: Floats, mass: Floats, labels: Integers, rounding: Floats, matrix: bool
) -> Groups:
    residuals, sizes = _residuals(points, mass, labels), np.bincount(labels, mass).astype(float)
    kept = np.flatnonzero(sizes >= min(_FEWEST_ROWS, sizes.max()))

    # A group that is one pile in some column says nothing of how wide the others are in it.
    usual = (residuals**2).sum(axis=0) / mass.sum()
    scatters = []
    for group in kept:
        own, size = residuals[labels == group], sizes[group]
        is_pile = (own**2).sum(axis=0) < size * rounding
        extra = size * (rounding + np.where(is_pile, usual, 0.0))
        scatters.append(_scatter(own, extra, mass.sum(), matrix))
    return Groups(sizes[kept], np.array(scatters))


def _filled(values: Floats) -> Floats:
    return np.where(values == values, values, 0.0)


def _distances(points: Floats) -> Floats:
    """Between each pair of rows, over the columns that both have."""
    seen, filled = (points == points).astype(float), _filled(points)
    own = filled**2 @ seen.T
    squares, shared = (
        distance.squareform(pairs, checks=False)
        for pairs in (own + own.T - 2 * filled @ filled.T, seen @ seen.T)
    )
    return np.asarray(np.sqrt(np.maximum(squares, 0) / np.maximum(shared, 1)))


def _means(points: Floats, mass: Floats, labels: Integers) -> Floats:
    members = (labels == np.arange(labels.max() + 1)[:, None]) * mass
    seen = members @ (points == points)
    return np.asarray(members @ _filled(points) / np.maximum(seen, 1e-300))


def _tidied(points: Floats, mass: Floats, labels: Integers) -> Integers:
    """Among many columns a tree's first joins are noisy, so rows move to the nearest mean."""
    for _ in range(5):
        means = _means(points, mass, labels)
        distances = (points == points) @ (means**2).T - 2 * _filled(points) @ means.T
        labels = np.unique(distances.argmin(axis=1), return_inverse=True)[1]
    return labels


def _residuals(points: Floats, mass: Floats, labels: Integers) -> Floats:
    """About each group's mean, times the root of the row's weight. A missing cell's is 0."""
    residuals = _filled(points - _means(points, mass, labels)[labels])
    seen = np.maximum(mass @ (points == points), 1)
    return np.asarray(residuals * np.sqrt(mass[:, None] * mass.sum() / seen))


def _scatter(residuals: Floats, extra: Floats, n_rows: float, matrix: bool) -> Floats:
    """Correlations are shrunk as the table's rows grow few for its columns."""
    squares = (residuals**2).sum(axis=0)
    if not matrix:
        return np.asarray(squares + extra)
    shrinkage = np.clip((len(squares) / n_rows) ** 2, 1e-9, 1)
    return np.asarray(
        (1 - shrinkage) * residuals.T @ residuals + np.diag(shrinkage * squares + extra)
    )


def _scores(
    points: Floats, mass: Floats, labels: Integers, rounding: Floats, matrix: bool
) -> tuple[float, float]:
    """BIC's kind of score, for Gaussian groups that have one shape and each its own size, and the
    same where a group with two rows for each number of a shape may pay for one of its own."""
    residuals, sizes = _residuals(points, mass, labels), np.bincount(labels, mass)
    n_rows, width = mass.sum(), points.shape[1]
    shape = _scatter(residuals, n_rows * rounding, n_rows, matrix) / n_rows
    if matrix:
        root = np.linalg.inv(np.linalg.cholesky(shape))
        white, precisions = residuals @ root.T, (root**2).sum(axis=0)
        log_det = -2 * np.log(np.diagonal(root)).sum()
    else:
        white, precisions, log_det = residuals / np.sqrt(shape), 1 / shape, np.log(shape).sum()
    widths = np.bincount(labels, (white**2).sum(axis=1)) / np.maximum(sizes - 1, 1)
    widths = np.where(sizes < _FEWEST_ROWS, 1.0, (widths + precisions @ rounding) / width)
    fit = sizes @ (np.log(sizes) - width * np.log(widths) / 2) - n_rows * log_det / 2
    price, numbers = np.log(n_rows) / 4, width * (width + 1) // 2 if matrix else width
    score, gain = float(fit - len(sizes) * (width + 2) * price), 0.0
    for group in np.flatnonzero(sizes >= 2 * numbers):
        size = sizes[group]
        own = _scatter(residuals[labels == group], size * rounding, size, matrix) / (size - 1)
        own_log_det = np.linalg.slogdet(own).logabsdet if matrix else np.log(own).sum()
        narrowing = size * (log_det + width * np.log(widths[group]) - own_log_det) / 2
        gain += max(narrowing - (numbers - 1) * price, 0.0)
    return score, score + gain
