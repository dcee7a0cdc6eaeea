"""The distribution behind a `Gaussian`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._contract.distribution import Distribution, Ellipsoids, Layout, Sites, mix_moments
from bayesmix._contract.parameters import Parameter, Positive, PositiveDefinite, Probability, Real
from bayesmix._contract.term import Batch, Term
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import Name
from bayesmix._families.bernoulli import Bernoulli, BernoulliDistribution
from bayesmix._families.gaussian.defaults import default_prior
from bayesmix._families.gaussian.density import DiagonalDensity, GaussianDensity, MatrixDensity
from bayesmix._families.gaussian.distances import Conditionals, conditionals, distances
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._families.gaussian.patterns import PatternDensity
from bayesmix._families.gaussian.prior import GaussianUpdate, conjugate_update, floor_of
from bayesmix._families.gaussian.soundness import GaussianSoundness, definite, fewest_rows
from bayesmix._families.gaussian.structure import Structure, structure_name, structure_of
from bayesmix._families.gaussian.term import GaussianTerm
from bayesmix._families.gaussian.zeros import ZERO, Zeros
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._priors.arguments import as_matrix, as_vector
from bayesmix._priors.distributions import Beta, Gamma
from bayesmix._types import Arrays, Flags, Floats, Integers

# Past this many columns the expansion outgrows the cache, and centring is no slower.
_MOST_EXPANDED = 64
_ZERO_PRIOR = Beta(1.5, 1.5)  # a Bernoulli's default
_LARGEST_LOG = np.log(MAX_MAGNITUDE) - 1


class GaussianDistribution(Distribution[Measurements]):
    """A Gaussian of the `modelled` cells. With `zeros`, a Bernoulli says which cells are 0."""

    is_elliptical = True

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

    # Logs and zeros

    def _marked(self, chosen: Any) -> Flags:
        if not isinstance(chosen, tuple):
            return np.full(len(self.columns), bool(chosen))
        names = set(chosen)
        return np.array([name in names for name in self.columns])

    @cached_property
    def logged(self) -> Flags:
        return self._marked(self.block.log)

    @cached_property
    def with_zeros(self) -> Flags:
        return self._marked(self.block.zeros)

    @property
    def _marks(self) -> Floats:
        return np.asarray(
            self.columns_along("zero_column")[:, None] == range(len(self.columns)), float
        )

    @property
    def _bernoulli(self) -> BernoulliDistribution:
        names = [self.columns[position] for position in self.columns_along("zero_column")]
        return BernoulliDistribution(Bernoulli(names, prior=_ZERO_PRIOR))

    def _is_zero(self, cells: Floats) -> Floats:
        own = cells[:, self.with_zeros]
        return np.where(np.isnan(own), np.nan, own == 0)

    def only(self, names: Sequence[Name]) -> Measurements:
        log, zeros = (
            [name for name in option if name in names] if isinstance(option, tuple) else option
            for option in (self.block.log, self.block.zeros)
        )
        return self.block._changed(columns=names, log=log, zeros=zeros)

    def in_support(self, cells: Floats) -> Flags:
        if not self.block.log:
            return super().in_support(cells)
        return np.asarray(~self.logged | (cells > 0) | (self.with_zeros & (cells == 0)))

    def refusal(self, name: Name, value: float) -> str:
        remedy = (
            f"To give its zeros a chance of their own, add zeros=[{name!r}]"
            if value == 0
            else "If it is a slip or a code for missing, make it NaN"
        )
        return f"log= takes values above 0. {remedy}, or else leave the column out of log."

    def modelled(self, cells: Floats) -> Floats:
        if not (self.block.log or self.block.zeros):
            return cells
        values = np.where(self.with_zeros & (cells == 0), np.nan, cells)
        return np.log(values, out=values, where=self.logged)

    def restored(self, cells: Floats) -> Floats:
        if not self.block.log:
            return cells
        return np.where(self.logged, np.exp(np.clip(cells, -_LARGEST_LOG, _LARGEST_LOG)), cells)

    def log_base(self, cells: Floats) -> Floats | float:
        """The Jacobian of the logs."""
        return -np.nansum(self.modelled(cells)[:, self.logged], axis=1) if self.block.log else 0.0

    def share_modelled(self, params: Arrays) -> Floats | float:
        return 1 - params[ZERO] @ self._marks if self.block.zeros else 1.0

    # Fitting

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        density, size, zeros = self._density(*layout), len(self.columns), None
        update = self.block.prior and self._update()
        if self.block.zeros and update:
            fewest = -np.inf if self.structure.spherical else fewest_rows(self.structure, size)
            zeros = Zeros(self._marks, np.float64(fewest), density.draws_cells and size > 1)
        own = self._term(density, update, zeros)
        return (own, self._bernoulli.term(prefix="zero_")) if self.block.zeros else (own,)

    def _term(self, *parts: Any) -> Term:
        return GaussianTerm(*parts)

    def batch(self, cells: Floats) -> Batch:
        zeros = {"zero_cells": self._is_zero(cells).T} if self.block.zeros else {}
        return {"cells": self.modelled(cells).T} | zeros

    def _density(self, most_missing: int, centre: Floats | None, tile: int) -> GaussianDensity:
        size = len(self.columns)
        if not self.structure.matrix:
            return DiagonalDensity(centre, size, most_missing > 0)
        centre = centre if size <= _MOST_EXPANDED else None
        if most_missing and centre is not None and tile > 1:
            return PatternDensity(centre, size, size, tile)
        # Rounded up, so that tables with similar gaps share a program.
        slots = min(1 << (most_missing - 1).bit_length(), max(size - 1, 1)) if most_missing else 0
        return MatrixDensity(None if most_missing else centre, size, slots)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        own = self._log_density(params, self.modelled(cells))
        if not self.block.zeros:
            return own
        return own + self._bernoulli.log_density(
            {"probability": params[ZERO]}, self._is_zero(cells)
        )

    def _log_density(self, params: Arrays, values: Floats) -> Floats:
        log_peak, distance = distances(params["mean"], params[self.structure.variable], values)
        return np.asarray(log_peak - distance / 2)

    def _update(self) -> GaussianUpdate:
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
        params |= {ZERO: np.full(self.with_zeros.sum(), 0.5)} if self.block.zeros else {}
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

    def embed(self, cells: Floats) -> Floats:
        values = self._embedded(self.modelled(cells))
        return np.hstack([values, self._is_zero(cells)]) if self.block.zeros else values

    def _embedded(self, values: Floats) -> Floats:
        return values

    def soundness(self, profile: Profile) -> GaussianSoundness:
        has_factor = bool(getattr(self.block.prior, "factor", None))
        return GaussianSoundness(profile, self.structure, self._floor, has_factor, self.restored)

    # Results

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
        own |= {"precision_rate": rate} if self._has_random_rate else {}
        zero = Parameter(ZERO, ("component", "zero_column"), Probability())
        return own | ({ZERO: zero} if self.block.zeros else {})

    def columns_along(self, axis: str) -> Integers:
        return np.flatnonzero(self.with_zeros | (axis != "zero_column"))

    def coordinates(self) -> dict[str, list[Any]]:
        names = super().coordinates()["column"]
        if self.block.log:
            pairs = zip(self.columns, self.logged, strict=True)
            names = [f"log({name})" if is_logged else str(name) for name, is_logged in pairs]
        axes = {"column": names} | ({"column_2": names} if self.structure.matrix else {})
        zeros = {"zero_column": self._bernoulli.coordinates()["column"]} if self.block.zeros else {}
        return axes | zeros

    def location(self, params: Arrays) -> Floats:
        """A cluster of next to nothing but zeros has no other place to speak of."""
        is_zero = self.with_zeros[0] and params[ZERO][..., 0] > 0.9
        return np.where(is_zero, -np.inf, params["mean"][..., 0])

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        cells = self.restored(params["mean"] + self._noise(rng, params))
        if not self.block.zeros:
            return cells
        return np.where(rng.random(cells.shape) < self.share_modelled(params), cells, 0.0)

    def _noise(self, rng: np.random.Generator, params: Arrays) -> Floats:
        noise = rng.standard_normal(params["mean"].shape)
        if not self.structure.matrix:
            return np.asarray(np.sqrt(params["variance"]) * noise)
        lower = np.linalg.cholesky(definite(params["covariance"]))
        return np.asarray(np.einsum("nij,nj->ni", lower, noise))

    @property
    def has_moments(self) -> bool:
        return not (self.expects_outliers or self.block.log)

    def _conditionals(self, params: Arrays, values: Floats) -> Conditionals:
        return conditionals(params["mean"], params[self.structure.variable], values)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        mean, squared_scale, variance, _ = self._conditionals(params, self.modelled(cells))
        if self.block.log:  # the exponential of Student's t has no mean, so it gets a lognormal's
            mean = np.where(self.logged, self.restored(mean + squared_scale / 2), mean)
            growth = np.expm1(np.minimum(squared_scale, _LARGEST_LOG))
            variance = np.where(self.logged, mean**2 * growth, variance)
        if self.block.zeros:
            seen = np.asarray(self.share_modelled(params))[:, None]
            variance = seen * (np.where(seen > 0, variance, 0.0) + (1 - seen) * mean**2)
            mean = seen * mean
        return mix_moments(z, mean, variance)

    def ellipsoids(self, params: Arrays) -> Ellipsoids:
        spread = params[self.structure.variable]
        scale = spread if self.structure.matrix else spread[..., None] * np.eye(len(self.columns))
        return Ellipsoids(params["mean"], scale, params.get("df"))

    @property
    def details(self) -> list[str]:
        return [f"{structure_name(self.block.covariance)} covariance"]

    # NumPyro

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        from bayesmix._families.gaussian.sites import gaussian_sites

        values, known = self.modelled(cells), self._known() if self.structure.known else None
        params, rows = gaussian_sites(prefix, self._update(), self.structure, known, k, values)
        own, log_density = self._tail_sites(prefix, k, rows, values)
        if not self.block.zeros:
            return Sites(params | own, log_density)
        zeros = self._bernoulli.sites(f"{prefix}zero_", k, self._is_zero(cells))
        own |= {ZERO: zeros.params["probability"]}
        return Sites(params | own, log_density + zeros.log_density)

    def _tail_sites(self, prefix: str, k: int, rows: Any, values: Floats) -> Sites:
        return Sites({}, rows.log_peak - rows.distance / 2)

    def site_values(self, params: Arrays) -> Arrays:
        from bayesmix._families.gaussian.sites import site_values

        return params | site_values(params, self._update(), self.structure)


def _rough_covariance(profile: Profile, k: int) -> Floats:
    """A k-th of each column's variance, but no more than is left once its gaps are closed."""
    within = variances(profile.within)
    variance = np.minimum(within, variances(profile.total) / max(k, 2))
    if profile.within.ndim == 1:
        return variance
    # Some of the correlation lies between clusters. Shrinking it also keeps this definite.
    scale = np.sqrt(variance / within)
    return np.asarray(0.9 * profile.within * np.outer(scale, scale) + 0.1 * np.diag(variance))
