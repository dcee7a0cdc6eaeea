"""What Gaussian and Student densities are made of, in NumPy and as a textbook would have it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._numerics.linalg import ROUNDING
from bayesmix._types import Floats


class Distances(NamedTuple):
    """Of rows from components, over the cells that a row has."""

    log_peak: Any  # the Gaussian's log density at its mean
    distance: Any  # Mahalanobis', squared


def distances(mean: Floats, spread: Floats, cells: Floats) -> Distances:
    """(k, rows). `spread` is the components' covariance matrices, or their variances."""
    seen = ~np.isnan(cells)
    if spread.ndim == 2:
        squares = [
            np.where(seen, cells - m, 0.0) ** 2 @ (1 / v) for m, v in zip(mean, spread, strict=True)
        ]
        return Distances(-(np.log(spread) + LOG_2PI) @ seen.T / 2, np.array(squares))

    spread = spread * (1 + ROUNDING * np.eye(cells.shape[1]))
    log_peak, distance = np.zeros((2, len(mean), len(cells)))
    for rows in _by_pattern(seen):
        own = np.flatnonzero(seen[rows[0]])
        for j, lower in enumerate(np.linalg.cholesky(spread[:, own[:, None], own])):
            d = cells[rows[:, None], own] - mean[j, own]
            white = solve_triangular(lower, d.T, lower=True, check_finite=False)
            log_peak[j, rows] = -np.log(lower.diagonal()).sum() - len(own) * LOG_2PI / 2
            distance[j, rows] = (white**2).sum(axis=0)
    return Distances(log_peak, distance)


def _by_pattern(seen: np.ndarray) -> list[np.ndarray]:
    """The rows that have any cell, grouped by which cells they have."""
    if seen.all():
        return [np.arange(len(seen))]
    order = np.lexsort(np.packbits(seen, axis=1).T)
    changes = np.flatnonzero(np.diff(seen[order], axis=0).any(axis=1)) + 1
    return [rows for rows in np.split(order, changes) if seen[rows[0]].any()]
