"""Whether fitted Gaussian components can be trusted: collapse, and lost digits."""

import numpy as np

from bayesmix._data.profile import Profile, variances
from bayesmix._types import Flags, Floats

# Rounding to a step alone gives a variance of step² / 12. Well below that, a component sits on
# a single value, or on a line or plane of them.
_STEP_VARIANCE = 0.05
_SINGULAR = 1e-10
# The expansion about the centre loses as many digits as this ratio has.
_MOST_CANCELLATION = 1e6
# Draws lie a little above a floor that they press on.
_NEAR_FLOOR = 1.15
# A column is coarse if its standard deviation is under two steps, which is four times the floor's.
_COARSE = 4.0**2


def definite(covariance: Floats) -> Floats:
    return covariance * (1 + 1e-12 * np.eye(covariance.shape[-1]))


def conditional_variances(covariance: Floats) -> Floats:
    """Of each column given those before it, for a matrix or a stack of them."""
    lower = np.linalg.cholesky(definite(covariance))
    return np.asarray(np.diagonal(lower, axis1=-2, axis2=-1) ** 2)


def _eigenvalues(covariance: Floats, units: Floats) -> Floats:
    scale = np.sqrt(units)
    return np.asarray(np.linalg.eigvalsh(covariance / scale[..., None] / scale[..., None, :]))


def _singular(covariance: Floats, profile: Profile) -> Flags:
    """Flat for its own size, and not merely because it spans clusters that lie far apart."""
    own = np.maximum(np.einsum("kii->ki", covariance), 1e-300)
    flat = _eigenvalues(covariance, own)[:, 0] < _SINGULAR
    return flat & (_eigenvalues(covariance, variances(profile.within))[:, 0] < 1e-6)


def collapsed(spread: Floats, profile: Profile, spherical: bool) -> Flags:
    """(k, columns): narrower than the data's resolution, in a direction where the data is not."""
    total = variances(profile.total)
    floor = np.minimum(_STEP_VARIANCE * profile.resolution**2, total / 4)
    floor = np.maximum(floor, 1e-20 * variances(profile.within))
    if spread.ndim == 2:
        return np.asarray(spread < (floor.min() if spherical else floor))
    flat_directions = (_eigenvalues(profile.total, floor) < 1).sum()
    thin = (_eigenvalues(spread, floor) < 1).sum(axis=1) > flat_directions
    collapses = thin | _singular(spread, profile)
    columns = np.zeros(spread.shape[:2], bool)
    for j in np.flatnonzero(collapses):
        columns[j] = _thinnest_columns(spread[j], floor if thin[j] else variances(profile.within))
    return columns


def _over_floor(spread: Floats, floor: Floats) -> Floats:
    return np.asarray((spread if spread.ndim == 2 else conditional_variances(spread)) / floor)


def collapsed_to_floor(spread: Floats, profile: Profile, floor: Floats) -> Flags:
    """(k, columns): held up only by a prior's floor, in a column that is not so flat as a whole."""
    is_fine = _over_floor(profile.total[None], floor) >= _COARSE
    return np.asarray((_over_floor(spread, floor) < _NEAR_FLOOR) & is_fine)


def too_coarse(spread: Floats, profile: Profile, floor: Floats) -> Flags:
    """(k, columns): at the floor of a column of few values, where real clusters may well be."""
    is_coarse = variances(profile.total) < _COARSE * floor
    return np.asarray((_over_floor(spread, floor) < _NEAR_FLOOR) & is_coarse)


def log_grid_gain(spread: Floats, floor: Floats) -> Floats:
    """By Poisson's summation formula, a density sums over a grid to at most 1 + 2 exp(-2π² sd²)."""
    return np.asarray(
        np.log1p(2 * np.exp(-(np.pi**2) / 2 * _over_floor(spread, floor))).sum(axis=1)
    )


def _thinnest_columns(covariance: Floats, units: Floats) -> Flags:
    """Those with a fair part in the directions that are under one unit wide, or the narrowest."""
    widths, directions = np.linalg.eigh(covariance / np.sqrt(np.outer(units, units)))
    narrow = widths <= max(widths[0], min(1.0, 1e6 * abs(widths[0])))
    part = (directions[:, narrow] ** 2).sum(axis=1)
    return np.asarray(part >= 0.1 * part.max())


def ill_conditioned(mean: Floats, spread: Floats, profile: Profile) -> Flags:
    """Components whose distance from the centre, for their width, costs too many digits."""
    if spread.ndim == 2:
        precision = 1 / np.maximum(spread, 1e-200)
    else:
        precision = np.einsum("kii->ki", np.linalg.inv(definite(spread)))
    return np.asarray(((mean - profile.centre) ** 2 * precision).max(axis=1) > _MOST_CANCELLATION)
