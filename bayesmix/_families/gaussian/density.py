"""Gaussian log densities and moments.

Given a `centre`, rows are expanded about it into [1, x, x xᵀ], and a pass is two matrix products.
That cancels badly for a cluster that is far from the centre for its width. Without one, rows are
taken about each component's own mean, which is slower and keeps every digit.

A row may have a `precision` u of its own, so that its covariance is Σ / u. Student's t needs that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import units_of_totals
from bayesmix._families.gaussian.missing import MissingCells
from bayesmix._numerics import random
from bayesmix._numerics.linalg import ROUNDING, apply, diagonals, product, whitener
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

LOG_2PI = math.log(2 * math.pi)


class Moments(NamedTuple):
    count: Array  # type: ignore[assignment]  # (k, 1), or (k, columns) where cells are missing
    mean: Array  # (k, columns)
    scatter: Array  # about that mean: (k, columns, columns) or (k, columns)
    precisions: Array | None = None  # their sum, if they weighted the mean and the scatter

    @property
    def weight(self) -> Array:
        """How many rows the mean is worth."""
        return self.count if self.precisions is None else self.precisions

    def units(self) -> "Moments":
        """From Fisher's information, less the correlations."""
        count, _, scatter, precisions = self
        is_matrix, share = scatter.ndim == 3, count / count.sum(axis=0)
        squares = diagonals(scatter) if is_matrix else scatter
        own = squares / jnp.sqrt(share / 2)
        return Moments(
            units_of_totals(count),
            jnp.sqrt(squares / (share * count)),
            jnp.sqrt(own[:, None] * own[..., None]) if is_matrix else own,
            None if precisions is None else units_of_totals(precisions),
        )


class Components(NamedTuple):
    mean: Array
    root: Array  # R with Rᵀ R = Σ⁻¹, or the diagonal of Σ⁻¹ itself
    log_peaks: Array  # (k, counts): what each count adds to the log density at the mean
    coefficients: Any = None  # of the features about the centre, if there is one
    shift: Any = None  # (k, columns, rows): what a regression adds to the mean

    @property
    def by_row(self) -> Array:
        """(k, columns, rows or 1): the mean."""
        return self.mean[..., None] if self.shift is None else self.mean[..., None] + self.shift


class Measured(NamedTuple):
    log_density: Array  # (k, rows)
    log_peak: Array  # (k, rows or 1): the same at the mean, of the cells that a row has


def _per_row(total: Array, count: Array) -> Array:
    return total / jnp.where(count > 0, count, 1.0)


class GaussianDensity(ABC):
    """The first features count the rows, and are `n_counts` in number."""

    centre: Any
    n_columns: int

    @property
    @abstractmethod
    def has_gaps(self) -> bool: ...

    @property
    def draws_cells(self) -> bool:
        return False

    @property
    def n_counts(self) -> int:
        return 1

    @property
    @abstractmethod
    def n_features(self) -> int: ...

    @abstractmethod
    def footprint(self, k: int) -> int: ...

    @abstractmethod
    def counted(self, x: Array) -> Array:
        """(counts, rows): 1 for each count that a row adds to."""

    @abstractmethod
    def factorized(self, params: Arrays) -> Components: ...

    @abstractmethod
    def coefficients(self, own: Components, about: Arrays) -> Array: ...

    @abstractmethod
    def summarize(self, sums: Array, about: Arrays) -> Moments: ...

    @abstractmethod
    def _features(self, x: Array) -> Array:
        """About the centre."""

    @abstractmethod
    def _measure(self, own: Components, x: Array) -> Measured:
        """About each component's mean, as is `_sums`."""

    @abstractmethod
    def _sums(self, own: Components, x: Array, z: Array, key: Any, precision: Any) -> Array: ...

    @abstractmethod
    def residuals(self, own: Components, x: Array, key: Any, precision: Any) -> Array:
        """(k, columns, rows): with missing cells as `_sums` takes them, or 0 if it doesn't."""

    def _origin(self, about: Arrays) -> Array:
        return jnp.asarray(about["mean"] if self.centre is None else self.centre)

    def prepared(self, params: Arrays) -> Components:
        own = self.factorized(params)
        return own if self.centre is None else Components(*own[:3], self.coefficients(own, params))

    def measure(self, own: Components, x: Array) -> Measured:
        if self.centre is None:
            return self._measure(own, x)
        log_peak = own.log_peaks @ self.counted(x) if self.has_gaps else own.log_peaks
        return Measured(own.coefficients @ self._features(x), log_peak)

    def sums(
        self, own: Components, x: Array, groups: Sequence[Array], key: Any, precision: Any
    ) -> list[Array]:
        """For each of some `groups`, which add up to z."""
        if self.centre is None:
            return [self._sums(own, x, z, key, precision) for z in groups]
        return [(z * precision) @ self._features(x).T for z in groups]

    def completed(
        self, key: Array, params: Arrays, x: Array, z: Array, precision: Any
    ) -> tuple["GaussianDensity", Array]:
        return self, x


