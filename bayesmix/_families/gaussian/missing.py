"""The missing cells of many rows at once, given the cells that each row has."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class MissingCells(NamedTuple):
    """Each row's missing cells m, gathered into a few slots, and their conditional covariance."""

    slots: Array  # (most_missing, columns, rows): 1 where a slot stands for a column
    covariance: Array  # (k, most_missing, most_missing, rows): Λ_mm⁻¹
    log_volume: Array  # (k, rows): log det (Λ_mm / 2π)

    @staticmethod
    def of(missing: Array, most_missing: int, precision: Array) -> "MissingCells":
        rank = np.tri(len(missing)) @ missing.astype(float)
        slots = (missing & (rank == np.arange(1, most_missing + 1)[:, None, None])).astype(float)
        used, column = slots.any(axis=1), slots.argmax(axis=1)
        gathered = precision[:, column[:, None], column[None, :]]
        padded = jnp.where(used[:, None] & used[None, :], gathered, np.eye(most_missing)[..., None])
        covariance, log_det = _invert_each(padded, used.any(axis=1).sum())
        return MissingCells(
            slots, covariance, log_det - missing.sum(axis=0) * math.log(2 * math.pi)
        )

    def regress(self, pull: Array) -> Array:
        """Λ_mm⁻¹ pull_m in the missing cells of (k, columns, rows), and 0 in the others."""
        gathered = (self.slots * pull[:, None]).sum(axis=2)
        solved = (self.covariance * gathered[:, None]).sum(axis=2)
        return (self.slots * solved[:, :, None]).sum(axis=1)

    def spread(self, z: Array) -> Array:
        """The conditional covariances summed over rows, (k, columns, columns)."""
        half = (self.covariance[:, :, :, None] * self.slots).sum(axis=2) * z[:, None, None]
        return jnp.einsum("mdb,kmeb->kde", self.slots, half)


def _invert_each(matrices: Array, size: Array) -> tuple[Array, Array]:
    """Inverses and log determinants of (k, m, m, rows), by the sweep operator (Goodnight 1979).

    It runs across all rows at once, where LAPACK would take a call for each tiny matrix. Only the
    leading `size` places are inverted, since no row uses the others.
    """
    axis = jnp.arange(matrices.shape[1])

    def sweep(p: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, log_det = state
        pivot, here = a[:, p, p], (axis == p)[:, None]
        edge = jnp.where(here, -1.0, a[:, p])
        kept = jnp.where(here[:, None] | here[None, :], 0.0, a)
        swept = kept - edge[:, :, None] * edge[:, None, :] / pivot[:, None, None]
        return swept, log_det + jnp.log(pivot)

    def step(p: Array, state: tuple[Array, Array]) -> Any:
        # A loop that ended at `size` could not be differentiated.
        return jax.lax.cond(p < size, partial(sweep, p), lambda same: same, state)

    swept, log_det = jax.lax.fori_loop(0, len(axis), step, (matrices, 0 * matrices[:, 0, 0]))
    return -swept, log_det
