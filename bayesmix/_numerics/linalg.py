"""Linear algebra on stacks of small matrices."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

# Added to diagonals in proportion, so that rounding cannot make a sum of squares indefinite.
ROUNDING = 1e-13
# Well under the size, in matrices x width³, at which JAX 0.10 splits a stack among its threads.
MOST_STACKED = 30_000


def _each(factorize: Callable[..., Array], *stacks: Array) -> Array:
    """A large stack goes to LAPACK a matrix at a time.

    JAX 0.10 would share it out to the thread pool that the call itself runs on, and wait. With
    such a call on every thread of the pool, that is a deadlock.
    """
    *lead, size, _ = stacks[0].shape
    if math.prod(lead) * size**3 <= MOST_STACKED:
        return factorize(*stacks)
    flat = [stack.reshape(-1, size, size) for stack in stacks]
    return jnp.reshape(jax.lax.map(lambda one: factorize(*one), flat), stacks[0].shape)


def cholesky(matrix: Array) -> Array:
    padded = matrix * (1 + ROUNDING * np.eye(matrix.shape[-1]))
    return _each(lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False), padded)


def solve_lower(lower: Array, right: Array) -> Array:
    """lower⁻¹ right, for square matrices."""
    return _each(lambda a, b: solve_triangular(a, b, lower=True), lower, right)


def invert_lower(lower: Array) -> Array:
    return solve_lower(lower, jnp.broadcast_to(np.eye(lower.shape[-1]), lower.shape))


def whitener(covariance: Array) -> tuple[Array, Array]:
    """The lower triangle R with Rᵀ R = covariance⁻¹, and log det covariance."""
    lower = cholesky(covariance)
    log_det = 2 * jnp.log(jnp.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)
    return invert_lower(lower), log_det


def product(a: Array, b: Array) -> Array:
    """a @ b. Tiny matrices are quicker fused than sent to a library."""
    return (a[..., None] * b[..., None, :, :]).sum(axis=-2) if a.shape[-1] <= 4 else a @ b


def apply(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None, :]).sum(axis=-1)
