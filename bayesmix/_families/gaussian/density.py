"""Gaussian log densities and moments.

Given a `centre`, rows are expanded about it into [1, x, x xᵀ], and a pass is two matrix products.
That cancels badly for a cluster that is far from the centre for its width. Without one, rows are
taken about each component's own mean, which is slower and keeps every digit.

A row may have a `precision` u of its own, so that its covariance is Σ / u. Student's t needs that.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.conjugate import Collect, Density, Score, linear_scorer, units_of_totals
from bayesmix._families.gaussian.missing import MissingCells
from bayesmix._numerics import random
from bayesmix._numerics.linalg import ROUNDING, apply, product, whitener
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

LOG_2PI = math.log(2 * math.pi)


class Moments(NamedTuple):
    count: Array  # type: ignore[assignment]  # (k, 1), or (k, columns) where cells are missing
    mean: Array  # (k, columns)
    scatter: Array  # about that mean: (k, columns, columns) or (k, columns)
    precisions: Array | None = None  # their sum, if they weighted the mean and the scatter
    tails: Array | None = None  # what the rows say of Student's degrees of freedom

    @property
    def weight(self) -> Array:
        """How many rows the mean is worth."""
        return self.count if self.precisions is None else self.precisions


class Gather(Protocol):
    """A `Collect`, for rows of some precision."""

    def __call__(self, shares: Array, key: Array | None, precision: Any = 1.0, /) -> Array: ...


class Measured(NamedTuple):
    log_density: Array  # (k, rows)
    log_peak: Array  # (k, rows or 1): the same at the mean, of the cells that a row has
    gather: Gather


Measure = Callable[[Array], Measured]


def _anchor(centre: Array | None, params: Arrays) -> Array:
    return jnp.asarray(params["mean"] if centre is None else centre)


def _per_row(total: Array, count: Array) -> Array:
    return total / jnp.where(count > 0, count, 1.0)


class GaussianDensity(Density):
    """The first features count the rows, and are `n_counts` in number."""

    n_columns: int

    @property
    @abstractmethod
    def has_gaps(self) -> bool: ...

    @property
    def n_counts(self) -> int:
        return 1

    @abstractmethod
    def counted(self, x: Array) -> Array:
        """(counts, rows): 1 for each count that a row adds to."""

    @abstractmethod
    def log_peaks(self, params: Arrays) -> Array:
        """(k, counts): what each adds to the log density at the mean."""

    @abstractmethod
    def measurer(self, params: Arrays) -> Measure:
        """As `scorer`, with what it takes to recover a row's distance."""

    def scorer(self, params: Arrays) -> Score:
        measure = self.measurer(params)

        def score(x: Array) -> tuple[Array, Collect]:
            log_density, _, gather = measure(x)
            return log_density, gather

        return score

    def _expanded(self, params: Arrays, expand: Callable[[Array], Array]) -> Measure:
        linear = linear_scorer(self.coefficients(params, params), expand)
        peaks = self.log_peaks(params)

        def measure(x: Array) -> Measured:
            log_density, collect = linear(x)
            return Measured(
                log_density,
                peaks @ self.counted(x) if self.has_gaps else peaks,
                lambda shares, key, precision=1.0: collect(shares * precision, key),
            )

        return measure

    def complete(
        self, key: Array, params: Arrays, cells: Array, shares: Array, precision: Any = 1.0
    ) -> Array:
        return cells

    @property
    def completed(self) -> "GaussianDensity":
        return self

    def units(self, summary: Moments) -> Moments:
        """From Fisher's information, less the correlations."""
        count, scatter = summary.count, summary.scatter
        is_matrix, share = scatter.ndim == 3, count / count.sum(axis=0)
        squares = jnp.diagonal(scatter, axis1=1, axis2=2) if is_matrix else scatter
        own = squares / jnp.sqrt(share / 2)
        of_scatter = jnp.sqrt(own[:, None] * own[..., None]) if is_matrix else own
        return Moments(units_of_totals(count), jnp.sqrt(squares / (share * count)), of_scatter)


