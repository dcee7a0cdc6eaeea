"""The distribution behind a block with `log` or `zeros`: a plain one, on the `modelled` cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._data.profile import Profile
from bayesmix._data.table import Name
from bayesmix._families.amounts.logs import LoggedDensity
from bayesmix._families.amounts.zeros import (
    ZERO,
    ZerosDensity,
    ZerosUpdate,
    as_bernoulli,
    share_seen,
)
from bayesmix._families.bernoulli import Bernoulli, BernoulliDistribution
from bayesmix._families.conjugate import Density, Update
from bayesmix._families.distribution import Distribution, Sites, mix_moments
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.family import Measurements, marked
from bayesmix._families.parameters import Parameter, Probability
from bayesmix._limits import MAX_MAGNITUDE
from bayesmix._priors.distributions import Beta
from bayesmix._types import Arrays, Flags, Floats

_ZERO_PRIOR = Beta(1.5, 1.5)  # a Bernoulli's default
_LARGEST_LOG = np.log(MAX_MAGNITUDE) - 1


@dataclass(frozen=True)
class AmountsDistribution(Distribution[Measurements]):
    plain: GaussianDistribution

    @cached_property
    def logged(self) -> Flags:
        return marked(self.block, "log")

    @cached_property
    def with_zeros(self) -> Flags:
        return marked(self.block, "zeros")

    @property
    def _zero_columns(self) -> list[Name]:
        return [self.columns[position] for position in np.flatnonzero(self.with_zeros)]

    @property
    def _marks(self) -> Floats:
        return np.asarray(
            self.with_zeros.nonzero()[0][:, None] == np.arange(len(self.columns)), float
        )

    @property
    def _bernoulli(self) -> BernoulliDistribution:
        return BernoulliDistribution(Bernoulli(self._zero_columns, prior=_ZERO_PRIOR))

    def _is_zero(self, cells: Floats) -> Floats:
        own = cells[:, self.with_zeros]
        return np.where(np.isnan(own), np.nan, own == 0)

    def _log_jacobian(self, modelled: Floats) -> Floats:
        return np.asarray(-np.nansum(modelled[:, self.logged], axis=1))

    # Binding to a table

    def only(self, names: Sequence[Name]) -> Measurements:
        def kept(option: Any) -> Any:
            return (
                [name for name in option if name in names] if isinstance(option, tuple) else option
            )

        block = self.block
        return replace(block, columns=names, log=kept(block.log), zeros=kept(block.zeros))

    def in_support(self, cells: Floats) -> Flags:
        return np.asarray(~self.logged | (cells > 0) | (self.with_zeros & (cells == 0)))

    def refusal(self, name: Name, value: float) -> str:
        remedy = (
            f"To give its zeros a chance of their own, add zeros=[{name!r}]"
            if value == 0
            else "If it is a slip or a code for missing, make it NaN"
        )
        return f"log= takes values above 0. {remedy}, or else leave the column out of log."

    def modelled(self, cells: Floats) -> Floats:
        values = np.where(self.with_zeros & (cells == 0), np.nan, cells)
        return np.log(values, out=values, where=self.logged)

    def restored(self, cells: Floats) -> Floats:
        return np.where(self.logged, np.exp(np.clip(cells, -_LARGEST_LOG, _LARGEST_LOG)), cells)

    # Fitting

    def density(self, most_missing: int, centre: Floats | None) -> Density:
        density = self.plain.density(most_missing, centre)
        if self.block.log:
            density = LoggedDensity(density)
        if not self.block.zeros:
            return density
        splits_rows = density.draws_cells and len(self.columns) > 1
        return ZerosDensity(density, self._bernoulli.density(1, None), self._marks, splits_rows)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        values = self.modelled(cells)
        total = self.plain.log_density(params, values) + self._log_jacobian(values)
        if not self.block.zeros:
            return total
        return total + self._bernoulli.log_density(as_bernoulli(params), self._is_zero(cells))

    def update(self) -> Update:
        plain = self.plain
        if not self.block.zeros:
            return plain.update()
        fewest = np.float64(-np.inf if plain.structure.spherical else plain.fewest_rows)
        bernoulli = self._bernoulli.update()
        return ZerosUpdate(plain.update(), plain.gaussian_update(), bernoulli, self._marks, fewest)

    def initial(self, profile: Profile, k: int) -> Arrays:
        own = {ZERO: np.full((k, self.with_zeros.sum()), 0.5)} if self.block.zeros else {}
        return self.plain.initial(profile, k) | own

    def lay_out(self, cells: Floats) -> Floats:
        values = self.modelled(cells)
        jacobian = [self._log_jacobian(values)] if self.block.log else []
        zeros = [self._bernoulli.lay_out(self._is_zero(cells))] if self.block.zeros else []
        return np.vstack([self.plain.lay_out(values), *jacobian, *zeros])

    def embed(self, cells: Floats) -> Floats:
        return np.hstack([self.plain.embed(self.modelled(cells)), self._is_zero(cells)])

    def share_modelled(self, params: Arrays) -> Floats | float:
        return np.asarray(share_seen(params, self._marks)) if self.block.zeros else 1.0

    def piles(self, params: Arrays, profile: Profile) -> Floats:
        return self.restored(self.plain.piles(params, profile))

    def widening(self, params: Arrays, summary: Any, profile: Profile) -> tuple[Floats, Floats]:
        if not self.block.zeros:
            return self.plain.widening(params, summary, profile)
        ratios, rows = self.plain.widening(params, summary.values, profile)
        # A matrix counts its filled-in cells, which only echo the prior.
        return ratios, rows * (self.share_modelled(params) if self.correlated else 1.0)

    # Results

    def parameters(self) -> dict[str, Parameter]:
        zero = Parameter(ZERO, ("component", "zero_column"), Probability())
        return self.plain.parameters() | ({ZERO: zero} if self.block.zeros else {})

    def of_columns(self, params: Arrays, positions: list[int]) -> Arrays:
        kept = self._marks[:, positions].any(axis=1)
        own = {ZERO: params[ZERO][..., kept]} if kept.any() else {}
        return self.plain.of_columns(params, positions) | own

    def coordinates(self) -> dict[str, list[Any]]:
        axes = self.plain.coordinates()
        if self.block.log:
            pairs = zip(self.columns, self.logged, strict=True)
            names = [f"log({name})" if is_logged else str(name) for name, is_logged in pairs]
            axes = dict.fromkeys(axes, names)
        own = {"zero_column": self._bernoulli.coordinates()["column"]} if self.block.zeros else {}
        return axes | own

    def location(self, params: Arrays) -> Floats:
        """A cluster of next to nothing but zeros has no other place to speak of."""
        location = self.plain.location(params)
        return (
            np.where(params[ZERO][..., 0] > 0.9, -np.inf, location)
            if self.with_zeros[0]
            else location
        )

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        cells = self.restored(self.plain.simulate(rng, params))
        return np.where(rng.random(cells.shape) < self.share_modelled(params), cells, 0.0)

    @property
    def has_moments(self) -> bool:
        return self.plain.has_moments and not self.block.log

    def predict_cells(self, params: Arrays, shares: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """The exponential of Student's t has no mean, so it gets a lognormal's of that scale."""
        location, squared_scale, variance, _ = self.plain.conditionals(params, self.modelled(cells))
        mean = np.where(self.logged, self.restored(location + squared_scale / 2), location)
        growth = np.expm1(np.minimum(squared_scale, _LARGEST_LOG))
        variance = np.where(self.logged, mean**2 * growth, variance)
        seen = np.broadcast_to(self.share_modelled(params), params["mean"].shape)[:, None]
        variance = np.where(seen > 0, variance, 0.0)
        return mix_moments(shares, seen * mean, seen * (variance + (1 - seen) * mean**2))

    # NumPyro

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        values = self.modelled(cells)
        params, log_density = self.plain.sites(prefix, k, values)
        log_density += self._log_jacobian(values)[:, None]
        if not self.block.zeros:
            return Sites(params, log_density)
        own = self._bernoulli.sites(f"{prefix}zero_", k, self._is_zero(cells))
        return Sites(params | {ZERO: own.params["probability"]}, log_density + own.log_density)

    def site_values(self, params: Arrays) -> Arrays:
        return self.plain.site_values(params) | ({ZERO: params[ZERO]} if self.block.zeros else {})

    # The rest is the plain distribution's.

    @property
    def correlated(self) -> bool:
        return self.plain.correlated

    @property
    def can_drop_columns(self) -> bool:
        return self.plain.can_drop_columns

    @property
    def expects_outliers(self) -> bool:
        return self.plain.expects_outliers

    @property
    def is_bounded(self) -> bool:
        return self.plain.is_bounded

    @property
    def fewest_rows(self) -> float:
        return self.plain.fewest_rows

    def can_model_constant(self, value: float) -> bool:
        return self.plain.can_model_constant(value)

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        return self.plain.default_prior(profile, cells, weights)

    def nearest_allowed(self, params: Arrays) -> Arrays:
        return self.plain.nearest_allowed(params)

    def ill_conditioned(self, params: Arrays, profile: Profile) -> Flags:
        return self.plain.ill_conditioned(params, profile)

    def collapsed(self, params: Arrays, profile: Profile) -> Flags:
        return self.plain.collapsed(params, profile)

    def too_coarse(self, params: Arrays, profile: Profile) -> Flags:
        return self.plain.too_coarse(params, profile)

    def log_grid_gain(self, params: Arrays) -> Floats | float:
        return self.plain.log_grid_gain(params)

    def log_mode_volume(self, params: Arrays) -> Floats | float:
        return self.plain.log_mode_volume(params)
