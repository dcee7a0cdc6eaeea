"""A row's missing cells given those that it has, under each of many components."""

from typing import NamedTuple

import numpy as np

from bayesmix._families.gaussian.soundness import definite
from bayesmix._types import Floats


class Conditionals(NamedTuple):
    """Each broadcasts to (components, rows, columns). Only the missing cells' entries count."""

    location: Floats
    squared_scale: Floats
    variance: Floats  # more than that, where the tails are heavy
    distance: Floats  # Mahalanobis', squared, of the cells that the row has


def conditionals(mean: Floats, spread: Floats, cells: Floats) -> Conditionals:
    """For Gaussians whose `spread` is their covariance matrices, or their variances."""
    d = np.nan_to_num(cells - mean[:, None])
    if spread.ndim == 2:
        variance = spread[:, None]
        distance = (d**2 / variance).sum(axis=2, keepdims=True)
        return Conditionals(mean[:, None], variance, variance, distance)
    covariance = definite(spread)
    shift, variance, distance = np.zeros(d.shape), np.zeros(d.shape), np.zeros((*d.shape[:2], 1))
    patterns, pattern_of = np.unique(np.isnan(cells), axis=0, return_inverse=True)
    for number, gap in enumerate(patterns):
        rows = np.flatnonzero(pattern_of.ravel() == number)
        seen, cross = d[:, rows][..., ~gap], covariance[:, ~gap]
        inverse = np.linalg.inv(cross[..., ~gap])
        slopes = inverse @ cross
        shift[:, rows] = seen @ slopes
        left = np.einsum("kii->ki", covariance) - (cross * slopes).sum(axis=1)
        variance[:, rows] = np.maximum(left, 0)[:, None]
        distance[:, rows] = (seen @ inverse * seen).sum(axis=2, keepdims=True)
    return Conditionals(mean[:, None] + shift, variance, variance, distance)
