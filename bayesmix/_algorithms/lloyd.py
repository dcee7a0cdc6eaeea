"""Lloyd's algorithm and its seeding, on plain arrays.

It is NumPy and not JAX because it finds the other algorithms' starts: it has usually finished in
less time than compiling it would take.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from bayesmix._engine.threads import checkpoint
from bayesmix._types import Floats, Integers

_BLOCK_ROWS = 16_384  # set by hand, to bound the memory for distances
_FEW_COLUMNS = 8  # set by hand: up to so many, a sum for each beats a sparse product


class Clustering(NamedTuple):
    centers: Floats
    labels: Integers
    history: Floats  # the distortion after each assignment step
    converged: bool


def nearest(points: Floats, centers: Floats) -> tuple[Integers, Floats]:
    """Each point's nearest centre, and the squared distance to it."""
    labels, squares = np.empty(len(points), np.intp), np.empty(len(points))
    for start in range(0, len(points), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        distances = cdist(points[block], centers, "sqeuclidean")
        labels[block] = distances.argmin(axis=1)
        squares[block] = distances[np.arange(len(distances)), labels[block]]
    return labels, squares


def seed_centers(rng: np.random.Generator, points: Floats, weights: Floats, k: int) -> Floats:
    """Greedy k-means++: draw a few rows in proportion to squared distance, and keep the best."""
    chosen = [_in_proportion(rng, weights, 1)[0]]
    squares = cdist(points[chosen], points, "sqeuclidean")[0]
    for _ in range(k - 1):
        mass = weights * squares
        candidates = _in_proportion(rng, mass if mass.any() else weights, 2 + int(math.log(k)))
        trials = np.minimum(squares, cdist(points[candidates], points, "sqeuclidean"))
        best = (trials * weights).sum(axis=1).argmin()
        chosen.append(candidates[best])
        squares = trials[best]
    return points[chosen]


def _in_proportion(rng: np.random.Generator, mass: Floats, count: int) -> Integers:
    """As `rng.choice` draws, without the checks that are most of its time on a small table."""
    totals = mass.cumsum()
    return np.asarray((totals / totals[-1]).searchsorted(rng.random(count), "right"))


def means(points: Floats, weights: Floats, labels: Integers, previous: Floats) -> Floats:
    """Each cluster's mean. An empty cluster keeps its centre."""
    k = len(previous)
    counts = np.bincount(labels, weights, k)[:, None]
    if points.shape[1] <= _FEW_COLUMNS:
        sums = np.array([np.bincount(labels, weights * column, k) for column in points.T]).T
    else:
        members = sparse.csc_array(
            (np.array(weights), labels, np.arange(len(labels) + 1)), (k, len(labels))
        )
        sums = members @ points
    return np.asarray(np.divide(sums, counts, out=previous.copy(), where=counts > 0))


def lloyd(points: Floats, weights: Floats, centers: Floats, max_iter: int) -> Clustering:
    labels, squares = nearest(points, centers)
    history = [(weights * squares).sum()]
    for _ in range(max_iter):
        checkpoint()
        centers, before = means(points, weights, labels, centers), labels
        labels, squares = nearest(points, centers)
        history.append((weights * squares).sum())
        if np.array_equal(labels, before):
            return Clustering(centers, labels, np.array(history), True)
    return Clustering(centers, labels, np.array(history), False)


def side_by_side(
    clouds: Sequence[Floats], weights: Floats, seeds: Sequence[Floats], max_iter: int
) -> Integers:
    """(clouds, rows) of the labels that `lloyd` gives for each view of the same rows.

    On a small table NumPy's time goes on its calls, so here the clouds share them.
    """
    count, k, widths = len(clouds), len(seeds[0]), [own.shape[1] for own in clouds]
    points, centers = (np.zeros((count, size, max(widths))) for size in (len(weights), k))
    for n, width in enumerate(widths):
        points[n, :, :width], centers[n, :, :width] = clouds[n], seeds[n]
    squares, labels = np.empty((count, k, len(weights))), np.full((count, len(weights)), -1)
    moving = np.arange(count)
    for _ in range(max_iter + 1):
        checkpoint()
        for n in moving.tolist():
            cdist(centers[n], points[n], "sqeuclidean", out=squares[n])
        before, labels = labels, squares.argmin(axis=1)
        if not len(moving := np.flatnonzero((labels != before).any(axis=1))):
            break
        members = (labels[:, None] == np.arange(k)[:, None]) * weights
        sizes = members.sum(axis=2, keepdims=True)
        np.divide(members @ points, sizes, out=centers, where=sizes > 0)
    return labels
