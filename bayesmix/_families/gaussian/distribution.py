"""The distribution behind a `Gaussian`."""

from typing import Any

import numpy as np

from bayesmix._data.profile import Profile, variances
from bayesmix._families.conjugate import Density, Update
from bayesmix._families.distribution import Distribution, Sites, mix_moments
from bayesmix._families.gaussian import soundness
from bayesmix._families.gaussian.conditionals import Conditionals, conditionals
from bayesmix._families.gaussian.defaults import default_prior
from bayesmix._families.gaussian.density import DiagonalDensity, GaussianDensity, MatrixDensity
from bayesmix._families.gaussian.distances import distances
from bayesmix._families.gaussian.family import Measurements
from bayesmix._families.gaussian.prior import GaussianUpdate, conjugate_update, floor_of
from bayesmix._families.gaussian.structure import Structure, structure_of
from bayesmix._families.parameters import Parameter, Positive, PositiveDefinite, Real
from bayesmix._priors.arguments import as_matrix, as_vector
from bayesmix._priors.distributions import Gamma
from bayesmix._types import Arrays, Flags, Floats

# Past this many columns the expansion outgrows the cache, and centring is no slower.
_MOST_EXPANDED = 64


class GaussianDistribution(Distribution[Measurements]):
    """Of the block's `modelled` cells. Logs and zeros are laid over it, in `amounts`."""

    @property
    def structure(self) -> Structure:
        return structure_of(self.block.covariance)

    @property
    def correlated(self) -> bool:
        return self.structure.matrix

    @property
    def can_drop_columns(self) -> bool:
        return self.block.prior is None and not isinstance(self.block.covariance, tuple)

    def can_model_constant(self, value: float) -> bool:
        return self.structure.known

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        return default_prior(self.structure, profile, cells, weights)

    def density(self, most_missing: int, centre: Floats | None) -> Density:
        return self._gaussian_density(most_missing, centre)

    def _gaussian_density(self, most_missing: int, centre: Floats | None) -> GaussianDensity:
        size = len(self.columns)
        if not self.structure.matrix:
            return DiagonalDensity(centre, size, most_missing > 0)
        # Rounded up, so that tables with similar gaps share a program.
        slots = min(1 << (most_missing - 1).bit_length(), max(size - 1, 1)) if most_missing else 0
        return MatrixDensity(None if most_missing or size > _MOST_EXPANDED else centre, size, slots)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        log_peak, distance = distances(params["mean"], params[self.structure.variable], cells)
        return log_peak - distance / 2

    def update(self) -> Update:
        return self.gaussian_update()

    def gaussian_update(self) -> GaussianUpdate:
        return conjugate_update(self.block.prior, self.structure, len(self.columns))

    @property
    def _floor(self) -> Floats:
        return floor_of(self.block.prior, self.structure, len(self.columns))

    def _known(self) -> Floats:
        expand = as_matrix if self.structure.matrix else as_vector
        return expand(
            self.block.covariance, len(self.columns), f"{type(self.block).__name__} covariance"
        )

    def initial(self, profile: Profile, k: int) -> Arrays:
        structure = self.structure
        spread = self._known() if structure.known else _rough_covariance(profile, k)
        spread = spread + (np.diag(self._floor) if structure.matrix else self._floor)
        if structure.spherical:
            spread = np.full_like(spread, spread.mean())
        params = {"mean": profile.centre, structure.variable: spread}
        params = {name: np.repeat(value[None], k, axis=0) for name, value in params.items()}
        return params | ({"precision_rate": spread} if self._has_random_rate else {})

    def nearest_allowed(self, params: Arrays) -> Arrays:
        structure = self.structure
        spread = params[structure.variable]
        shared = tuple(np.flatnonzero([structure.tied, structure.spherical]).tolist())
        if shared and np.ptp(spread, axis=shared).any():
            spread = spread.mean(axis=shared, keepdims=True)
        spread = self._known() if structure.known else spread
        return params | {
            structure.variable: np.broadcast_to(spread, params[structure.variable].shape)
        }

    @property
    def _has_random_rate(self) -> bool:
        precision = getattr(self.block.prior, "precision", None)
        return isinstance(precision, Gamma) and isinstance(precision.rate, Gamma)

    def ill_conditioned(self, params: Arrays, profile: Profile) -> Flags:
        return soundness.ill_conditioned(params["mean"], params[self.structure.variable], profile)

    def collapsed(self, params: Arrays, profile: Profile) -> Flags:
        if self.structure.known:
            return super().collapsed(params, profile)
        spread = params[self.structure.variable]
        if self.is_bounded:
            return soundness.collapsed_to_floor(spread, profile, self._floor)
        return soundness.collapsed(spread, profile, self.structure.spherical)

    def piles(self, params: Arrays, profile: Profile) -> Floats:
        mean, spread = params["mean"], params[self.structure.variable]
        sd = np.sqrt(np.einsum("kii->ki", spread) if self.structure.matrix else spread)
        nearest = np.abs(profile.percentiles[:, None] - mean).argmin(axis=0)
        common = profile.percentiles[nearest, np.arange(len(self.columns))]
        is_pile = np.maximum(sd, np.abs(common - mean)) <= profile.resolution
        return np.where(is_pile, common + 0.0, np.nan)

    def too_coarse(self, params: Arrays, profile: Profile) -> Flags:
        if not self.is_bounded:
            return super().too_coarse(params, profile)
        return soundness.too_coarse(params[self.structure.variable], profile, self._floor)

    def widening(self, params: Arrays, summary: Any, profile: Profile) -> tuple[Floats, Floats]:
        structure = self.structure
        if structure.known:
            return super().widening(params, summary, profile)
        fitted, squares = params[structure.variable], summary.scatter
        if structure.matrix:
            fitted, squares = (np.einsum("kii->ki", own) for own in (fitted, squares))
        both = np.stack(np.broadcast_arrays(summary.count, squares))
        shared = tuple((1 + np.flatnonzero([structure.tied, structure.spherical])).tolist())
        rows, squares = np.broadcast_to(both.sum(axis=shared, keepdims=True), both.shape)
        return fitted / np.maximum(squares / rows, profile.resolution**2 / 4), rows

    @property
    def is_bounded(self) -> bool:
        return bool(self._floor.any())

    def log_grid_gain(self, params: Arrays) -> Floats | float:
        if not self.is_bounded:
            return 0.0
        return soundness.log_grid_gain(params[self.structure.variable], self._floor)

    def log_mode_volume(self, params: Arrays) -> Floats | float:
        if getattr(self.block.prior, "factor", None):  # whose density allows for it
            return 0.0
        # A mean is uncertain in proportion to the spread, and so is the spread itself.
        structure, size = self.structure, len(self.columns)
        spread = params[structure.variable]
        log_det = np.linalg.slogdet(spread)[1] if structure.matrix else np.log(spread).sum(axis=1)
        power = self.parameters()[structure.variable].count((1, *spread.shape[1:])) / size
        is_copy = structure.tied & (np.arange(len(spread)) > 0)
        return np.asarray(np.where(is_copy, 0.5, 0.5 + power) * log_det)

    @property
    def fewest_rows(self) -> float:
        # With one row more than it needs to exist, a covariance can still be spuriously thin.
        if self.structure.known or self.structure.tied:
            return -np.inf
        return (len(self.columns) if self.structure.matrix else 1) + 1.5

    def parameters(self) -> dict[str, Parameter]:
        structure, axes = self.structure, ("component", "column")
        columns = ("column",) if structure.spherical else ()
        spread = Parameter(
            structure.variable,
            (*axes, "column_2") if structure.matrix else axes,
            None if structure.known else PositiveDefinite() if structure.matrix else Positive(),
            tied=("component", *columns) if structure.tied else columns,
        )
        own = {"mean": Parameter("mean", axes, Real()), structure.variable: spread}
        rate = Parameter("precision_rate", ("column",), Positive(), tied=columns)
        return own | ({"precision_rate": rate} if self._has_random_rate else {})

    def of_columns(self, params: Arrays, positions: list[int]) -> Arrays:
        name = self.structure.variable
        spread = params[name][..., positions]
        spread = spread[..., positions, :] if self.structure.matrix else spread
        return {"mean": params["mean"][..., positions], name: spread}

    def coordinates(self) -> dict[str, list[Any]]:
        names = super().coordinates()["column"]
        return {"column": names} | ({"column_2": names} if self.structure.matrix else {})

    def location(self, params: Arrays) -> Floats:
        return np.asarray(params["mean"][..., 0])

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        noise = rng.standard_normal(params["mean"].shape)
        if not self.structure.matrix:
            return np.asarray(params["mean"] + np.sqrt(params["variance"]) * noise)
        lower = np.linalg.cholesky(soundness.definite(params["covariance"]))
        return np.asarray(params["mean"] + np.einsum("nij,nj->ni", lower, noise))

    def conditionals(self, params: Arrays, cells: Floats) -> Conditionals:
        return conditionals(params["mean"], params[self.structure.variable], cells)

    def predict_cells(self, params: Arrays, shares: Floats, cells: Floats) -> tuple[Floats, Floats]:
        given = self.conditionals(params, cells)
        return mix_moments(shares, given.location, given.variance)

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        params, rows = self._gaussian_sites(prefix, k, cells)
        return Sites(params, rows.log_peak - rows.distance / 2)

    def _gaussian_sites(self, prefix: str, k: int, cells: Floats) -> tuple[Arrays, Any]:
        from bayesmix._families.gaussian.sites import gaussian_sites

        known = self._known() if self.structure.known else None
        return gaussian_sites(prefix, self.gaussian_update(), self.structure, known, k, cells)

    def site_values(self, params: Arrays) -> Arrays:
        from bayesmix._families.gaussian.sites import site_values

        return site_values(params, self.gaussian_update(), self.structure)


def _rough_covariance(profile: Profile, k: int) -> Floats:
    """A k-th of each column's variance, but no more than is left once its gaps are closed."""
    within = variances(profile.within)
    variance = np.minimum(within, variances(profile.total) / max(k, 2))
    if profile.within.ndim == 1:
        return variance
    # Some of the correlation lies between clusters. Shrinking it also keeps this definite.
    scale = np.sqrt(variance / within)
    return np.asarray(0.9 * profile.within * np.outer(scale, scale) + 0.1 * np.diag(variance))