@pytree
class DiagonalDensity(GaussianDensity):
    """Features [seen, d, d²] for d = x - origin. A missing cell adds nothing: it is summed out."""

    centre: Any
    n_columns: int = static()
    masked: bool = static()

    @property
    def has_gaps(self) -> bool:
        return self.masked

    @property
    def n_counts(self) -> int:
        return self.n_columns if self.masked else 1

    @property
    def n_features(self) -> int:
        return self.n_counts + 2 * self.n_columns

    def footprint(self, k: int) -> int:
        return self.n_features if self.centre is not None else k * self.n_columns

    def _by_count(self, by_column: Array) -> Array:
        return by_column if self.masked else by_column.sum(axis=1, keepdims=True)

    def factorized(self, params: Arrays) -> Components:
        log_peaks = -self._by_count(LOG_2PI + jnp.log(params["variance"])) / 2
        return Components(
            params["mean"], 1 / params["variance"], log_peaks, shift=params.get("shift")
        )

    def coefficients(self, own: Components, about: Arrays) -> Array:
        offset = own.mean - self._origin(about)
        constant = own.log_peaks - self._by_count(offset**2 * own.root) / 2
        return jnp.concatenate([constant, offset * own.root, -own.root / 2], axis=1)

    def counted(self, x: Array) -> Array:
        return (x == x).astype(float) if self.masked else jnp.ones_like(x[:1])

    def _deviations(self, x: Array, origin: Array) -> Array:
        d = x - origin
        return jnp.where(x == x, d, 0.0) if self.masked else d

    def _features(self, x: Array) -> Array:
        d = self._deviations(x, self.centre[:, None])
        return jnp.concatenate([self.counted(x), d, d * d])

    def _measure(self, own: Components, x: Array) -> Measured:
        peak, d = own.log_peaks @ self.counted(x), self._deviations(x, own.by_row)
        return Measured(peak - (d * d * own.root[..., None]).sum(axis=1) / 2, peak)

    def residuals(self, own: Components, x: Array, key: Any, precision: Any) -> Array:
        return self._deviations(x, own.by_row)

    def _sums(self, own: Components, x: Array, z: Array, key: Any, precision: Any) -> Array:
        weights, d = z * precision, self._deviations(x, own.by_row)
        first = weights[:, None] * d
        return jnp.hstack([weights @ self.counted(x).T, first.sum(axis=2), (first * d).sum(axis=2)])

    def summarize(self, sums: Array, about: Arrays) -> Moments:
        ends = [self.n_counts, self.n_counts + self.n_columns]
        count, first, second = jnp.split(sums, ends, axis=1)
        offset = _per_row(first, count)
        scatter = jnp.maximum(second - first * offset, ROUNDING * second)
        return Moments(count, self._origin(about) + offset, scatter)