@pytree
class DiagonalDensity(GaussianDensity):
    """Features [seen, d, d²] for d = x - anchor. A missing cell adds nothing: it is summed out."""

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

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        offset, variance = params["mean"] - _anchor(self.centre, about), params["variance"]
        constant = self.log_peaks(params) - self._by_count(offset**2 / variance) / 2
        return jnp.concatenate([constant, offset / variance, -0.5 / variance], axis=1)

    def _by_count(self, by_column: Array) -> Array:
        return by_column if self.masked else by_column.sum(axis=1, keepdims=True)

    def log_peaks(self, params: Arrays) -> Array:
        return -self._by_count(LOG_2PI + jnp.log(params["variance"])) / 2

    def counted(self, x: Array) -> Array:
        return (x == x).astype(float) if self.masked else jnp.ones_like(x[:1])

    def _deviations(self, x: Array, anchor: Array) -> Array:
        d = x - anchor[..., None]
        return jnp.where(x == x, d, 0.0) if self.masked else d

    def measurer(self, params: Arrays) -> Measure:
        peaks, curvature = self.log_peaks(params), -0.5 / params["variance"][..., None]

        def expand(x: Array) -> Array:
            d = self._deviations(x, self.centre)
            return jnp.concatenate([self.counted(x), d, d * d])

        def measure(x: Array) -> Measured:
            seen, d = self.counted(x), self._deviations(x, params["mean"])

            def gather(shares: Array, _: Array | None, precision: Any = 1.0) -> Array:
                weights = shares * precision
                first = weights[:, None] * d
                return jnp.hstack([weights @ seen.T, first.sum(axis=2), (first * d).sum(axis=2)])

            peak = peaks @ seen
            return Measured(peak + (d * d * curvature).sum(axis=1), peak, gather)

        return measure if self.centre is None else self._expanded(params, expand)

    def summarize(self, statistics: Array, about: Arrays) -> Moments:
        ends = [self.n_counts, self.n_counts + self.n_columns]
        count, first, second = jnp.split(statistics, ends, axis=1)
        offset = _per_row(first, count)
        scatter = jnp.maximum(second - first * offset, ROUNDING * second)
        return Moments(count, _anchor(self.centre, about) + offset, scatter)


