"""The distribution behind a `Gaussian`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._contract.distribution import (
    Distribution,
    Ellipsoids,
    Layout,
    Sites,
    distribution_of,
    mix_moments,
)
from bayesmix._contract.parameters import Parameter, Positive, PositiveDefinite, Probability, Real
from bayesmix._contract.scales import Piles, Scales
from bayesmix._contract.term import Batch, Term
from bayesmix._data.profile import Profile, variances
from bayesmix._data.table import Name
from bayesmix._families.bernoulli import Bernoulli, BernoulliDistribution
from bayesmix._families.gaussian.defaults import default_prior
from bayesmix._families.gaussian.density import DiagonalDensity, GaussianDensity, MatrixDensity
from bayesmix._families.gaussian.distances import Conditionals, conditionals, distances, drawn_given
from bayesmix._families.gaussian.holding import with_known_mean, with_known_spread
from bayesmix._families.gaussian.measurements import BY_COLUMN, MARKS, Measurements, marked
from bayesmix._families.gaussian.patterns import PatternDensity
from bayesmix._families.gaussian.prior import GaussianUpdate, conjugate_update, floor_of
from bayesmix._families.gaussian.soundness import GaussianSoundness, definite, fewest_rows
from bayesmix._families.gaussian.structure import Structure, structure_name, structure_of
from bayesmix._families.gaussian.term import GaussianTerm
from bayesmix._families.gaussian.zeros import ZERO, Zeros
from bayesmix._priors.arguments import as_matrix, as_vector, positive_definite
from bayesmix._priors.distributions import Beta, Gamma
from bayesmix._types import Arrays, Flags, Floats, Integers

# Past this many columns the expansion outgrows the cache, and centring is no slower.
_MOST_EXPANDED = 64
_PILE_PRIOR = Beta(1.5, 1.5)  # a Bernoulli's default


class GaussianDistribution(Distribution[Measurements]):
    """A Gaussian of the `modelled` cells. A Bernoulli says which cells are in `piles`."""

    is_elliptical = True

    @property
    def structure(self) -> Structure:
        return structure_of(self.block.covariance)

    @property
    def correlated(self) -> bool:
        return self.structure.matrix

    @property
    def can_drop_columns(self) -> bool:
        return super().can_drop_columns and not isinstance(self.block.covariance, tuple)

    def can_model_constant(self, value: float) -> bool:
        return self.structure.known

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Any:
        return default_prior(self.structure, profile, cells, weights)

    # Scales and piles

    @cached_property
    def scales(self) -> Scales:
        asinh = self.block.asinh or {}
        pairs = np.array([asinh.get(name, (np.nan, np.nan)) for name in self.columns])
        return Scales(marked(self.block.log, self.columns), *pairs.T)

    @cached_property
    def piles(self) -> Piles:
        others, zeros = self.block.piles or {}, marked(self.block.zeros, self.columns).tolist()
        return Piles.of(
            [
                list(dict.fromkeys([0.0] * has_zeros + [*others.get(name, ())]))
                for name, has_zeros in zip(self.columns, zeros, strict=True)
            ]
        )

    @property
    def resolution(self) -> Floats:
        return np.array([(self.block.resolution or {}).get(name, 0.0) for name in self.columns])

    def pile_chances(self, params: Arrays) -> Floats:
        return np.asarray(params[ZERO])

    @cached_property
    def _bernoulli(self) -> BernoulliDistribution:
        ranks, columns = self.piles.places
        names = [self.columns[position] for position in columns]
        if self.block.piles:
            pairs = zip(names, self.piles.values[ranks, columns], strict=True)
            names = [f"{name}={value:.15g}" for name, value in pairs]
        return BernoulliDistribution(Bernoulli(names, prior=_PILE_PRIOR))

    @property
    def _pile_names(self) -> tuple[str, str]:
        """Of the piles' parameter in a result, and of its axis."""
        return ("pile_probability", "pile") if self.block.piles else (ZERO, "zero_column")

    def only(self, names: Sequence[Name]) -> Measurements:
        kept: dict[str, Any] = {}
        for option in MARKS:
            if isinstance(own := getattr(self.block, option), tuple):
                kept[option] = [name for name in own if name in names]
        for option in (*BY_COLUMN, "errors"):
            if own := getattr(self.block, option, None):
                kept[option] = {name: own[name] for name in names if name in own}
        return self.block._changed(columns=names, **kept)

    def in_support(self, cells: Floats) -> Flags:
        if not self.block.log:
            return super().in_support(cells)
        return np.asarray(~self.scales.logged | (cells > 0) | self.piles.hold(cells))

    def refusal(self, name: Name, value: float) -> str:
        remedy = (
            f"To give its zeros a chance of their own, add zeros=[{name!r}]"
            if value == 0
            else "If it is a slip or a code for missing, make it NaN"
        )
        return f"log= takes values above 0. {remedy}, or else leave the column out of log."

    def log_base(self, cells: Floats) -> Floats | float:
        """The Jacobian of the scales."""
        if self.scales.are_plain:
            return 0.0
        return np.asarray(np.nansum(self.scales.log_slopes(self.modelled(cells)), axis=1))

    # Fitting

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        density, size, zeros = self._density(*layout), len(self.columns), None
        update = self.block.prior and self._update()
        if self.piles.exist and update:
            fewest = -np.inf if self.structure.spherical else fewest_rows(self.structure, size)
            places = np.asarray(self.piles.places[1][:, None] == range(size), float)
            tied = np.bool_(self.structure.tied)
            zeros = Zeros(places, np.float64(fewest), tied, density.draws_cells and size > 1)
        own = self._term(density, update, zeros)
        return (own, self._bernoulli.term(prefix="zero_")) if self.piles.exist else (own,)

    def _term(self, *parts: Any) -> Term:
        return GaussianTerm(*parts)

    def batch(self, cells: Floats) -> Batch:
        zeros = {"zero_cells": self.piles.indicators(cells).T} if self.piles.exist else {}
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
        if not self.piles.exist:
            return own
        chances = {"probability": params[ZERO]}
        return own + self._bernoulli.log_density(chances, self.piles.indicators(cells))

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
        params |= {ZERO: np.full(len(self.piles.places[0]), 0.5)} if self.piles.exist else {}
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
        return np.hstack([values, self.piles.indicators(cells)]) if self.piles.exist else values

    def _embedded(self, values: Floats) -> Floats:
        return values

    def soundness(self, profile: Profile) -> GaussianSoundness:
        has_factor = bool(getattr(self.block.prior, "factor", None))
        facts = self.structure, self._floor, self.resolution > 0, has_factor, self.scales.inverse
        return GaussianSoundness(profile, *facts)

    # Fixed components

    def estimated_by_term(self) -> list[set[str]]:
        (names,) = super().estimated_by_term()
        return [names - {ZERO}, {ZERO}] if self.piles.exist else [names]

    @property
    def aliases(self) -> dict[str, str]:
        return dict.fromkeys(["variance", "covariance"], self.structure.variable)

    def as_parameter(self, name: str, given: Any, where: str) -> Floats:
        if name != "covariance":
            return super().as_parameter(name, given, where)
        return as_matrix(positive_definite(given, where), len(self.columns), where)

    def with_implied(self, held: Arrays) -> Arrays:
        spread = self.structure.variable
        return {spread: self._known()[None]} | held if self.structure.known else held

    def holding(self, held: Arrays) -> Distribution[Any]:
        block, spread, mean = (
            self.block._all_free(),
            held.get(self.structure.variable),
            held.get("mean"),
        )
        mean = None if mean is None or self.design.covariates else mean[0]
        if spread is not None:
            block = with_known_spread(block, spread[0], mean)
        elif mean is not None:
            block = with_known_mean(block, self.structure, mean)
        return distribution_of(block)

    @property
    def has_counts(self) -> bool:
        return False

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
        label, axis = self._pile_names
        chance = Parameter(label, ("component", axis), Probability())
        return own | ({ZERO: chance} if self.piles.exist else {})

    def columns_along(self, axis: str) -> Integers:
        is_of_piles = axis in ("pile", "zero_column")
        return self.piles.places[1] if is_of_piles else super().columns_along(axis)

    def coordinates(self) -> dict[str, list[Any]]:
        names = super().coordinates()["column"]
        if not self.scales.are_plain:
            pairs = zip(self.columns, self.scales.names, strict=True)
            names = [f"{scale}({name})" if scale else str(name) for name, scale in pairs]
        axes = {"column": names} | ({"column_2": names} if self.structure.matrix else {})
        if self.piles.exist:
            axes[self._pile_names[1]] = self._bernoulli.coordinates()["column"]
        return axes

    def location(self, params: Arrays) -> Floats:
        """A cluster that is next to nothing but a pile has no other place to speak of."""
        is_pile = bool(self.piles.of_column(0)) and params[ZERO][..., 0] > 0.9
        return np.where(is_pile, -np.inf, params["mean"][..., 0])

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        cells = self.scales.inverse(params["mean"] + self._noise(rng, params))
        if not self.piles.exist:
            return cells
        (shares, taken), points = self.piles.shares(params[ZERO]), rng.random(cells.shape)
        for rank, values in enumerate(self.piles.values):
            cells = np.where((points >= taken) & ~np.isnan(values), values, cells)
            taken = taken + shares[:, rank]
        return cells

    def fill_gaps(self, rng: np.random.Generator, params: Arrays, cells: Floats) -> Floats:
        """Whether a cell is in a pile has nothing to do with the other cells."""
        alone, values = super().fill_gaps(rng, params, cells), self.modelled(cells)
        own, errors = self.for_each_row(params), self.squared_errors
        shift, noise, distance = drawn_given(
            rng, values - own["mean"], own[self.structure.variable], errors
        )
        stretch = self._stretch(rng, own, distance, (~np.isnan(values)).sum(axis=1))
        drawn = self.scales.inverse(own["mean"] + shift + stretch * noise)
        return np.where(np.isnan(cells) & ~self.piles.hold(alone), drawn, alone)

    def _stretch(self, rng: np.random.Generator, params: Arrays, distance: Any, n_seen: Any) -> Any:
        """Of each row's noise, given the cells that it has."""
        return 1.0

    def _noise(self, rng: np.random.Generator, params: Arrays) -> Floats:
        noise = rng.standard_normal(params["mean"].shape)
        if not self.structure.matrix:
            return np.asarray(np.sqrt(params["variance"]) * noise)
        lower = np.linalg.cholesky(definite(params["covariance"]))
        return np.asarray(np.einsum("nij,nj->ni", lower, noise))

    @property
    def has_moments(self) -> bool:
        return self.scales.are_plain and not self.expects_outliers

    def _conditionals(self, params: Arrays, values: Floats) -> Conditionals:
        return conditionals(params["mean"], params[self.structure.variable], values)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        mean, squared_scale, variance, _ = self._conditionals(params, self.modelled(cells))
        if not self.scales.are_plain:  # the exponential of a t has no mean, so it gets a Normal's
            mean, restored = self.scales.moments(mean, squared_scale)
            variance = np.where(self.scales.logged | self.scales.has_asinh, restored, variance)
        if self.piles.exist:
            shares, seen = self.piles.shares(params[ZERO])
            values, seen = np.nan_to_num(self.piles.values), seen[:, None]
            whole = seen * mean + (shares * values).sum(axis=1, keepdims=True)
            variance = seen * (np.where(seen > 0, variance, 0.0) + (mean - whole) ** 2)
            for rank, own in enumerate(values):
                variance = variance + shares[:, [rank]] * (own - whole) ** 2
            mean = whole
        return mix_moments(z, mean, variance)

    def ellipsoids(self, params: Arrays) -> Ellipsoids:
        spread = params[self.structure.variable]
        scale = spread if self.structure.matrix else spread[..., None] * np.eye(len(self.columns))
        return Ellipsoids(params["mean"], scale, params.get("df"))

    @property
    def details(self) -> list[str]:
        return [f"{structure_name(self.block.covariance)} covariance"]

    # NumPyro

    def sites(self, prefix: str, k: int, cells: Floats, shift: Any = 0.0) -> Sites:
        """`shift` is what a regression adds to the means, as (rows, k, columns)."""
        from bayesmix._families.gaussian.sites import gaussian_sites

        values, known = self.modelled(cells), self._known() if self.structure.known else None
        params, rows = gaussian_sites(
            prefix, self._update(), self.structure, known, k, values, shift
        )
        own, log_density = self._tail_sites(prefix, k, rows, values)
        if not self.piles.exist:
            return Sites(params | own, log_density)
        zeros = self._bernoulli.sites(f"{prefix}zero_", k, self.piles.indicators(cells))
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
