"""Known errors of measurement, by extreme deconvolution (Bovy, Hogg and Roweis 2011).

    true value   t ~ Normal(mean, Σ)          measured   x ~ Normal(t, S),  for a row's diagonal S

So x ~ Normal(mean, Σ + S). The true values are latent, as missing cells are: EM takes their
conditional moments, and a sampler draws them. A batch's "cells" hold x above the diagonal of S.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.distribution import Distribution, Layout, Sites, distribution_of
from bayesmix._contract.term import Batch
from bayesmix._data.profile import Profile
from bayesmix._families.gaussian.density import (
    LOG_2PI,
    Components,
    DiagonalDensity,
    GaussianDensity,
    MatrixDensity,
    Measured,
)
from bayesmix._families.gaussian.distances import Conditionals
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.soundness import GaussianSoundness
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply, invert_lower, product, whitener
from bayesmix._numerics.pytrees import pytree
from bayesmix._types import Arrays, Flags, Floats


def _true_cells(density: Any, key: Array, params: Arrays, x: Array, z: Array) -> Array:
    own = density.factorized(params)
    drawn = own.by_row + density.residuals(own, x, key, 1.0)
    return jnp.where(z[:, None] > 0, drawn, 0.0).sum(axis=0)


@pytree
class _Diagonal(DiagonalDensity):
    @property
    def draws_cells(self) -> bool:
        return True

    def counted(self, x: Array) -> Array:
        return super().counted(x[: self.n_columns])

    def _measure(self, own: Components, x: Array) -> Measured:
        cells, squares = jnp.split(x, 2)
        d, total = self._deviations(cells, own.by_row), 1 / own.root[..., None] + squares
        peak = -jnp.where(cells == cells, LOG_2PI + jnp.log(total), 0.0).sum(axis=1) / 2
        return Measured(peak - (d * d / total).sum(axis=1) / 2, peak)

    def _true(self, own: Components, x: Array) -> tuple[Array, Array]:
        """(k, columns, rows): the mean of t - mean, and its variance."""
        cells, squares = jnp.split(x, 2)
        reliability = 1 / (1 + squares * own.root[..., None])
        return reliability * self._deviations(cells, own.by_row), reliability * squares

    def residuals(self, own: Components, x: Array, key: Any, precision: Any) -> Array:
        d, variance = self._true(own, x)
        return d if key is None else d + jnp.sqrt(variance) * random.normal(key, d.shape[1:])

    def _sums(self, own: Components, x: Array, z: Array, key: Any, precision: Any) -> Array:
        d = self.residuals(own, x, key, precision)
        squares = d * d + (self._true(own, x)[1] if key is None else 0.0)
        return jnp.hstack([z @ self.counted(x).T, *((z[:, None] * v).sum(2) for v in (d, squares))])

    def completed(
        self, key: Array, params: Arrays, x: Array, z: Array, precision: Any
    ) -> tuple[GaussianDensity, Array]:
        cells, drawn = x[: self.n_columns], _true_cells(self, key, params, x, z)
        plain = DiagonalDensity(None, self.n_columns, self.masked)
        return plain, jnp.where(cells == cells, drawn, jnp.nan)


@pytree
class _Matrix(MatrixDensity):
    """Each row has a matrix of its own to factorise, for each component."""

    @property
    def draws_cells(self) -> bool:
        return True

    def footprint(self, k: int) -> int:
        return 8 * k * self.n_columns**2

    def counted(self, x: Array) -> Array:
        return super().counted(x[: self.n_columns])

    def _whitened(self, own: Components, x: Array) -> tuple[Array, Array, Array, Array]:
        """By (k, rows): R with Rᵀ R = (Σ + S)⁻¹ over the cells that were seen, its log determinant,
        the deviations, and the Cholesky factor of Σ."""
        (cells, squares), lower = jnp.split(x.T, 2, axis=1), invert_lower(own.root)[:, None]
        seen, identity = cells == cells, np.eye(self.n_columns)
        both = seen[:, None] & seen[..., None]
        total = product(lower, lower.mT) + squares[..., None] * identity
        root, log_det = whitener(jnp.where(both, total, identity))
        d = jnp.where(seen, cells - own.by_row.mT, 0.0)
        return root * both, log_det + LOG_2PI * seen.sum(axis=1), d, lower

    def _measure(self, own: Components, x: Array) -> Measured:
        root, log_volume, d, _ = self._whitened(own, x)
        return Measured(-(log_volume + (apply(root, d) ** 2).sum(axis=-1)) / 2, -log_volume / 2)

    def residuals(self, own: Components, x: Array, key: Any, precision: Any) -> Array:
        """A draw is one from the prior, corrected by its own made-up measurement (Matheron)."""
        (root, _, d, lower), made = self._whitened(own, x), jnp.zeros(())
        if key is not None:
            first, second = random.normal(key, (2, *d.shape[1:]))
            made = apply(lower, first)
            d -= made + jnp.sqrt(x[self.n_columns :].T) * second
        return (made + apply(product(lower, lower.mT), apply(root.mT, apply(root, d)))).mT

    def _sums(self, own: Components, x: Array, z: Array, key: Any, precision: Any) -> Array:
        d, z = self.residuals(own, x, key, precision), z * self.counted(x)
        if key is not None:
            return self._moments(z, d)
        # Var(t) = Σ - Σ (Σ + S)⁻¹ Σ
        root, _, _, lower = self._whitened(own, x)
        covariance = product(lower, lower.mT)
        explained = product(root, covariance)
        left = covariance - product(explained.mT, explained)
        return self._moments(z, d, (z[..., None, None] * left).sum(axis=1))

    def completed(
        self, key: Array, params: Arrays, x: Array, z: Array, precision: Any
    ) -> tuple[MatrixDensity, Array]:
        return MatrixDensity(None, self.n_columns, 0), _true_cells(self, key, params, x, z)


class WithErrors(GaussianDistribution):
    block: Any  # a `Gaussian`

    @property
    def _has_errors(self) -> Flags:
        return np.array([name in self.block.errors for name in self.columns])

    @property
    def _errors(self) -> Floats:
        """(rows, columns), as they were given."""
        errors = np.zeros((len(self.covariates), len(self.columns)))
        given = self.covariates[:, -len(self.design.errors) :]
        errors[:, self._has_errors] = given
        return errors

    @property
    def squared_errors(self) -> Floats:
        return np.asarray(np.nan_to_num(self._errors) ** 2)

    @property
    def exact(self) -> Distribution[Any]:
        return distribution_of(self.block._changed(errors=None))

    def misfit(self, cells: Floats) -> tuple[int, str] | None:
        if not (is_wrong := ~(self._errors >= 0) & ~np.isnan(cells)).any():
            return None
        row, column = np.argwhere(is_wrong)[0]
        name, error = self.columns[column], self._errors[row, column]
        return int(row), (
            f"{self.block.errors[name]!r} is {'missing' if np.isnan(error) else f'{error:g}'}, but "
            f"it is the standard deviation of {name!r}. Give it a value of 0 or more, or make that "
            "cell missing too."
        )

    def batch(self, cells: Floats) -> Batch:
        squares = np.where(np.isnan(cells), 0.0, self.squared_errors)
        return {"cells": np.hstack([self.modelled(cells), squares]).T}

    def _density(self, most_missing: int, centre: Floats | None, tile: int) -> GaussianDensity:
        size, has_gaps = len(self.columns), most_missing > 0
        return _Matrix(None, size, has_gaps) if self.correlated else _Diagonal(None, size, has_gaps)

    def _of_measurements(self, params: Arrays, values: Floats) -> tuple[Floats, ...]:
        """By (k, rows): the mean, Σ, Σ + S with a standard Normal in each gap, and x - mean."""
        seen, identity = ~np.isnan(values), np.eye(len(self.columns))
        mean, covariance, _ = self.ellipsoids(params)
        mean, covariance = mean if mean.ndim == 3 else mean[:, None], covariance[:, None]
        total = covariance + self.squared_errors[..., None] * identity
        total = np.where(seen[:, None] & seen[..., None], total, identity)
        return mean, covariance, total, np.nan_to_num(values - mean)[..., None]

    def _log_density(self, params: Arrays, values: Floats) -> Floats:
        _, _, total, d = self._of_measurements(params, values)
        distance = (d * np.linalg.solve(total, d)).sum(axis=(2, 3))
        n_seen = (~np.isnan(values)).sum(axis=1)
        return np.asarray(-(distance + np.linalg.slogdet(total)[1] + n_seen * LOG_2PI) / 2)

    def _conditionals(self, params: Arrays, values: Floats) -> Conditionals:
        """Of the true values, whether or not they were measured."""
        mean, covariance, total, d = self._of_measurements(params, values)
        cross = covariance * ~np.isnan(values)[..., None]
        slopes = np.linalg.solve(total, cross)
        left = np.maximum(np.diagonal(covariance, 0, 2, 3) - (slopes * cross).sum(axis=2), 0)
        return Conditionals(mean + (slopes * d).sum(axis=2), left, left, np.zeros(()))

    def _noise(self, rng: np.random.Generator, params: Arrays) -> Floats:
        own = super()._noise(rng, params)
        return np.asarray(own + np.sqrt(self.squared_errors) * rng.standard_normal(own.shape))

    def soundness(self, profile: Profile) -> GaussianSoundness:
        return _Soundness(**vars(super().soundness(profile)), has_errors=self._has_errors)

    def marginal(self, params: Arrays, positions: Any) -> tuple[Any, Arrays]:
        """Of the true values."""
        return self.exact.marginal(params, positions)

    @property
    def details(self) -> list[str]:
        return [*super().details, "known errors of measurement"]

    def sites(self, prefix: str, k: int, cells: Floats, shift: Any = 0.0) -> Sites:
        params = super().sites(prefix, k, cells, shift).params
        density = self._density(*Layout(len(self.columns)))
        by_row = {"shift": jnp.moveaxis(shift, 0, -1)} if np.ndim(shift) else {}
        measured = density.measure(density.factorized(params | by_row), self.batch(cells)["cells"])
        return Sites(params, measured.log_density.T)


@dataclass(frozen=True)
class _Soundness(GaussianSoundness):
    """The errors bound the likelihood, so a true spread of 0 is an estimate like any other."""

    has_errors: Any = False

    def _where_exact(self, flags: Any) -> Flags:
        flags = flags & np.ones_like(self.has_errors)
        spans_errors = (flags & self.has_errors).any(axis=-1, keepdims=True) & self.structure.matrix
        return np.asarray(flags & ~self.has_errors & ~spans_errors)

    def collapsed(self, params: Arrays) -> Flags | bool:
        return not self.has_errors.all() and self._where_exact(super().collapsed(params))

    def too_coarse(self, params: Arrays) -> Flags | bool:
        return self._where_exact(super().too_coarse(params))

    @property
    def fewest_rows(self) -> float:
        return -np.inf if self.has_errors.all() else super().fewest_rows

    def ill_conditioned(self, params: Arrays) -> Flags | bool:
        return False
