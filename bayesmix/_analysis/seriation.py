"""An order for the rows of a co-clustering matrix, in which like rows lie together."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import distance

from bayesmix._types import Floats, Integers

# Optimal leaf ordering is cubic in the rows. This is as many as a heat map shows unasked.
_MOST_OPTIMAL = 500


def seriation(matrix: Floats, labels: Integers) -> Integers:
    """By cluster, and within each along a tree of its rows, starting from the more central end."""
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return np.concatenate([own[_within(matrix, own)] for own in clusters])


def _within(matrix: Floats, rows: Integers) -> Integers:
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
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(rows) <= _MOST_OPTIMAL)
    order = hierarchy.leaves_list(tree)
    first, last = matrix[np.ix_(rows[order[[0, -1]]], rows)].sum(axis=1)
    return np.asarray(order if first >= last else order[::-1], int)
