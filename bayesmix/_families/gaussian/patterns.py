"""Gaussian rows with gaps, in tiles whose rows all lack the same cells.

With y = [1, x - centre], a row's distance from a component is a quadratic form yᵀ B y. Sweeping B
on the missing cells (Little and Rubin 2002, chapter 7) gives all that they call for:

    seen, seen          the quadratic form of the cells that are left
    missing, seen       minus the regression of the missing cells on those
    missing, missing    minus their conditional covariance

That is done once for a tile. Its rows then take two matrix products, as complete rows do, and EM
completes their sums and not the rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._families.gaussian.density import LOG_2PI, Components, MatrixDensity, Measured
from bayesmix._numerics import random
from bayesmix._numerics.linalg import apply
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays


class _Swept(NamedTuple):
    """Each is for (tiles, k), and the cells of y are swept in their order."""

    form: Array  # (tiles, k, cells, cells)
    log_volume: Array  # log det (B_mm / 2π)
    # (steps, tiles, k, cells): a step's cell given those not swept before it. Its own place has
    # its standard deviation, and the others have their slopes.
    conditionals: Array


def _steps(missing: Array) -> Array:
    """(tiles, cells): the step, from 1, at which each missing cell is swept, and else 0."""
    return jnp.where(missing, missing.astype(float) @ np.tri(missing.shape[1]).T, 0).astype(int)


def _swept(form: Array, steps: Array) -> _Swept:
    def sweep(step: Array, so_far: _Swept) -> _Swept:
        form, log_volume, conditionals = so_far
        here = (steps == step + 1)[:, None]
        column = apply(form, here)  # 0 in a tile that has no more to sweep
        is_swept = here.any(axis=-1, keepdims=True)
        pivot = jnp.where(is_swept, (column * here).sum(axis=-1, keepdims=True), 1.0)
        edge = jnp.where(here, -1.0, column)
        form = jnp.where(here[..., None] | here[..., None, :], 0.0, form)
        conditional = jnp.where(here, jnp.sqrt(pivot), -column) / pivot
        return _Swept(
            form - edge[..., None] * (edge / pivot)[..., None, :],
            log_volume + (jnp.log(pivot) - is_swept * LOG_2PI)[..., 0],
            jax.lax.dynamic_update_index_in_dim(conditionals, conditional, step, 0),
        )

    forms = jnp.broadcast_to(form, (len(steps), *form.shape))
    start = _Swept(forms, jnp.zeros(forms.shape[:2]), jnp.zeros((steps.shape[1], *forms.shape[:3])))
    swept: _Swept = jax.lax.fori_loop(0, steps.max(), sweep, start)
    # XLA sees that scoring and summing share this loop only while both keep all of its results.
    kept: _Swept = jax.lax.optimization_barrier(swept)
    return kept


@pytree
class PatternDensity(MatrixDensity):
    """A missing cell is 0 in y, and so is all of a row that has no cell."""

    tile: int = static()  # rows

    def footprint(self, k: int) -> int:
        return self.n_features + 8 * k * self.n_features // self.tile

    def _tiled(self, values: Array) -> Array:
        """From (..., rows) to (tiles, ..., rows of a tile)."""
        return jnp.moveaxis(values.reshape(*values.shape[:-1], -1, self.tile), -2, 0)

    def _untiled(self, values: Array) -> Array:
        return jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)

    def _y(self, x: Array) -> Array:
        """(tiles, cells, rows of a tile)"""
        d = jnp.where(x == x, x - self.centre[:, None], 0.0)
        return self._tiled(jnp.vstack([self.counted(x), d]))

    def _sweep(self, own: Components, x: Array) -> tuple[Array, _Swept]:
        steps = _steps(jnp.pad(jnp.isnan(x[:, :: self.tile].T), [(0, 0), (1, 0)]))
        return steps, _swept(self._form(own, self.centre), steps)

    def measure(self, own: Components, x: Array) -> Measured:
        (_, (form, log_volume, _)), y = self._sweep(own, x), self._y(x)
        log_peak = own.log_peaks - log_volume[..., None] / 2
        log_density = self._linear(form, log_peak) @ _products(y)
        return Measured(self._untiled(log_density), self._untiled(log_peak * y[:, :1]))

    def sums(
        self, own: Components, x: Array, groups: Sequence[Array], key: Any, precision: Any
    ) -> list[Array]:
        """A row's group follows from its pattern, so a tile's sums go whole to one of them."""
        z, y = sum(groups[1:], groups[0]), self._y(x)
        if key is not None:
            y = self._drawn(key, own, x, z, precision) * y[:, :1]
        # In this order XLA transposes the memberships, and not the far larger products.
        sums = (_products(y) @ self._tiled(z * precision).mT).mT
        if key is None:
            sums = self._expected_sums(own, x, sums, (self._tiled(z) * y[:, :1]).sum(axis=-1))
        if len(groups) == 1:
            return [sums.sum(axis=0)]
        return [(sums * self._tiled(own).any(axis=-1, keepdims=True)).sum(0) for own in groups]

    def _expected_sums(self, own: Components, x: Array, seen: Array, counts: Array) -> Array:
        """(tiles, k, features), from those of the cells that were seen."""
        steps, swept = self._sweep(own, x)
        is_missing = (steps > 0)[:, None, :, None]
        covariance = jnp.where(is_missing & is_missing.mT, -swept.form, 0.0)
        # It takes y to its expectation. Its columns for the missing cells only meet zeros.
        fill = jnp.where(is_missing, -swept.form, np.eye(self.n_columns + 1))
        moments = fill @ seen[..., self._positions] @ fill.mT
        return (moments + counts[..., None, None] * covariance)[..., *self._triangle]

    def _drawn(self, key: Array, own: Components, x: Array, z: Array, precision: Any) -> Array:
        """y with its missing cells drawn under each row's own component, the last one first."""
        (steps, swept), is_own = self._sweep(own, x), self._tiled(z > 0)
        scale = self._tiled(jnp.broadcast_to(precision**-0.5, z.shape[1:]))

        def draw(done: Array, y: Array) -> Array:
            step = steps.max() - done
            here = (steps == step)[..., None]
            noise = scale * random.normal(random.fold_in(key, done), scale.shape)
            cell = swept.conditionals[step - 1] @ jnp.where(here, noise[:, None], y)
            return jnp.where(here, jnp.where(is_own, cell, 0.0).sum(axis=1, keepdims=True), y)

        y: Array = jax.lax.fori_loop(0, steps.max(), draw, self._y(x).at[:, 0].set(1.0))
        return y

    def completed(
        self, key: Array, params: Arrays, x: Array, z: Array, precision: Any
    ) -> tuple[MatrixDensity, Array]:
        y = self._drawn(key, self.factorized(params), x, z, precision)
        drawn = self._untiled(y[:, 1:]) + self.centre[:, None]
        return MatrixDensity(self.centre, self.n_columns, 0), jnp.where(x == x, x, drawn)


def _products(y: Array) -> Array:
    """The upper triangle of y yᵀ. By slices, since XLA would gather into another layout."""
    return jnp.hstack([y[:, i : i + 1] * y[:, i:] for i in range(y.shape[1])])
