"""Lloyd's algorithm and its seeding, on plain arrays.

It is NumPy and not JAX because it finds the other algorithms' starts: it has usually finished in
less time than compiling it would take.
"""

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
    chosen = [rng.choice(len(points), p=weights / weights.sum())]
    squares = cdist(points[chosen], points, "sqeuclidean")[0]
    for _ in range(k - 1):
        mass = weights * squares if (weights * squares).any() else weights
        candidates = rng.choice(len(points), 2 + int(np.log(k)), p=mass / mass.sum())
        trials = np.minimum(squares, cdist(points[candidates], points, "sqeuclidean"))
        best = (trials * weights).sum(axis=1).argmin()
        chosen.append(candidates[best])
        squares = trials[best]
    return points[chosen]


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
