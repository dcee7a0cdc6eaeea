"""Gaussian log densities and moments.

Given a `centre`, rows are expanded about it into [1, x, x xᵀ], and a pass is two matrix products.
That cancels badly for a cluster that is far from the centre for its width. Without one, rows are
taken about each component's own mean, which is slower and keeps every digit.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.conjugate import Collect, Density, Score, linear_scorer, units_of_totals
from bayesmix._numerics.linalg import ROUNDING, apply, product, whitener
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays

LOG_2PI = math.log(2 * math.pi)


class Moments(NamedTuple):
    count: Array  # type: ignore[assignment]  # (k, 1), or (k, columns) where cells are missing
    mean: Array  # (k, columns)
    scatter: Array  # about that mean: (k, columns, columns) or (k, columns)


def _anchor(centre: Array | None, params: Arrays) -> Array:
    return jnp.asarray(params["mean"] if centre is None else centre)


def _per_row(total: Array, count: Array) -> Array:
    return total / jnp.where(count > 0, count, 1.0)


class _GaussianDensity(Density):
    def units(self, summary: Moments) -> Moments:
        """From Fisher's information, less the correlations."""
        count, _, scatter = summary
        is_matrix, share = scatter.ndim == 3, count / count.sum(axis=0)
        squares = jnp.diagonal(scatter, axis1=1, axis2=2) if is_matrix else scatter
        own = squares / jnp.sqrt(share / 2)
        of_scatter = jnp.sqrt(own[:, None] * own[..., None]) if is_matrix else own
        return Moments(units_of_totals(count), jnp.sqrt(squares / (share * count)), of_scatter)


@pytree
class DiagonalDensity(_GaussianDensity):
    """Features [seen, d, d²] for d = x - anchor. A missing cell adds nothing: it is summed out."""

    centre: Any
    n_columns: int = static()
    masked: bool = static()

    @property
    def n_features(self) -> int:
        return 2 * self.n_columns + (self.n_columns if self.masked else 1)

    def footprint(self, k: int) -> int:
        return self.n_features if self.centre is not None else k * self.n_columns

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        offset, variance = params["mean"] - _anchor(self.centre, about), params["variance"]
        constant = -(LOG_2PI + jnp.log(variance) + offset**2 / variance) / 2
        constant = constant if self.masked else constant.sum(axis=1, keepdims=True)
        return jnp.concatenate([constant, offset / variance, -0.5 / variance], axis=1)

    def _parts(self, x: Array, anchor: Array) -> tuple[Array, Array]:
        if not self.masked:
            return jnp.ones_like(x[:1]), x - anchor[..., None]
        return (x == x).astype(float), jnp.where(x == x, x - anchor[..., None], 0.0)

    def scorer(self, params: Arrays) -> Score:
        coefficients = self.coefficients(params, params)

        def expand(x: Array) -> Array:
            seen, d = self._parts(x, self.centre)
            return jnp.concatenate([seen, d, d * d])

        def score(x: Array) -> tuple[Array, Collect]:
            seen, d = self._parts(x, params["mean"])

            def collect(shares: Array, _: Array | None) -> Array:
                first = shares[:, None] * d
                return jnp.hstack([shares @ seen.T, first.sum(axis=2), (first * d).sum(axis=2)])

            squares = (d * d * coefficients[:, -self.n_columns :, None]).sum(axis=1)
            return coefficients[:, : len(seen)] @ seen + squares, collect

        return score if self.centre is None else linear_scorer(coefficients, expand)

    def summarize(self, statistics: Array, about: Arrays) -> Moments:
        ends = [self.n_features - 2 * self.n_columns, self.n_features - self.n_columns]
        count, first, second = jnp.split(statistics, ends, axis=1)
        offset = _per_row(first, count)
        scatter = jnp.maximum(second - first * offset, ROUNDING * second)
        return Moments(count, _anchor(self.centre, about) + offset, scatter)