@pytree
class MatrixDensity(GaussianDensity):
    """Features: the upper triangle of y yᵀ, for y = [1, x - origin]."""

    centre: Any
    n_columns: int = static()
    most_missing: int = static()  # no row has more missing cells, unless it has nothing else

    @property
    def _triangle(self) -> tuple[Any, ...]:
        return np.triu_indices(self.n_columns + 1)

    @property
    def _positions(self) -> Any:
        """Of each entry of y yᵀ among the features."""
        (i, j), positions = self._triangle, np.zeros((self.n_columns + 1,) * 2, int)
        positions[i, j] = positions[j, i] = np.arange(len(i))
        return positions

    @property
    def n_features(self) -> int:
        return (self.n_columns + 1) * (self.n_columns + 2) // 2

    def footprint(self, k: int) -> int:
        return (
            self.n_features
            if self.centre is not None
            else k * self.n_columns * (self.most_missing + 1)
        )

    @property
    def has_gaps(self) -> bool:
        return self.most_missing > 0

    @property
    def draws_cells(self) -> bool:
        return self.has_gaps

    def counted(self, x: Array) -> Array:
        """A row with no cell at all is skipped."""
        if not self.has_gaps:
            return jnp.ones_like(x[:1])
        return (x == x).any(axis=0, keepdims=True).astype(float)

    def factorized(self, params: Arrays) -> Components:
        root, log_det = whitener(params["covariance"])
        return Components(
            params["mean"],
            root,
            -(log_det[:, None] + self.n_columns * LOG_2PI) / 2,
            shift=params.get("shift"),
        )

    def coefficients(self, own: Components, about: Arrays) -> Array:
        return self._linear(self._form(own, self._origin(about)), own.log_peaks)

    def _form(self, own: Components, origin: Array) -> Array:
        """B, for which yᵀ B y is the squared Mahalanobis distance."""
        affine = jnp.concatenate([-apply(own.root, own.mean - origin)[..., None], own.root], axis=2)
        return product(affine.mT, affine)

    def _linear(self, form: Array, log_peaks: Array) -> Array:
        """What multiplies each feature."""
        i, j = self._triangle
        quadratic = form[..., i, j] * np.where(i == j, -0.5, -1.0)
        return jnp.where(j == 0, quadratic + log_peaks, quadratic)

    def _features(self, x: Array) -> Array:
        i, j = self._triangle
        y = jnp.concatenate([jnp.ones_like(x[:1]), x - self.centre[:, None]])
        return y[i] * y[j]

    def _measure(self, own: Components, x: Array) -> Measured:
        if not self.has_gaps:
            distance = ((own.root @ (x - own.by_row)) ** 2).sum(axis=1)
            return Measured(own.log_peaks - distance / 2, own.log_peaks)
        # p(seen) = p(seen, filled) / p(filled | seen), taken at the conditional mean.
        present, missing, d = self._expected(own, x)
        peak = jnp.where(present, own.log_peaks - missing.log_volume / 2, 0.0)
        distance = jnp.where(present, (product(own.root, d) ** 2).sum(axis=1), 0.0)
        return Measured(peak - distance / 2, peak)

    def residuals(self, own: Components, x: Array, key: Any, precision: Any) -> Array:
        if not self.has_gaps:
            return x - own.by_row
        _, missing, d = self._expected(own, x)
        return d if key is None else d + missing.regress(_noise(key, own.root, x, precision))

    def _sums(self, own: Components, x: Array, z: Array, key: Any, precision: Any) -> Array:
        d = self.residuals(own, x, key, precision)
        if not self.has_gaps:
            return self._moments(z * precision, d)
        present, missing, _ = self._expected(own, x)
        z = jnp.where(present, z, 0.0)
        return self._moments(z * precision, d, missing.spread(z) if key is None else None)

    def _expected(self, own: Components, x: Array) -> tuple[Array, MissingCells, Array]:
        """The rows that have any cell, their missing cells, and E[x - mean | the cells seen]."""
        present, precision = (x == x).any(axis=0), product(own.root.mT, own.root)
        d = jnp.where(x == x, x - own.by_row, 0.0)
        missing = MissingCells.of((x != x) & present, self.most_missing, precision)
        return present, missing, d - missing.regress(product(precision, d))

    def completed(
        self, key: Array, params: Arrays, x: Array, z: Array, precision: Any
    ) -> tuple["MatrixDensity", Array]:
        if not self.has_gaps:
            return self, x
        present, missing, d = self._expected(own := self.factorized(params), x)
        noise = _noise(key, own.root, x, precision)
        d = jnp.where(present, d + missing.regress(noise), product(params["covariance"], noise))
        drawn = jnp.where(z[:, None] > 0, own.by_row + d, 0.0).sum(axis=0)
        return replace(self, most_missing=0), jnp.where(x == x, x, drawn)

    def _moments(self, z: Array, d: Array, extra: Array | None = None) -> Array:
        y = jnp.concatenate([jnp.ones_like(d[:, :1]), d], axis=1)
        moments = jnp.einsum("kib,kjb->kij", z[:, None] * y, y)
        if extra is not None:
            moments = moments.at[:, 1:, 1:].add(extra)
        i, j = self._triangle
        return moments[:, i, j]

    def summarize(self, sums: Array, about: Arrays) -> Moments:
        count, first = sums[:, :1], sums[:, 1 : self.n_columns + 1]
        second = sums[:, self._positions[1:, 1:]] * (1 + ROUNDING * np.eye(self.n_columns))
        scatter = second - _per_row(first[:, :, None] * first[:, None, :], count[..., None])
        return Moments(count, self._origin(about) + _per_row(first, count), scatter)


def _noise(key: Array, root: Array, x: Array, precision: Any) -> Array:
    """Rᵀ noise has covariance Λ, so regressing it leaves covariance Λ_mm⁻¹."""
    return product(root.mT, random.normal(key, x.shape) / precision**0.5)
