"""Gaussian distances and conditional distributions, in NumPy and as a textbook would have them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesmix._families.gaussian.density import LOG_2PI
from bayesmix._families.gaussian.soundness import definite
from bayesmix._numerics.linalg import ROUNDING
from bayesmix._types import Flags, Floats, Integers


class Distances(NamedTuple):
    """Of rows from components, over the cells that a row has."""

    log_peak: Any  # the Gaussian's log density at its mean
    distance: Any  # Mahalanobis', squared


def distances(mean: Floats, spread: Floats, cells: Floats) -> Distances:
    """(k, rows). `spread` is the components' covariance matrices, or their variances. Here and
    below, `mean` is (k, columns), or (k, rows, columns) if each row has its own."""
    seen, mean = ~np.isnan(cells), _by_row(mean, cells)
    if spread.ndim == 2:
        squares = [
            np.where(seen, cells - m, 0.0) ** 2 @ (1 / v) for m, v in zip(mean, spread, strict=True)
        ]
        return Distances(-(np.log(spread) + LOG_2PI) @ seen.T / 2, np.array(squares))

    spread = spread * (1 + ROUNDING * np.eye(cells.shape[1]))
    log_peak, distance = np.zeros((2, len(mean), len(cells)))
    for rows in by_pattern(seen):
        if not len(own := np.flatnonzero(seen[rows[0]])):
            continue
        for j, lower in enumerate(np.linalg.cholesky(spread[:, own[:, None], own])):
            d = cells[rows[:, None], own] - mean[j][rows[:, None], own]
            white = solve_triangular(lower, d.T, lower=True, check_finite=False)
            log_peak[j, rows] = -np.log(lower.diagonal()).sum() - len(own) * LOG_2PI / 2
            distance[j, rows] = (white**2).sum(axis=0)
    return Distances(log_peak, distance)


def _by_row(mean: Floats, cells: Floats) -> Floats:
    return np.broadcast_to(mean if mean.ndim == 3 else mean[:, None], (len(mean), *cells.shape))


class Conditionals(NamedTuple):
    """Each broadcasts to (components, rows, columns). Only the missing cells' entries count."""

    location: Floats
    squared_scale: Floats
    variance: Floats  # more than that, where the tails are heavy
    distance: Floats  # Mahalanobis', squared, of the cells that the row has


def conditionals(mean: Floats, spread: Floats, cells: Floats) -> Conditionals:
    """For Gaussians whose `spread` is their covariance matrices, or their variances."""
    mean = mean if mean.ndim == 3 else mean[:, None]
    d = np.nan_to_num(cells - mean)
    if spread.ndim == 2:
        variance = spread[:, None]
        distance = (d**2 / variance).sum(axis=2, keepdims=True)
        return Conditionals(mean, variance, variance, distance)
    covariance = definite(spread)
    shift, variance, distance = np.zeros(d.shape), np.zeros(d.shape), np.zeros((*d.shape[:2], 1))
    for rows in by_pattern(np.isnan(cells)):
        gap = np.isnan(cells[rows[0]])
        seen, cross = d[:, rows][..., ~gap], covariance[:, ~gap]
        inverse = np.linalg.inv(cross[..., ~gap])
        slopes = inverse @ cross
        shift[:, rows] = seen @ slopes
        left = np.einsum("kii->ki", covariance) - (cross * slopes).sum(axis=1)
        variance[:, rows] = np.maximum(left, 0)[:, None]
        distance[:, rows] = (seen @ inverse * seen).sum(axis=2, keepdims=True)
    return Conditionals(mean + shift, variance, variance, distance)


def drawn_given(
    rng: np.random.Generator, deviations: Floats, spread: Floats, squared_errors: Any
) -> tuple[Floats, Floats, Floats]:
    """For rows that each have their own `spread`: the missing deviations' means, noise about them,
    and the others' squared distance. The noise is a free draw, less what its seen part predicts."""
    seen, d = ~np.isnan(deviations), np.nan_to_num(deviations)
    normal = rng.standard_normal(d.shape)
    if spread.ndim == 2:
        total = spread + squared_errors
        return 0 * d, np.sqrt(total) * normal, (d * d / total).sum(axis=1)
    identity = np.eye(d.shape[1])
    total = definite(spread) + np.expand_dims(squared_errors, -1) * identity
    free = np.linalg.cholesky(total) @ normal[..., None]
    both = seen[:, None] & seen[..., None]
    sides = np.concatenate([d[..., None], free], axis=2) * seen[..., None]
    solved = np.linalg.solve(np.where(both, total, identity), sides)
    shift, predicted = np.moveaxis(total @ solved, -1, 0)
    return shift, free[..., 0] - predicted, (d * solved[..., 0]).sum(axis=1)


def by_pattern(flags: Flags) -> list[Integers]:
    """The positions of the rows, grouped by their (rows, columns) of flags."""
    if (flags == flags[:1]).all():
        return [np.arange(len(flags))]
    order = np.lexsort(np.packbits(flags, axis=1).T)
    return np.split(order, np.flatnonzero(np.diff(flags[order], axis=0).any(axis=1)) + 1)
