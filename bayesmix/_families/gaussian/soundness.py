"""Whether fitted Gaussian components can be trusted: collapse, and lost digits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmix._contract.soundness import Soundness
from bayesmix._data.profile import Profile, variances
from bayesmix._families.gaussian.structure import Structure
from bayesmix._types import Arrays, Flags, Floats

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


@dataclass(frozen=True)
class GaussianSoundness(Soundness):
    structure: Structure
    floor: Floats  # under the variances, from the prior, or 0
    is_asked_for: Flags  # of each column's floor: then it is no fault to rest on it
    has_factor: bool  # in its prior
    restored: Callable[[Floats], Floats]  # to the data's units
    is_regression: bool = False
    n_slopes: int = 0  # of each component's own

    def _spread(self, params: Arrays) -> Floats:
        return np.asarray(params[self.structure.variable])

    def _variances(self, spread: Any) -> Floats:
        return np.asarray(np.einsum("kii->ki", spread) if self.structure.matrix else spread)

    def _over_floor(self, spread: Floats) -> Floats:
        own = conditional_variances(spread) if self.structure.matrix else spread
        return own / self.floor

    def _at_floor(self, params: Arrays) -> Flags:
        return (self._over_floor(self._spread(params)) < _NEAR_FLOOR) & ~self.is_asked_for

    @property
    def is_bounded(self) -> bool:
        return bool(self.floor.any())

    def collapsed(self, params: Arrays) -> Flags | bool:
        if self.structure.known:
            return False
        if not self.is_bounded:
            return _too_narrow(self._spread(params), self.profile, self.structure.spherical)
        # Held up only by the floor, in a column that is not so flat as a whole.
        is_fine = self._over_floor(self.profile.total[None]) >= _COARSE
        return self._at_floor(params) & is_fine

    def piles(self, params: Arrays) -> Floats | float:
        if self.is_regression:
            return np.nan
        mean, percentiles = params["mean"], self.profile.percentiles
        sd = np.sqrt(self._variances(self._spread(params)))
        common = percentiles[np.abs(percentiles[:, None] - mean).argmin(0), np.arange(sd.shape[1])]
        is_pile = np.maximum(sd, np.abs(common - mean)) <= self.profile.resolution
        return self.restored(np.where(is_pile, common + 0.0, np.nan))

    def too_coarse(self, params: Arrays) -> Flags | bool:
        """At the floor of a column of few values, where real clusters may well be."""
        if not self.is_bounded:
            return False
        is_coarse = variances(self.profile.total) < _COARSE * self.floor
        return self._at_floor(params) & is_coarse

    def widening(self, params: Arrays, summary: Any) -> tuple[Floats | float, Floats | float]:
        structure, moments = self.structure, summary.moments
        if structure.known:
            return 0.0, 0.0
        both = np.stack(np.broadcast_arrays(moments.count, self._variances(moments.scatter)))
        shared = tuple((1 + np.flatnonzero([structure.tied, structure.spherical])).tolist())
        rows, squares = np.broadcast_to(both.sum(axis=shared, keepdims=True), both.shape)
        own = np.maximum(squares / rows, self.profile.resolution**2 / 4)
        if structure.matrix and summary.seen is not None:  # filled-in cells only echo the prior
            rows = rows * summary.seen / moments.count
        return self._variances(self._spread(params)) / own, rows

    @property
    def fewest_rows(self) -> float:
        return fewest_rows(self.structure, len(self.floor)) + self.n_slopes

    def ill_conditioned(self, params: Arrays) -> Flags | bool:
        if self.is_regression:  # whose residuals are never taken about a common centre
            return False
        spread = self._spread(params)
        precision = (
            self._variances(np.linalg.inv(definite(spread)))
            if self.structure.matrix
            else 1 / np.maximum(spread, 1e-200)
        )
        squares = (params["mean"] - self.profile.centre) ** 2 * precision
        return np.asarray(squares.max(axis=1) > _MOST_CANCELLATION)

    def log_grid_gain(self, params: Arrays) -> Floats | float:
        """By Poisson's summation formula, a density sums over a grid to 1 + 2 exp(-2π² sd²)."""
        if not self.is_bounded:
            return 0.0
        excess = 2 * np.exp(-(np.pi**2) / 2 * self._over_floor(self._spread(params)))
        return np.asarray(np.log1p(excess).sum(axis=1))

    def log_mode_volume(self, params: Arrays) -> Floats | float:
        if self.has_factor and not self.n_slopes:  # its density allows for all but the slopes
            return 0.0
        # A mean is uncertain in proportion to the spread, and so are a slope and the spread itself.
        (matrix, tied, spherical, known), size = self.structure, len(self.floor)
        spread = self._spread(params)
        log_det = np.linalg.slogdet(spread)[1] if matrix else np.log(spread).sum(axis=1)
        power = 0 if known else (size + 1) / 2 if matrix else 1 / size if spherical else 1
        is_copy = tied & (np.arange(len(spread)) > 0)
        own = 0.0 if self.has_factor else np.where(is_copy, 0.5, 0.5 + power)
        return np.asarray((own + self.n_slopes / 2) * log_det)


def fewest_rows(structure: Structure, n_columns: int) -> float:
    """With one row more than it needs to exist, a covariance can still be spuriously thin."""
    if structure.known or structure.tied:
        return -np.inf
    return (n_columns if structure.matrix else 1) + 1.5


def _too_narrow(spread: Floats, profile: Profile, spherical: bool) -> Flags:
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


def _thinnest_columns(covariance: Floats, units: Floats) -> Flags:
    """Those with a fair part in the directions that are under one unit wide, or the narrowest."""
    widths, directions = np.linalg.eigh(covariance / np.sqrt(np.outer(units, units)))
    narrow = widths <= max(widths[0], min(1.0, 1e6 * abs(widths[0])))
    part = (directions[:, narrow] ** 2).sum(axis=1)
    return np.asarray(part >= 0.1 * part.max())