@pytree
class MatrixDensity(_GaussianDensity):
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
    def draws_cells(self) -> bool:
        return self.most_missing > 0

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        root, log_det = whitener(params["covariance"])
        offset = params["mean"] - _anchor(self.centre, about)
        affine = jnp.concatenate([-apply(root, offset)[..., None], root], axis=2)
        i, j = self._triangle
        quadratic = product(affine.mT, affine)[:, i, j] * np.where(i == j, -0.5, -1.0)
        constant = (log_det[:, None] + self.n_columns * LOG_2PI) / 2
        return jnp.where(j == 0, quadratic - constant, quadratic)

    def scorer(self, params: Arrays) -> Score:
        if self.centre is None:
            return self._centred_scorer(params)
        i, j = self._triangle

        def expand(x: Array) -> Array:
            y = jnp.concatenate([jnp.ones_like(x[:1]), x - self.centre[:, None]])
            return y[i] * y[j]

        return linear_scorer(self.coefficients(params, params), expand)

    def _centred_scorer(self, params: Arrays) -> Score:
        root, log_det = whitener(params["covariance"])
        constant = log_det[:, None] + self.n_columns * LOG_2PI
        precision = product(root.mT, root)

        def complete(x: Array) -> tuple[Array, Collect]:
            d = x - params["mean"][..., None]
            distance = (product(root, d) ** 2).sum(axis=1)
            return -(distance + constant) / 2, lambda shares, _: self._moments(shares, d)

        def incomplete(x: Array) -> tuple[Array, Collect]:
            # p(seen) = p(seen, filled) / p(filled | seen), taken at the conditional mean.
            present, missing, d = self._expected(x, params["mean"], precision)
            distance = (product(root, d) ** 2).sum(axis=1)

            def collect(shares: Array, key: Array | None) -> Array:
                shares = jnp.where(present, shares, 0.0)
                if key is None:
                    return self._moments(shares, d, missing.spread(shares))
                # Rᵀ noise has covariance Λ, so regressing it leaves covariance Λ_mm⁻¹.
                noise = product(root.mT, jax.random.normal(key, x.shape))
                return self._moments(shares, d + missing.regress(noise))

            return jnp.where(present, -(distance + constant + missing.log_volume) / 2, 0.0), collect

        return incomplete if self.most_missing else complete

    def _expected(
        self, x: Array, mean: Array, precision: Array
    ) -> tuple[Array, "_MissingCells", Array]:
        """The rows that have any cell, their missing cells, and E[x - mean | the cells seen]."""
        present = (x == x).any(axis=0)
        d = jnp.where(x == x, x - mean[..., None], 0.0)
        missing = _MissingCells.of((x != x) & present, self.most_missing, precision)
        return present, missing, d - missing.regress(product(precision, d))

    def complete(self, key: Array, params: Arrays, cells: Array, shares: Array) -> Array:
        if not self.draws_cells:
            return cells
        root, _ = whitener(params["covariance"])
        present, missing, d = self._expected(cells, params["mean"], product(root.mT, root))
        noise = product(root.mT, jax.random.normal(key, cells.shape))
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


class _MissingCells(NamedTuple):
    """Each row's missing cells m, gathered into a few slots, and their conditional covariance."""

    slots: Array  # (most_missing, columns, rows): 1 where a slot stands for a column
    covariance: Array  # (k, most_missing, most_missing, rows): Λ_mm⁻¹
    log_volume: Array  # (k, rows): log det (Λ_mm / 2π)

    @staticmethod
    def of(missing: Array, most_missing: int, precision: Array) -> "_MissingCells":
        rank = np.tri(len(missing)) @ missing.astype(float)
        slots = (missing & (rank == np.arange(1, most_missing + 1)[:, None, None])).astype(float)
        used, column = slots.any(axis=1), slots.argmax(axis=1)
        gathered = precision[:, column[:, None], column[None, :]]
        padded = jnp.where(used[:, None] & used[None, :], gathered, np.eye(most_missing)[..., None])
        covariance, log_det = _invert_each(padded)
        return _MissingCells(slots, covariance, log_det - missing.sum(axis=0) * LOG_2PI)

    def regress(self, pull: Array) -> Array:
        """Λ_mm⁻¹ pull_m in the missing cells of (k, columns, rows), and 0 in the others."""
        gathered = (self.slots * pull[:, None]).sum(axis=2)
        solved = (self.covariance * gathered[:, None]).sum(axis=2)
        return (self.slots * solved[:, :, None]).sum(axis=1)

    def spread(self, shares: Array) -> Array:
        """The conditional covariances summed over rows, (k, columns, columns)."""
        half = (self.covariance[:, :, :, None] * self.slots).sum(axis=2) * shares[:, None, None]
        return jnp.einsum("mdb,kmeb->kde", self.slots, half)


def _invert_each(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of (k, m, m, rows), by the sweep operator (Goodnight 1979).

    It runs across all rows at once, where LAPACK would take a call for each tiny matrix.
    """
    axis = jnp.arange(matrices.shape[1])

    def sweep(p: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, log_det = state
        pivot, here = a[:, p, p], (axis == p)[:, None]
        edge = jnp.where(here, -1.0, a[:, p])
        kept = jnp.where(here[:, None] | here[None, :], 0.0, a)
        swept = kept - edge[:, :, None] * edge[:, None, :] / pivot[:, None, None]
        return swept, log_det + jnp.log(pivot)

    swept, log_det = jax.lax.fori_loop(0, len(axis), sweep, (matrices, 0 * matrices[:, 0, 0]))
    return -swept, log_det