@pytree
class MatrixDensity(GaussianDensity):
    """Features: the upper triangle of y yᵀ, for y = [1, x - anchor]."""

    centre: Any
    n_columns: int = static()
    most_missing: int = static()  # no row has more missing cells, unless it has nothing else

    @property
    def _triangle(self) -> tuple[Any, ...]:
        return np.triu_indices(self.n_columns + 1)

    @property
    def n_features(self) -> int:
        return (self.n_columns + 1) * (self.n_columns + 2) // 2

    @property
    def summary_size(self) -> int:
        return 1 + self.n_columns + self.n_columns**2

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

    def log_peaks(self, params: Arrays) -> Array:
        return -(whitener(params["covariance"])[1][:, None] + self.n_columns * LOG_2PI) / 2

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        root, log_det = whitener(params["covariance"])
        offset = params["mean"] - _anchor(self.centre, about)
        affine = jnp.concatenate([-apply(root, offset)[..., None], root], axis=2)
        i, j = self._triangle
        quadratic = product(affine.mT, affine)[:, i, j] * np.where(i == j, -0.5, -1.0)
        constant = (log_det[:, None] + self.n_columns * LOG_2PI) / 2
        return jnp.where(j == 0, quadratic - constant, quadratic)

    def measurer(self, params: Arrays) -> Measure:
        if self.centre is None:
            return self._centred(params)
        i, j = self._triangle

        def expand(x: Array) -> Array:
            y = jnp.concatenate([jnp.ones_like(x[:1]), x - self.centre[:, None]])
            return y[i] * y[j]

        return self._expanded(params, expand)

    def _centred(self, params: Arrays) -> Measure:
        root, log_det = whitener(params["covariance"])
        peak = -(log_det[:, None] + self.n_columns * LOG_2PI) / 2
        inverse = product(root.mT, root)

        def complete(x: Array) -> Measured:
            d = x - params["mean"][..., None]
            return Measured(
                peak - ((root @ d) ** 2).sum(axis=1) / 2,
                peak,
                lambda shares, _, precision=1.0: self._moments(shares * precision, d),
            )

        def incomplete(x: Array) -> Measured:
            # p(seen) = p(seen, filled) / p(filled | seen), taken at the conditional mean.
            present, missing, d = self._expected(x, params["mean"], inverse)
            distance = (product(root, d) ** 2).sum(axis=1)

            def gather(shares: Array, key: Array | None, precision: Any = 1.0) -> Array:
                shares = jnp.where(present, shares, 0.0)
                if key is None:
                    return self._moments(shares * precision, d, missing.spread(shares))
                drawn = d + missing.regress(_noise(key, root, x, precision))
                return self._moments(shares * precision, drawn)

            own_peak = jnp.where(present, peak - missing.log_volume / 2, 0.0)
            return Measured(own_peak - jnp.where(present, distance, 0.0) / 2, own_peak, gather)

        return incomplete if self.has_gaps else complete

    def _expected(
        self, x: Array, mean: Array, precision: Array
    ) -> tuple[Array, MissingCells, Array]:
        """The rows that have any cell, their missing cells, and E[x - mean | the cells seen]."""
        present = (x == x).any(axis=0)
        d = jnp.where(x == x, x - mean[..., None], 0.0)
        missing = MissingCells.of((x != x) & present, self.most_missing, precision)
        return present, missing, d - missing.regress(product(precision, d))

    def complete(
        self, key: Array, params: Arrays, cells: Array, shares: Array, precision: Any = 1.0
    ) -> Array:
        if not self.draws_cells:
            return cells
        root, _ = whitener(params["covariance"])
        present, missing, d = self._expected(cells, params["mean"], product(root.mT, root))
        noise = _noise(key, root, cells, precision)
        d = jnp.where(present, d + missing.regress(noise), product(params["covariance"], noise))
        drawn = jnp.where(shares[:, None] > 0, params["mean"][..., None] + d, 0.0).sum(axis=0)
        return jnp.where(cells == cells, cells, drawn)

    @property
    def completed(self) -> "MatrixDensity":
        return MatrixDensity(self.centre, self.n_columns, 0)

    def _moments(self, shares: Array, d: Array, extra: Array | None = None) -> Array:
        y = jnp.concatenate([jnp.ones_like(d[:, :1]), d], axis=1)
        moments = jnp.einsum("kib,kjb->kij", shares[:, None] * y, y)
        if extra is not None:
            moments = moments.at[:, 1:, 1:].add(extra)
        i, j = self._triangle
        return moments[:, i, j]

    def summarize(self, statistics: Array, about: Arrays) -> Moments:
        i, j = self._triangle
        position = np.zeros((self.n_columns + 1,) * 2, int)
        position[i, j] = position[j, i] = np.arange(len(i))
        count, first = statistics[:, :1], statistics[:, 1 : self.n_columns + 1]
        second = statistics[:, position[1:, 1:]] * (1 + ROUNDING * np.eye(self.n_columns))
        scatter = second - _per_row(first[:, :, None] * first[:, None, :], count[..., None])
        return Moments(count, _anchor(self.centre, about) + _per_row(first, count), scatter)


def _noise(key: Array, root: Array, x: Array, precision: Any) -> Array:
    """Rᵀ noise has covariance Λ, so regressing it leaves covariance Λ_mm⁻¹."""
    return product(root.mT, random.normal(key, x.shape) / precision**0.5)
